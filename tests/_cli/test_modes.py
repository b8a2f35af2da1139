import json
from pathlib import Path

import numpy as np
import pytest

MODES = np.array([[0, 0, 0, 0, 1, 1], [0, 0, 1, 1, 2, 2]])


@pytest.fixture(autouse=True)
def _draws(tmp_path):
    np.save(tmp_path / "two.npy", MODES[10 * [0, 0, 1, 0]])


def test_it_prints_writes_and_draws_the_modes(command, table):
    ran = command("modes two.npy --burn-in 4 -o modes.csv --assignment draws.csv --figure a.png")
    assert ran.status == 0
    assert "2 distinct modes" in ran.out
    assert "mode 1 moves 2 items: it splits cluster 0" in ran.out
    rows = table("modes.csv")
    assert list(rows[0]) == ["item", "mode_0", "mode_1", "meet", "vi"]
    assert [[int(row[f"mode_{k}"]) for row in rows] for k in (0, 1)] == MODES.tolist()
    assert table("draws.csv")[2] == {"draw": "6", "chain": "0", "mode": "1"}
    assert Path("a.png").read_bytes()[1:4] == b"PNG"


def test_json_keeps_the_first_format(command):
    kept = json.loads((Path(__file__).parents[1] / "samples/modes-1.json").read_text())
    found = json.loads(command("modes two.npy --json").out)
    for key, value in kept.items():
        assert found[key] == pytest.approx(value) if key != "labels" else found[key] == value


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--loss vi_lb", "distance to each draw"),
        ("--figure a.pdf", "ends in .png"),
        ("-o a.csv --assignment a.csv", "the same file"),
        ("--assignment two.npy", "two.npy"),
    ],
)
def test_bad_flags(command, flags, message):
    ran = command(f"modes two.npy {flags}")
    assert (ran.status, message in ran.err) == (2, True)
