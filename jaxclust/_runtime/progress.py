"""Progress bars, on standard error."""

import sys
from typing import Any


def wanted(progress: bool | None) -> bool:
    """None asks for a bar only where a person is watching."""
    if progress is None:
        return sys.stderr is not None and sys.stderr.isatty()
    return bool(progress)


def progress_bar(progress: bool | None, **options: Any) -> Any:
    """A tqdm bar that clears itself, and shows nothing unless wanted."""
    from tqdm import tqdm  # slow to import, and most calls need no bar

    return tqdm(disable=not wanted(progress), file=sys.stderr, **{"leave": False, **options})
