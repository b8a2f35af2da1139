"""Draw the tutorials' pictures again, by running the tutorials."""

import contextlib
import doctest
import shutil
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for page in HERE.parent.glob("tutorial-*.md"):
            doctest.testfile(str(page), False, optionflags=doctest.NORMALIZE_WHITESPACE)
            shutil.copy(f"{page.stem}.png", HERE)
