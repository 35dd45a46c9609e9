"""Read any supported image file."""

import importlib
import os
from dataclasses import replace
from pathlib import Path

from maol.io.checks import UnreadableError
from maol.io.formats import FORMATS, MAX_VOXELS, find_sibling, split_name
from maol.io.image import Image
from maol.storage import PathLike

_NOT_VOLUMES = {
    **dict.fromkeys((".dcm", ".ima"), "DICOM is not read; convert the series with dcm2niix"),
    **dict.fromkeys((".trk", ".tck"), "it holds streamlines, not a volume"),
    ".gii": "it holds a surface, not a volume",
}


def read_image(path: PathLike, *, max_voxels: float = MAX_VOXELS) -> Image:
    """Read an image, a volume or a series, in the format that its extension names.

    Args:
        path: The file. ``scan.mat:name`` chooses among the arrays of a .mat, .npz or TIFF file.
        max_voxels: A file whose header claims more voxels is refused.

    Raises:
        OSError: If the file cannot be opened.
        ValueError: If it is damaged, too large or not an image; the message gives the cause.
    """
    file, name = locate(path)
    with open(file, "rb") as stream:
        start = stream.read(4)
    try:
        module = _module_for(file, start)
        if name is not None and module not in ("npy", "matlab", "tiff"):
            raise UnreadableError(f"it holds one array; leave out ':{name}'")
        image = importlib.import_module(f"maol.io.{module}").read(file, name, max_voxels)
    except Exception as error:  # the parsers raise errors of every kind on damaged input
        raise ValueError(f"cannot read {file}: {_cause(error)}") from error
    data = image.data
    if data.dtype.kind not in "biufc" or data.ndim == 0:
        held = "a single number" if data.dtype.kind in "biufc" else f"values of type {data.dtype}"
        raise ValueError(f"cannot read {file}: it holds {held}, not an image")
    data = data.astype(data.dtype.newbyteorder("="), copy=False)
    return replace(image, data=data, format=module)


def locate(path: PathLike) -> tuple[Path, str | None]:
    """Split ``file:name`` into the file and the name; complete a bare BART name with .cfl."""
    text = os.fspath(path)
    file, _, name = text.rpartition(":")
    if not os.path.exists(text):
        if os.path.isfile(file):
            return Path(file), name
        if os.path.isfile(text + ".cfl"):
            return Path(text + ".cfl"), None
    return Path(text), None


def _module_for(file: Path, start: bytes) -> str:
    _, extension, compression = split_name(file)
    if not start:
        raise UnreadableError("the file is empty")
    if extension in _NOT_VOLUMES:
        raise UnreadableError(_NOT_VOLUMES[extension])
    if extension not in FORMATS:
        raise UnreadableError(f"its extension is none of {' '.join(FORMATS)}")
    if extension == ".hdr" and not compression:
        # Analyze and NIfTI headers open with their own size; BART's are text.
        binary = {int.from_bytes(start, "little"), int.from_bytes(start, "big")} & {348, 540}
        if not binary and (start.startswith(b"#") or find_sibling(file, ".cfl").exists()):
            return "bart"
    if compression and FORMATS[extension].module != "medical":
        raise UnreadableError(f"a {extension} file is not read through {compression}; unpack it")
    return FORMATS[extension].module


def _cause(error: Exception) -> str:
    if isinstance(error, ImportError) and error.name == "h5py":
        return "it is an HDF5 file, which needs h5py; install maol's 'hdf5' extra"
    if isinstance(error, MemoryError):
        return "its header claims more data than fits in memory"
    explained = UnreadableError | ImportError | PermissionError
    if isinstance(error, explained) or type(error).__module__.startswith("nibabel"):
        return str(error)
    return f"it is truncated, damaged or not what its extension says ({error})"
