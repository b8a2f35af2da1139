"""Versioned .npz files: named arrays and a JSON header. Nothing is pickled.

The member `header` holds the JSON object {"format", "format_version", "version", "metadata"},
where `version` is that of the package that wrote the file.
"""

import json
import os
import zipfile
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxclust._io.write import PathLike, atomic_write
from jaxclust._runtime.errors import InputError
from jaxclust._version import __version__


class Stored(NamedTuple):
    """A file's contents. Asking for an array or a key that it lacks raises ValueError."""

    arrays: dict[str, np.ndarray]
    metadata: dict[str, Any]
    format_version: int
    version: str


class _Contents(dict):
    def __init__(self, path: str, contents: Mapping[str, Any]) -> None:
        super().__init__(contents)
        self.path = path

    def __missing__(self, key: str) -> Any:
        raise InputError("damaged", f"{self.path} is damaged: it lacks {key!r}. Save it again.")


def plain(value: Any) -> Any:
    """For `json.dumps(default=)`: arrays become lists, and any mapping a dict."""
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"Cannot save {value!r:.60} as JSON.")


def save(
    path: PathLike,
    kind: str,
    format_version: int,
    arrays: Mapping[str, Any],
    metadata: Mapping[str, Any],
) -> None:
    """Write a file of one `kind`, such as "estimate", at exactly `path`, whole or not at all.

    >>> save("a.npz", "example", 1, {"x": [1, 2]}, {"seed": 7})
    >>> stored = load("a.npz", "example", 1)
    >>> stored.arrays["x"].tolist(), stored.metadata["seed"]
    ([1, 2], 7)
    """
    header = {
        "format": f"jaxclust.{kind}",
        "format_version": format_version,
        "version": __version__,
        "metadata": metadata,
    }
    members = {"header": np.bytes_(json.dumps(header, default=plain)), **arrays}
    with (
        atomic_write(path, "wb") as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, array in members.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def load(path: PathLike, kind: str, format_version: int) -> Stored:
    """Read a file of one `kind`, in any format up to `format_version`."""
    path = os.path.expanduser(path)
    with open(path, "rb") as file:
        try:
            archive = np.lib.npyio.NpzFile(file)
            header = json.loads(archive["header"].item())
            found, written = header["format"], int(header["format_version"])
            version, metadata = header["version"], _Contents(path, header["metadata"])
            readable = found == f"jaxclust.{kind}" and written <= format_version
            arrays = {name: archive[name] for name in archive if readable and name != "header"}
        except MemoryError:
            raise
        except Exception:  # one wrong byte can make zipfile or NumPy raise nearly anything
            raise InputError(
                "damaged",
                f"{path} is not a saved {kind}, or is damaged. Give a file that `.save` wrote.",
            ) from None
    if found != f"jaxclust.{kind}":
        raise InputError("other_kind", f"{path} holds a {found}, not a jaxclust.{kind}.")
    if not readable:
        raise InputError(
            "newer_format",
            f"{path} has format {written}, from jaxclust {version}, but jaxclust {__version__} "
            f"reads formats up to {format_version}. Upgrade jaxclust.",
        )
    return Stored(_Contents(path, arrays), metadata, written, version)
