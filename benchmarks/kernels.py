"""How near each hot kernel of the search is to this machine's limit, on one core.

Usage: python benchmarks/kernels.py DRAWS.npz

The limit is that of benchmarks/limits.c, built with `cc`: the same visits to the same cells with
nothing else to do. Copying the labels gives the limit of memory.
"""

import os
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
from ours import load

import jaxclust as jc
from jaxclust._core.kernels.moves.visit import MOVE_TO, PRICE
from jaxclust._core.kernels.passes.passes import Passes
from jaxclust._losses import as_loss
from jaxclust._search.objective.tables import TableObjective


def limits() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "limits"), Path(__file__).with_name("limits.c")
        subprocess.run(["cc", "-O3", "-march=native", source, "-o", program], check=True)
        price, count = map(float, subprocess.check_output([program]).split())
    return {"price": price, "count": count}


def main(path: Path) -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    labels, limit = load(path), limits()

    def show(name: str, task: Callable[[], object], entries: int, least: float | None) -> float:
        each = min(timeit.repeat(task, number=1, repeat=5)) / entries * 1e9
        print(f"{name:24} {each:5.2f} ns a label" + (f", {each / least:.1f} x" if least else ""))
        return each

    print(f"limits: {limit}")
    copy = show("copy the labels", labels.copy, labels.size, None)
    show("check them", lambda: jc.Draws(labels), labels.size, copy)
    draws = jc.Draws(labels)
    most = int(draws.n_labels.max())

    def show_loss(loss: str) -> None:
        best = jc.estimate(draws, loss, effort="quick").labels
        objective = TableObjective(draws, as_loss(loss), most, None)
        tables = objective.state(best, most, lambda: None)._tables
        items = np.arange(min(tables.room, len(best)))
        here, there, entries = best[items], (best[items] + 1) % most, len(items) * len(draws)

        def there_and_back() -> None:
            tables.run(items, here, MOVE_TO, targets=there)
            tables.run(items, there, MOVE_TO, targets=here)

        show(f"price, {loss}", lambda: tables.run(items, here, PRICE), entries, limit["price"])
        show(f"move, {loss}", there_and_back, 2 * entries, 2 * limit["count"])

    passes, own = Passes(draws), draws.block(0)[0]
    table, some = passes.count(own, most), np.arange(0, len(own), 12)[:4096]
    columns = np.empty((len(some), len(draws)), passes.rows.dtype)
    show("pass: count", lambda: passes.count(own, most), labels.size, limit["count"])
    show("pass: screen", lambda: passes.screen(own, table), labels.size, limit["count"])
    show("pass: gather 1 in 12", lambda: passes.gather(some, columns), columns.size, 12 * copy)
    show(
        "pass: price 16 clusters",
        lambda: passes.price(np.arange(len(some)), table[:, :16], lambda *_: None),
        columns.size,
        limit["price"],
    )
    show_loss("pear")
    show_loss("vi")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
