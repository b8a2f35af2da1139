"""Parquet: one file, or a folder of parts as Spark, Dask and Arrow write it."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxclust._io.objects import as_tree
from jaxclust._io.sheet import Sheet
from jaxclust._io.source import MEMORY_FIX, Source, extra, parsing
from jaxclust._runtime.errors import InputError
from jaxclust._runtime.memory import require


def read_parquet(source: Source) -> Sheet:
    parquet = extra("pyarrow.parquet", "parquet", "Parquet files")
    with parsing("a Parquet file"):
        file = parquet.ParquetFile(source.path or source.seekable())
        _reserve(file.metadata.num_rows, file.metadata.num_columns, source.memory_limit)
        frame = file.read()
    return _sheet(frame, source.memory_limit)


def parts_in(folder: Path) -> list[str]:
    """A folder's Parquet files, with part.2 before part.10. Hidden ones are bookkeeping."""

    def numbered(path: Path) -> list[Any]:
        pieces = re.split(r"([0-9]+)", path.relative_to(folder).as_posix())
        return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]

    parts = [path for path in folder.glob("*") if not path.name.startswith((".", "_"))]
    files = [path for path in parts if path.suffix in (".parquet", ".pq") and path.is_file()]
    files += [Path(file) for path in parts if "=" in path.name for file in parts_in(path)]
    return [*map(str, sorted(files, key=numbered))]


def read_parts(folder: Path, parts: list[str], memory_limit: float | None) -> Sheet:
    """The parts, one below the other. A subfolder such as chain=0 gives a column."""
    dataset = extra("pyarrow.dataset", "parquet", "Parquet files")
    with parsing("a folder of Parquet files"):
        whole = dataset.dataset(parts, partitioning="hive", partition_base_dir=str(folder))
        headings = [set(part.physical_schema.names) for part in whole.get_fragments()]
        _reserve(whole.count_rows(), len(whole.schema), memory_limit)
    if odd := [part for part, own in zip(parts, headings, strict=True) if own != headings[0]]:
        raise InputError(
            "other_columns",
            f"{odd[0]} has other columns than {parts[0]}. Give the files one by one.",
        )
    with parsing("a folder of Parquet files"):
        frame = whole.to_table()
    return _sheet(frame, memory_limit)


def _reserve(m: int, n: int, memory_limit: float | None) -> None:
    require(16 * m * n, memory_limit, f"reading a table of {m:,} x {n:,}", *MEMORY_FIX)


def _sheet(frame: Any, memory_limit: float | None) -> Sheet:
    """With its row names, if pandas wrote some."""
    require(frame.nbytes, memory_limit, "reading the table", *MEMORY_FIX)
    index = (frame.schema.pandas_metadata or {}).get("index_columns", [])
    if len(index) != 1 or not isinstance(index[0], str):
        return as_tree(frame)
    rows = [*map(str, frame[index[0]].to_pylist())]
    corner = "" if index[0].startswith("__") else index[0]
    return replace(as_tree(frame.drop_columns(index[0])), rows=rows, corner=corner)
