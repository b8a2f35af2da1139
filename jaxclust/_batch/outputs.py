"""Keep a batch from writing over a file that is not its own, or leaving one that is out of date."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from jaxclust._batch import summary
from jaxclust._batch.folder import Folder
from jaxclust._batch.problems import Problem
from jaxclust._runtime.errors import InputError, Place

SUMMARY, MEANS, PICTURE = "summary.csv", "means.csv", "means.png"


def _is_ours(path: Path) -> bool:
    """Whether a table has the header that we give it. The picture goes with its table."""
    table = path.with_name(MEANS) if path.name == PICTURE else path
    with suppress(OSError), open(table, "rb") as file:
        header = file.readline(2**16)
        return b"id,loss,status,expected_loss," in header or b",n_results,n_missing," in header
    return False


def check_free(folder: Folder, tables: Sequence[str], manifest: str | None = None) -> None:
    """Refuse to write `tables` or labels over an input, or over any file of the user's."""
    plan = folder.plan
    inputs = [*filter(None, [manifest]), *(p for one in plan.problems for p in plan.inputs(one))]
    labels = [folder.labels_name(one, folder.slots(one, each)[0]) for one, each in plan.pairs()]
    outputs = {os.path.realpath(folder.place(name)) for name in ("batch.json", *tables, *labels)}
    for path in inputs:
        if os.path.realpath(path) in outputs:
            raise InputError(
                "output_is_input", f"The input {path} is also an output. Choose another folder."
            )
    found = [name for name in (*tables, *labels) if os.path.lexists(folder.place(name))]
    is_batch = os.path.exists(folder.place("batch.json"))  # last: another shard may just have begun
    for name in found:
        if not is_batch or (name in tables and not _is_ours(Path(folder.place(name)))):
            raise InputError(
                "not_our_file",
                f"the folder holds {name}, which no batch wrote. Move it, or choose another.",
                place=Place(folder.path),
            )


def retire(folder: Folder, problems: Sequence[Problem]) -> None:
    """Set aside the labels of earlier settings whose inputs, or way of reading, have changed."""
    for problem in problems:
        for kept, row in summary.earlier_rows(folder, problem):
            if row["status"] != summary.OK:
                folder.set_aside(kept, "stale")


def remove_tables(folder: Folder, n_shards: int) -> None:
    """Remove the tables that new results outdate. Those of the other shards of this batch stay."""
    root = Path(folder.path)
    shards = [
        path for path in root.glob("summary.*-of-*.csv") if not path.stem.endswith(f"-{n_shards}")
    ]
    for path in (root / PICTURE, root / MEANS, root / SUMMARY, *shards):
        if _is_ours(path):
            path.unlink(missing_ok=True)
