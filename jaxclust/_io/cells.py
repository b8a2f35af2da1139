"""Keep names as text in a spreadsheet, which would otherwise run `=1+1` as a formula."""

_ACTIVE = ("=", "+", "-", "@", "\t", "\r")


def protect(name: str) -> str:
    """`name` with one more leading apostrophe if a spreadsheet could take it for a formula.

    >>> protect("=1+1"), protect("'=1+1"), protect("'tis")
    ("'=1+1", "''=1+1", "'tis")
    """
    return "'" + name if name.lstrip("'").startswith(_ACTIVE) else name


def unprotect(cell: str) -> str:
    """The name that `protect` made `cell` from.

    >>> unprotect("'=1+1"), unprotect("=1+1"), unprotect("'tis")
    ('=1+1', '=1+1', "'tis")
    """
    return cell[1:] if cell.startswith("'") and cell.lstrip("'").startswith(_ACTIVE) else cell
