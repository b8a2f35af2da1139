"""Decide which way round a table of labels is."""

from jaxclust._io import headings
from jaxclust._io.sheet import Reading, Sheet, two_ways
from jaxclust._runtime.checks import some, warn
from jaxclust._runtime.errors import InputWarning, Option


def items_are_rows(sheet: Sheet, reading: Reading) -> bool:
    """Whether each row is an item: as the user says, or else as the names show."""
    if sheet.oriented or reading.items_in_rows is not None:
        return bool(reading.items_in_rows) and not sheet.oriented
    (m, n), rows, columns = sheet.values.shape, sheet.rows or [], sheet.columns or []
    variable = None if reading.variable == "*" else reading.variable
    own = [name for name in columns if name.startswith(variable or "")]
    named = any(map(headings.NAME.search, rows[:5]))
    headed = bool(headings.ITEM.fullmatch(sheet.corner))
    distinct, runs = named and len(set(rows)) == m, headings.names_runs(own)
    labels = headings.names_labels(own) and not headed
    like_items = headings.mostly(rows, lambda family: headings.ITEM.fullmatch(family.stem))
    numbered = not like_items and headings.mostly(rows, lambda family: len(family.columns) > 2)

    # Names that leave no doubt. pandas calls any names of rows "index", as many an AnnData does.
    if variable and variable in _stems(rows) - _stems(columns):
        return True
    corner = "" if named and sheet.corner == "index" else sheet.corner
    if headings.BOOKKEEPING.fullmatch(corner) or headings.names_draws(rows):
        return bool(variable) and headed
    if labels and (not distinct or headings.mostly(own, lambda family: family.style == "bracket")):
        return False
    # One estimate and what is known of it, or too little to go by.
    is_estimate = "cluster" in columns and (headed or named) and not headings.names_draws(own)
    sure = headed or (named and runs) or (headings.names_labels(rows) and not variable)
    if labels and not numbered:  # z1 is an item, but cluster_1 beside genes may as well be a draw
        unclear = m <= max(2, n)
    else:
        unclear = not (distinct and m > 2 and rows != columns) and not labels
        unclear &= named or headings.names_draws(columns) or n == 1 < m
    if not variable and (is_estimate or (unclear and not sure)):
        ways = {True: f"{n:,} draw(s) of {m:,} items", False: f"{m:,} draws of {n:,} item(s)"}
        what = "the table" + f", whose rows are named {some(rows, 2)}," * bool(rows)
        raise two_ways(what, "items_in_rows", ways)

    # Rows with names of their own are items, unless they count a sampler's draws.
    is_variable = labels and headings.mostly(own, lambda f: f.stem[0] in "zZxa")  # z, xi, alloc
    sampled = numbered and is_variable
    samples = headings.mostly(rows, lambda f: f.stem.lower() == "sample")  # of tissue, or MCMC's?
    sampled |= samples and bool(variable) and headings.mostly(own, lambda family: family.complete)
    sure |= distinct and bool(variable) and not (numbered or sampled)
    if sure or (distinct and not sampled):
        if not (sure or like_items):
            warn(
                InputWarning(
                    "orientation",
                    f"Each row, such as {rows[0]!r}, was read as an item, since it has a name. If "
                    "each is a draw, pass ",
                    Option("items_in_rows", False),
                    ".",
                )
            )
        return True
    if runs:
        doubt = f"The columns, {some(own, 3)}, look like runs, but were read as items."
    elif (named and not (samples and is_variable)) or (m > n and headings.KEY.fullmatch(corner)):
        doubt = f"Each row, such as {rows[0]!r}, was read as a draw."
    else:
        return False
    warn(
        InputWarning(
            "orientation",
            f"{doubt} If each row is an item, pass ",
            Option("items_in_rows", True),
            ".",
        )
    )
    return False


def _stems(names: list[str]) -> set[str]:
    return {family.stem for family in headings.families(names)}
