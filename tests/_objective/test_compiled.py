"""What XLA makes of the sweep kernel. One copy of the tables in a loop slows it a thousandfold."""

import re
from functools import partial

import jax
import pytest

import jaxclust as jc
from jaxclust._kernels import native
from jaxclust._kernels.moves.sweep import sweep
from jaxclust._losses import as_loss
from jaxclust._objective.tables import TableObjective
from jaxclust._tables.layouts import DenseTables, SparseTables


def copies_in_loops(function, *args):
    """The shapes of the copied arrays that have a thousand rows or more."""
    marked = native.as_one_call(function, (1,))
    with jax.enable_x64(True):
        kernel = jax.jit(marked, donate_argnums=1, compiler_options=native.OPTIONS)
        text = kernel.lower(*args).compile().as_text()
    bodies = set(re.findall(r"body=(%[\w.]+)", text))
    assert bodies
    loops = "".join(part for part in text.split("\n\n") if part.split(" ")[0] in bodies)
    return re.findall(r"\[(\d{4,}[\d,]*)\]\S* copy\(", loops)


@pytest.mark.parametrize(
    ("loss", "layout", "absent"),
    [("pear", DenseTables, 0), ("vi", DenseTables, -1), ("vi", SparseTables, 0)],
)
def test_no_loop_copies_an_array(loss, layout, absent, monkeypatch):
    monkeypatch.setattr(TableObjective, "_plan", lambda *_: (layout, 1))
    draws = jc.Draws([[0, 0, 1], [absent, 1, 1]], missing=-1)
    objective = TableObjective(draws, as_loss(loss), 3, None)
    board, stage = objective.state(draws.labels[0], 3, lambda: None)._board, objective.stage
    given = stage.problem, board._tables, *board._scratch, board._plan
    assert copies_in_loops(partial(sweep, layout.layout, stage.spec), *given) == []


def test_such_a_copy_is_seen():
    def shift(count, values):
        return native.repeat(count, lambda _, values: values[::-1] + values, values)

    assert copies_in_loops(shift, jax.numpy.int32(3), jax.numpy.zeros(4000))
