"""NumPy's .npy and .npz, without pickles."""

import zipfile
from pathlib import Path
from typing import IO, Literal

import numpy as np
from numpy.lib import format as npy_format

from maol.io.checks import UnreadableError, choose_array, read_voxels
from maol.io.image import Image


def read(path: Path, name: str | None, max_voxels: float) -> Image:
    """Read the array; the header is its name in an .npz."""
    with open(path, "rb") as file:
        is_archive = file.read(2) == b"PK"
        file.seek(0)
        if not is_archive:
            if name is not None:
                raise UnreadableError(f"it holds one array; leave out ':{name}'")
            return Image(_read_array(file, path.stat().st_size, max_voxels))
    with zipfile.ZipFile(path) as archive:
        shapes = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    shape, _, dtype = _read_header(stream)
                if dtype.kind in "biufc":
                    shapes[member.removesuffix(".npy")] = shape
        name = choose_array(path, shapes, name)
        info = archive.getinfo(f"{name}.npy")
        with archive.open(info) as stream:
            return Image(_read_array(stream, info.file_size, max_voxels), header=name)


def write(path: Path, image: Image) -> None:
    """Write the array; in an .npz it keeps its name, or is called "image"."""
    with open(path, "wb") as stream:
        if path.suffix.lower() == ".npy":
            np.save(stream, image.data)
        else:
            name = image.header if isinstance(image.header, str) and image.header else "image"
            np.savez(stream, allow_pickle=False, **{name: image.data})


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if npy_format.read_magic(stream) == (1, 0):
        return npy_format.read_array_header_1_0(stream)
    return npy_format.read_array_header_2_0(stream)


def _read_array(stream: IO[bytes], size: int, max_voxels: float) -> np.ndarray:
    shape, fortran_order, dtype = _read_header(stream)
    if dtype.hasobject:
        raise UnreadableError("it holds pickled Python objects; save a numeric array")
    order: Literal["C", "F"] = "F" if fortran_order else "C"
    return read_voxels(stream, shape, dtype, order, max_voxels, size - stream.tell())
