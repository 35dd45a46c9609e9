"""Plain HDF5 files, through h5py."""

import math
from pathlib import Path

import h5py
import numpy as np

from maol.io.checks import MAX_DEFLATE_RATIO, check_claim, choose_array
from maol.io.image import Image
from maol.io.units import in_one_unit

_PARTS = (("real", "imag"), ("r", "i"), ("re", "im"), ("real", "imaginary"))


def read(path: Path, name: str | None, max_voxels: float) -> Image:
    """Read a dataset, which `name` gives by its path in the file."""
    with h5py.File(path, "r") as file:
        shapes = {}

        def note(key: str, node: h5py.HLObject) -> None:
            if isinstance(node, h5py.Dataset) and node.shape is not None and _is_numeric(node):
                shapes[key] = node.shape

        file.visititems(note)
        name = name and name.strip("/")
        if name and name in file:
            note(name, file[name])  # a link is not visited
        dataset = file[choose_array(path, shapes, name)]
        data, attributes = read_dataset(dataset, max_voxels), dict(dataset.attrs)
    spacing = unit = None
    if np.shape(sizes := attributes.get("element_size_um", ())) == (data.ndim,):  # as Fiji writes
        spacing, unit = in_one_unit(sizes.tolist()[:3], ["um"] * min(data.ndim, 3))
        del attributes["element_size_um"]
    extras = tuple(f"attribute {key!r}" for key in attributes)
    return Image(data, spacing=spacing, unit=unit, extras=extras)


def read_dataset(dataset: h5py.Dataset, max_voxels: float) -> np.ndarray:
    """Read a dataset that the file backs; pairs of real and imaginary parts become complex."""
    elsewhere = dataset.is_virtual or dataset.external
    held = math.inf if elsewhere else dataset.file.id.get_filesize() * MAX_DEFLATE_RATIO
    check_claim(dataset.shape, max_voxels, dataset.dtype.itemsize, held)
    data = np.asarray(dataset[()])
    if not (parts := _parts_of(data.dtype)):
        return data
    result = data[parts[0]].astype(np.result_type(data.dtype[0], data.dtype[1], np.complex64))
    result.imag = data[parts[1]]
    return result


def _is_numeric(dataset: h5py.Dataset) -> bool:
    return dataset.dtype.kind in "biufc" or bool(_parts_of(dataset.dtype))


def _parts_of(dtype: np.dtype) -> list[str]:
    """The names of the real and the imaginary field, if the type has just those."""
    names = {name.lower(): name for name in dtype.names or ()}
    return next(([names[part] for part in pair] for pair in _PARTS if {*pair} == {*names}), [])
