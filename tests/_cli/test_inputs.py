import argparse
import subprocess
import sys

import pytest

from jaxclust._cli.inputs import add_input_options, load_draws


@pytest.mark.parametrize("mark", ["NA", "-1", "0", "?"])
def test_options_reach_the_reader(tmp_path, capsys, mark):
    (tmp_path / "z.txt").write_text(f"z1:1:1:2:2\nz2:1:{mark}:2:1\nz3:2:2:1:1\nz4:9:9:9:9\n")
    (tmp_path / "names.txt").write_text("a\nb\nc\n")
    add_input_options(parser := argparse.ArgumentParser())
    line = f"--variable z --items-in-rows --burn-in 1 --thin 2 --missing {mark} --exclude z4"
    more = ["--delimiter", ":", "--no-header", "--names", str(tmp_path / "names.txt")]
    draws = load_draws([str(tmp_path / "z.txt")], parser.parse_args(line.split() + more))
    assert (draws.item_names, draws.labels.tolist()) == (tuple("abc"), [[0, -1, 1], [1, 0, 0]])
    assert "Read 2 draws of 3 items" in capsys.readouterr().err


def test_the_options_need_no_numpy():
    code = "import sys, jaxclust._cli.inputs; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
