"""What XLA makes of the scalar loops. One copy of the tables in a loop slows it a thousandfold."""

import re
from functools import partial

import jax
import numpy as np
import pytest
from jax._src.config import enable_compilation_cache
from jax.experimental.compilation_cache.compilation_cache import reset_cache

import jaxclust as jc
from jaxclust._core.kernels import native
from jaxclust._core.kernels.moves.state import SweepJob
from jaxclust._core.kernels.moves.sweep import sweep
from jaxclust._core.kernels.passes import kernels
from jaxclust._core.tables.layouts import DenseTables, SparseTables
from jaxclust._losses import as_loss
from jaxclust._search.objective.tables import TableObjective

pytestmark = pytest.mark.slow


def compiled(function, donate, *args, mark=native.as_one_call):
    with jax.enable_x64(True):
        kernel = jax.jit(
            mark(function, donate), donate_argnums=donate, compiler_options=native.OPTIONS
        )
        return kernel.lower(*args).compile().as_text()


def is_one_call(text):
    """Whether every loop lies inside a call that XLA has kept, marked to compile it whole."""
    entry = text[text.index("\nENTRY") :]
    return " while(" not in entry and bool(re.search(r' call\(.*xla_cpu_small_call="true"', entry))


def copies_in_loops(text):
    """The shapes of the copied arrays that have a thousand rows or more."""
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
    tables = objective.state(draws.labels[0], 3, lambda: None)._tables
    given = tables._arguments(SweepJob(0, 0, 1, 3, 0, 0))
    text = compiled(partial(sweep, layout.layout, objective.packed.spec), (1,), *given)
    assert copies_in_loops(text) == []
    assert is_one_call(text)


@pytest.mark.parametrize("kernel", ["count", "screen", "price"])
def test_the_passes_compile_whole(kernel):
    table, numbers = np.zeros(2**12, np.int32), np.zeros(2**12, np.uint32)
    tile = kernels.Tile(np.zeros(2**12, np.uint8), numbers, numbers, numbers[:5])
    function, *given = {
        "count": (partial(kernels.count_by_loop, 2**12), tile),
        "screen": (kernels.screen_by_loop, table, tile),
        "price": (kernels.price_by_loop, table, tile.codes, numbers, table[:3]),
    }[kernel]
    text = compiled(function, (), *given)
    assert copies_in_loops(text) == []
    assert is_one_call(text)


def shift(count, values):
    return native.repeat(count, lambda _, values: values[::-1] + values, values)


def test_such_a_copy_is_seen():
    assert copies_in_loops(compiled(shift, (1,), np.int32(3), np.zeros(4000)))


def test_a_loop_that_is_dispatched_step_by_step_is_seen():
    given = np.int32(3), np.zeros(400_000)
    assert not is_one_call(compiled(shift, (1,), *given, mark=lambda function, _: function))


def test_the_mark_still_makes_one_function(tmp_path):
    """A later XLA might keep the mark and ignore it. Its dump shows what was really compiled."""
    options = native.OPTIONS | {"xla_dump_to": str(tmp_path)}
    kernel = jax.jit(native.as_one_call(shift), compiler_options=options)
    with enable_compilation_cache(False):
        reset_cache()
        kernel.lower(np.int32(3), np.zeros(400_000, np.float32)).compile()
    reset_cache()
    code = [path.read_text() for path in tmp_path.glob("*ir-no-opt.ll")]
    assert any("while" in text for text in code)
