"""The table that `fit` clusters: its flags, its faults by name, and what is done to it first."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from jaxclust._cli import inputs, options
from jaxclust._cli.messages import say
from jaxclust._runtime.checks import counted, naming, some, warn
from jaxclust._runtime.memory import require

if TYPE_CHECKING:
    from jaxclust._data.table import DataTable


def add_reading_options(parser: argparse.ArgumentParser, more: str = "") -> Any:
    """Add the flags that `read_as_is` takes, and return their group."""
    group = parser.add_argument_group(
        "the table", f"Items are in rows. A first column of text names them.{more}"
    )
    group.add_argument(
        "--variable", metavar="NAME", help="the table or sheet, if there are several"
    )
    group.add_argument(
        "--items-in-rows",
        action=argparse.BooleanOptionalAction,
        help="whether each row is an item (the default), rather than each column",
    )
    group.add_argument(
        "--columns",
        type=inputs.column_names,
        action="extend",
        metavar="COLUMNS",
        help="columns to use, with commas between: names, patterns such as 't*', numbers",
    )
    inputs.add_text_options(group)
    group.add_argument(
        "--missing",
        metavar="VALUE",
        help="codes for a gap, with commas between; NA says that no number is one",
    )
    return group


def add_table_options(parser: argparse.ArgumentParser) -> None:
    group = add_reading_options(parser, " Steps run in this order.")
    group.add_argument(
        "--drop-constant", action="store_true", help="leave out columns that do not vary"
    )
    group.add_argument(
        "--gaps",
        choices=("keep", "fill", "drop"),
        help="integrate gaps out, fill them with the column's mean, or leave their rows out "
        "(default: keep where the model and --pca allow it, and otherwise fill)",
    )
    group.add_argument(
        "--standardize-rows",
        action="store_true",
        help="give each item mean 0 and variance 1, to cluster profiles by shape",
    )
    group.add_argument("--standardize", action="store_true", help="do so for each column")
    group.add_argument(
        "--pca", type=options.whole(1), metavar="N", help="use the first N principal components"
    )


def warn_of_codes(table: "DataTable") -> None:
    """The reader does this."""


def read_as_is(args: argparse.Namespace, text: str) -> "DataTable":
    """Read `args.data` as the flags say. `text` is as for `read_table`."""
    from jaxclust._data.table import read_table

    missing = args.missing and [*map(inputs.missing_value, args.missing.split(","))]
    chosen = {name: getattr(args, name) for name in ("variable", "items_in_rows", "columns")}
    chosen |= inputs.text_options(args)
    return read_table(
        args.data, text=text, missing=missing, memory_limit=args.memory_limit, **chosen
    )


def load_table(
    args: argparse.Namespace,
    *,
    takes_gaps: bool,
    text: str = "refuse",
    inspect: Callable[["DataTable"], None] | None = warn_of_codes,
) -> "DataTable":
    """Read, check and transform `args.data`, and say what was done.

    The result has gaps only if the model `takes_gaps`. `text` is as for `read_table`.
    `inspect` sees the values before they are transformed.
    """
    from jaxclust._io.source import name_of

    table = read_as_is(args, text)
    with naming(name_of(args.data)):
        table = _dense(table, args)
        _check_values(table)
        table = _varying(table, args)
        if inspect is not None:
            inspect(table)
        if table.levels and (args.standardize or args.standardize_rows or args.pca):
            raise ValueError(
                f"has categories, in {some(table.levels)}, which cannot be standardized or turned "
                "into principal components. Leave out those columns, or that flag."
            )
        table = _with_gaps_handled(table, args, takes_gaps and args.pca is None)
        return _transformed(table, args)


def _dense(table: "DataTable", args: argparse.Namespace) -> "DataTable":
    """A sparse matrix is made dense only in the columns that were asked for."""
    if not hasattr(table.values, "toarray"):
        return table
    if not args.columns:
        raise ValueError(
            "has a sparse matrix, and this model needs a dense one. Choose components, as with "
            "--variable X_pca, or some genes with --columns; or use `jaxclust cluster`."
        )
    n, d = table.values.shape
    require(8 * n * d, args.memory_limit, f"A dense table of {n:,} x {d:,}")
    return replace(table, values=table.values.toarray())


def _row(table: "DataTable", i: int) -> str:
    return f"row {i + 1:,} of the items" if table.item_names is None else repr(table.item_names[i])


def _check_values(table: "DataTable") -> None:
    import numpy as np

    n, d = table.values.shape
    if n < 2 or not d:
        raise ValueError(
            f"needs at least 2 items and a column of numbers, but has {counted(n, 'item')} and "
            f"{counted(d, 'column')}."
        )
    if len(cells := np.argwhere(np.isinf(table.values))):
        i, j = cells[0]
        others = f", as are {counted(len(cells) - 1, 'other value')}" * (len(cells) > 1)
        raise ValueError(
            f"column {table.column_names[j]!r} is infinite for {_row(table, i)}{others}. Give a "
            "finite value, or leave the cell empty to mark a gap."
        )


def _varying(table: "DataTable", args: argparse.Namespace) -> "DataTable":
    """`table`, refused if a column is constant, or without such columns if the flags say so."""
    from jaxclust._data.matrices import varying

    flat = ~varying(table.values)
    if not flat.any():
        return table
    names = [name for name, is_flat in zip(table.column_names, flat, strict=True) if is_flat]
    if flat.all() or not args.drop_constant:
        fix = f"Leave {'them' if len(names) > 1 else 'it'} out with --drop-constant."
        raise ValueError(
            f"{'columns' if len(names) > 1 else 'column'} {some(names)} "
            f"{'are' if len(names) > 1 else 'is'} constant or empty. "
            + ("Nothing is left to cluster by." if flat.all() else fix)
        )
    say(f"Left out {counted(len(names), 'constant column')}: {some(names)}.")
    kept = tuple(
        name for name, is_flat in zip(table.column_names, flat, strict=True) if not is_flat
    )
    levels = {name: words for name, words in table.levels.items() if name in kept}
    return replace(table, values=table.values[:, ~flat], column_names=kept, levels=levels)


def _with_gaps_handled(table: "DataTable", args: argparse.Namespace, can_keep: bool) -> "DataTable":
    import numpy as np

    from jaxclust.models._transforms import filled

    gaps = np.isnan(table.values)
    if not gaps.any():
        return table
    rows = gaps.any(axis=1)
    n_gaps, n_rows = counted(int(gaps.sum()), "gap"), counted(int(rows.sum()), "item")
    found = f"{n_gaps} ({gaps.mean():.1%}) in {n_rows}"
    if args.gaps == "drop":
        if (~rows).sum() < 2:
            raise ValueError(f"has {found}, so fewer than 2 are complete. Use --gaps fill.")
        say(f"Found {found}. Those items are left out.")
        names = table.item_names or tuple(map(str, range(len(rows))))
        names = tuple(names[i] for i in np.flatnonzero(~rows))
        return _varying(replace(table, values=table.values[~rows], item_names=names), args)
    if len(empty := np.flatnonzero(gaps.all(axis=1))):
        warn(
            f"{counted(len(empty), 'item')}, such as {_row(table, empty[0])}, had no values at "
            "all, and so got a cluster that means nothing."
        )
    if can_keep and args.gaps != "fill":
        say(f"Found {found}. They are integrated out, as missing at random.")
        return table
    if args.gaps == "keep":
        raise ValueError(
            f"has {found}, which only --model diagonal without --pca can keep. Use --gaps fill or "
            "--gaps drop."
        )
    values = np.array(filled(table.values))
    for j in (j for j, name in enumerate(table.column_names) if name in table.levels):
        values[gaps[:, j], j] = np.bincount(values[~gaps[:, j], j].astype(int)).argmax()
    usual = "mean" + " or commonest category" * bool(table.levels)
    say(f"Found {found}. Each is filled with its column's {usual}.")
    return replace(table, values=values)


def _transformed(table: "DataTable", args: argparse.Namespace) -> "DataTable":
    import numpy as np

    from jaxclust._data.matrices import varying
    from jaxclust.models._transforms import principal_components, standardized

    if args.standardize_rows:
        if len(flat := np.flatnonzero(~varying(table.values.T))):
            raise ValueError(
                f"--standardize-rows cannot scale {counted(len(flat), 'item')} whose values do not "
                f"vary, such as {_row(table, flat[0])}. Remove them from the table."
            )
        table = _varying(replace(table, values=standardized(table.values, axis=1)), args)
    if args.standardize:
        table = replace(table, values=standardized(table.values))
    if args.pca is None:
        return table
    scores, shares = principal_components(table.values, args.pca)
    if (rank := int((shares > 1e-24).sum())) < args.pca:
        raise ValueError(
            f"--pca is {args.pca}, but the table has only {counted(rank, 'principal component')}."
        )
    say(
        f"Took {counted(args.pca, 'principal component')}, with {shares.sum():.1%} of the variance."
    )
    return replace(table, values=scores, column_names=tuple(f"PC{j + 1}" for j in range(args.pca)))
