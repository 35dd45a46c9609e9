"""MATLAB's .mat: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

from maol.io.checks import UnreadableError, check_claim, choose_array
from maol.io.formats import INTEGERS
from maol.io.image import Image

_NUMERIC = {"double", "single", "logical", "sparse", "int64", "uint64", *INTEGERS}


def read(path: Path, name: str | None, max_voxels: float) -> Image:
    """Read a variable, with its axes as in MATLAB; the header is its name."""
    with open(path, "rb") as stream:
        if scipy.io.matlab.matfile_version(stream)[0] == 2:
            return _read_hdf5(path, name, max_voxels)
        variables = {key: (shape, kind) for key, shape, kind in scipy.io.whosmat(stream)}
        name = _choose(path, variables, name, max_voxels)
        data = scipy.io.loadmat(stream, variable_names=[name])[name]
    return Image(data.toarray() if scipy.sparse.issparse(data) else data, header=name)


def write(path: Path, image: Image) -> None:
    """Write a version 5 file; the variable keeps its name, or is called "image"."""
    with open(path, "wb") as stream:
        scipy.io.savemat(stream, {image.header or "image": image.data})


def _read_hdf5(path: Path, name: str | None, max_voxels: float) -> Image:
    import h5py

    from maol.io.arrays.hdf5 import read_dataset

    with h5py.File(path, "r") as file:
        variables = {
            key: (node.shape[::-1], np.bytes_(node.attrs.get("MATLAB_class", "double")).decode())
            if isinstance(node, h5py.Dataset)
            else ((), "sparse matrix" if "MATLAB_sparse" in node.attrs else "struct")
            for key, node in file.items()
            if not key.startswith("#")
        }
        name = _choose(path, variables, name, max_voxels)
        return Image(read_dataset(file[name], max_voxels).T, header=name)


def _choose(
    path: Path, variables: dict[str, tuple[tuple[int, ...], str]], name: str | None, limit: float
) -> str:
    """Choose among the numeric variables, given each variable's shape and MATLAB class."""
    shapes = {key: shape for key, (shape, kind) in variables.items() if kind in _NUMERIC}
    if variables and not shapes:
        held = ", ".join(f"{key} ({kind})" for key, (_, kind) in variables.items())
        raise UnreadableError(f"it holds only {held}; save the image as a plain numeric variable")
    name = choose_array(path, shapes, name)
    check_claim(shapes[name], limit)
    return name
