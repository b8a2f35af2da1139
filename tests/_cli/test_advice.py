"""The shell words a fault with its own flags, and with no flag that it lacks."""

import pickle

import pytest

from jaxclust._cli.messages import reason
from jaxclust._runtime.checks import held_warnings, naming, warn, whole_number
from jaxclust._runtime.errors import InputError, InputWarning, Option, Place
from jaxclust._search.clusterings import read_clusterings
from tests.faults import refused


def test_fields_outlive_naming_holding_and_another_process():
    with refused("bad_value", ("thin", None), source="a.csv") as error, naming("a.csv"):
        whole_number(0, "thin", 1)
    copy = pickle.loads(pickle.dumps(error.value))
    assert (copy.options, copy.place) == (error.value.options, error.value.place)
    with held_warnings() as held:
        warn(InputWarning("footer", "A footer.", place=Place(line=9)))
    assert [(warning.cause, warning.place.line) for warning in held] == [("footer", 9)]


def test_advice_that_a_command_cannot_take_is_left_out():
    parts = "Too much. Raise ", Option("limit"), ". Or pass ", Option("thin", 2), "."
    assert reason(InputError("x", *parts), ["thin"]) == "Too much. Or pass --thin 2."
    assert reason(InputError("x", *parts), ["limit"]) == "Too much. Raise --limit."


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("1,2,3,4\n1,1,2,3\n1,2,2,3\n", ["--init-header", "--no-init-header"]),
        ("1,1,2,2\n1,2,2,2\n1,2", []),
    ],
)
def test_a_file_beside_the_draws_never_gets_the_flags_of_the_draws(tmp_path, content, flags):
    (path := tmp_path / "start.csv").write_text(content)
    with pytest.raises(InputError) as error:
        read_clusterings(str(path), "init")
    message = reason(error.value, ["header", "skip_incomplete", "init_header"])
    assert [word for word in message.split() if word.startswith(("--", "`"))] == flags
