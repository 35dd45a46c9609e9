"""Atomic writes, and the versioned .npz archive that holds operators and priors.

An archive is a plain .npz without pickles. Its member ``maol`` is a JSON string,
``{"version": 1, "kind": ..., "settings": {...}}``; every other member is an array.
"""

import json
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

FORMAT_VERSION = 1
_MANIFEST = "maol"

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Raise the OSError that writing `path` would raise, and write nothing."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder; give a file name")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"cannot write {path}: the file is read-only")
    check_folder(path)


def check_folder(path: PathLike) -> None:
    """Raise an OSError unless the folder around `path` exists and takes new files."""
    folder = Path(path).resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {folder}")
    try:
        with tempfile.TemporaryFile(dir=folder):
            pass
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror} in {folder}") from error


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` if the block ends without an error.

    The scratch path has the same file name, so writers that go by the extension work. Files
    written beside it, such as the .hdr of an .img, move with it. A replaced file keeps its
    permissions, and a symbolic link is written through.
    """
    check_writable(path)
    path = Path(path)
    with tempfile.TemporaryDirectory(prefix=".maol-", dir=path.resolve().parent) as scratch:
        yield Path(scratch, path.name)
        moves = {file: path.with_name(file.name).resolve() for file in Path(scratch).iterdir()}
        for file, target in moves.items():
            check_writable(target)
            with open(file, "rb+") as stream:
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, file)
        for file, target in moves.items():
            os.replace(file, target)


def write_archive(
    path: PathLike, kind: str, arrays: Mapping[str, np.ndarray], settings: Mapping[str, Any]
) -> None:
    """Save named arrays atomically, at exactly `path`.

    Args:
        path: The file to write.
        kind: What the arrays make up, such as "operator".
        arrays: Numeric arrays by name.
        settings: How they were made: anything that JSON holds, and NumPy values.
    """
    manifest = {"version": FORMAT_VERSION, "kind": kind, "settings": dict(settings)}
    members = {**arrays, _MANIFEST: np.array(json.dumps(manifest, default=_plain))}
    with atomic_write(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, array in members.items():
            # A bare ZipInfo has a fixed date, so equal contents give equal bytes.
            member = zipfile.ZipInfo(f"{name}.npy")
            member.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(member, "w") as stream:
                np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)


def read_archive(path: PathLike) -> tuple[str, dict[str, np.ndarray], dict[str, Any]]:
    """Return the kind, arrays and settings that `write_archive` saved.

    Raises:
        ValueError: If the file is truncated, foreign, or from a newer release.
    """
    foreign = f"{path} is not an operator or prior saved by maol"
    with open(path, "rb") as stream:
        if not b"PK".startswith(stream.read(2)):
            raise ValueError(f"{foreign}: it is not an .npz archive")
        stream.seek(0)
        try:
            with np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
                names = archive.files
                arrays = dict(archive) if _MANIFEST in names else {}
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, MemoryError) as error:
            raise ValueError(f"{path} is truncated or damaged; copy or save it again") from error
        except ValueError as error:
            raise ValueError(f"{foreign}: {error}") from error
    try:
        manifest = json.loads(str(arrays.pop(_MANIFEST)))
        if manifest["version"] <= FORMAT_VERSION:
            return manifest["kind"], arrays, manifest["settings"]
    except (KeyError, TypeError, ValueError) as error:
        held = ", ".join(names) or "nothing"
        raise ValueError(f"{foreign}: it holds {held}, and no format version") from error
    raise ValueError(
        f"{path} has format version {manifest['version']}, and this release reads up to version "
        f"{FORMAT_VERSION}; upgrade maol"
    )


def _plain(value: object) -> object:
    """Turn a NumPy scalar or array, or a path, into what JSON can hold."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"settings must be numbers, strings, lists or dicts of them, not {value!r}")
