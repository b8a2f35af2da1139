"""A folder of results: the old set of files or the new one, whole, and never a user's own file.

A run writes its files aside, in the hidden folder `.jaxclust`, and they take their places together
when it ends well. `files.json` there lists each with its checksum, which tells our files from any
that the user made or has edited since.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxclust._io.write import STANDARD_OUTPUT, PathLike, check_output, same_file
from jaxclust._runtime.errors import InputError, Place

FORMAT_VERSION = 1

_HIDDEN = ".jaxclust"
_LIST = f"{_HIDDEN}/files.json"


class ResultFolder:
    """The files that one run is writing.

    Attributes:
        root: The folder.
    """

    def __init__(self, root: Path, command: str, inputs: list[PathLike]) -> None:
        self.root, self._command, self._inputs = root, command, inputs
        self._new, self._old, self._shown = (root / _HIDDEN / n for n in ("new", "old", "shown"))
        self._names: dict[str, None] = {}
        self._checksums: dict[str, str] = {}

    def path(self, name: str) -> str:
        """Where to write the file `name`. Ask before the work starts, to be refused at once."""
        self._check_free(name)
        self._names[name] = None
        return str(self._new / name)

    @property
    def written(self) -> list[str]:
        """The paths of the results, once they are in place."""
        return [str(self.root / name) for name in self._names]

    def _open(self) -> None:
        self._settle()  # after a run that was killed
        with suppress(FileNotFoundError, json.JSONDecodeError):  # then no file counts as ours
            listed = json.loads((self.root / _LIST).read_bytes())
            if listed["format_version"] > FORMAT_VERSION:
                raise self._refusal("newer_format", "was written by a newer jaxclust. Upgrade it.")
            self._checksums = listed["files"]
            if listed["command"] != self._command and self._ours():
                raise self._refusal(
                    "other_results",
                    f"holds the results of `{listed['command']}`. Choose another folder.",
                )
        (self._new / _HIDDEN).mkdir(parents=True)

    def _refusal(self, cause: str, text: str) -> InputError:
        return InputError(cause, f"the folder {text}", place=Place(str(self.root)))

    def _is_ours(self, name: str) -> bool:
        path = self.root / name
        is_plain = name == path.name and path.is_file() and not path.is_symlink()
        return is_plain and name in self._checksums and _checksum(path) == self._checksums[name]

    def _ours(self) -> list[str]:
        return [name for name in self._checksums if self._is_ours(name)]

    def _check_free(self, name: str) -> None:
        check_output(path := self.root / name, self._inputs)
        if os.path.lexists(path) and not self._is_ours(name):
            how = "has changed since jaxclust wrote it"
            how = how if name in self._checksums else "jaxclust has no record of writing"
            raise self._refusal(
                "not_our_file", f"holds {name}, which {how}. Move it, or choose another folder."
            )

    def _publish(self) -> None:
        self._names = {name: None for name in self._names if (self._new / name).exists()}
        if not self._names:
            return
        for name in self._names:  # again, since the work may have taken hours
            self._check_free(name)
        files = {name: _checksum(self._new / name) for name in self._names}
        listed = {"format_version": FORMAT_VERSION, "command": self._command, "files": files}
        (self._new / _LIST).write_text(json.dumps(listed, indent=2) + "\n")
        old = [
            n for n in self._ours() if not any(same_file(i, self.root / n) for i in self._inputs)
        ]
        old += [_LIST] * (self.root / _LIST).exists()
        new = [_LIST, *self._names]
        if self._link_old(old):
            self._switch({*old, *new})
        else:  # a kill may now leave a part of either set, but never a mixture
            for name in old:
                os.remove(self.root / name)
            for name in new:
                os.replace(self._new / name, self.root / name)

    def _link_old(self, names: list[str]) -> bool:
        """Make `shown` lead to the old files. False where the file system has no links."""
        (self._old / _HIDDEN).mkdir(parents=True)
        try:
            for name in names:
                os.link(self.root / name, self._old / name)
            self._shown.symlink_to(self._old.name)
        except OSError:
            return False
        return os.name == "posix"  # Windows cannot replace a link to a folder

    def _switch(self, names: set[str]) -> None:
        """One rename changes only one name. So all names lead through `shown`, and that changes."""
        for name in names:
            self._point(self.root / name, self._shown / name)
        self._point(self._shown, self._new)

    def _point(self, path: Path, target: Path) -> None:
        link = self.root / _HIDDEN / "link"
        link.symlink_to(os.path.relpath(target, path.parent))
        os.replace(link, path)

    def _settle(self) -> None:
        """Put a plain file in the place of each of our links, and clear what is left aside."""
        for name in [*os.listdir(self.root), _LIST]:
            path, target = self.root / name, self._shown / name
            if path.is_symlink() and os.readlink(path) == os.path.relpath(target, path.parent):
                os.replace(target, path) if target.exists() else path.unlink()
        for link in (self._shown, self.root / _HIDDEN / "link"):
            link.unlink(missing_ok=True)
        for aside in (self._new, self._old):
            shutil.rmtree(aside, ignore_errors=True)


def _checksum(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def result_folder(
    path: PathLike, command: str, inputs: Iterable[PathLike | None] = ()
) -> Iterator[ResultFolder]:
    """Replace the results of `command` in the folder `path`, if the block ends well.

    Earlier results that the block does not write again are removed, unless they are `inputs`.

    >>> with result_folder("out", "example") as folder:
    ...     Path(folder.path("labels.csv")).touch()
    ...     os.path.exists("out/labels.csv")
    False
    >>> os.path.exists("out/labels.csv")
    True
    """
    from filelock import FileLock, Timeout

    root = Path(name := os.path.expanduser(path))
    if name in ("", STANDARD_OUTPUT) or (root.exists() and not root.is_dir()):
        raise InputError("not_a_folder", f"The output {name!r} is not a folder. Name one.")
    folder = ResultFolder(root, command, [source for source in inputs if source])
    is_new = not root.exists()
    (root / _HIDDEN).mkdir(parents=True, exist_ok=True)
    try:
        (lock := FileLock(root / _HIDDEN / "lock")).acquire(blocking=False)
    except Timeout:
        raise folder._refusal(
            "folder_in_use", "is being written by another run. Wait for it, or choose another."
        ) from None
    try:
        folder._open()
        yield folder
        folder._publish()
    except OSError as error:
        if isinstance(error.filename, str):  # name the file that the user knows
            error.filename = error.filename.replace(str(folder._new), str(root))
        raise
    finally:
        folder._settle()
        lock.release()
        if not (root / _LIST).exists():  # nothing came of it, so leave no trace
            with suppress(OSError):
                (root / _HIDDEN / "lock").unlink(missing_ok=True)
                (root / _HIDDEN).rmdir()
                if is_new:
                    root.rmdir()
