"""An array together with what its file says about it."""

from dataclasses import dataclass
from typing import TypedDict, cast

import numpy as np

from maol.typing import AnyArray


@dataclass(frozen=True, eq=False)
class Image:
    """The contents of an image file.

    Attributes:
        data: The voxels, with the file's calibration applied. The spatial axes come first, in
            the file's order; time and channels follow. With `lazy=True`, those of a Zarr store
            are a Dask array.
        spatial: How many leading axes are spatial, at most.
        affine: The 4×4 map from voxel indices to world coordinates, if the file has one.
        spacing: The voxel size along each spatial axis, if the file has any; NaN where unknown.
        unit: The unit of `affine` and `spacing`, such as "mm", "um" or "inch", if known.
        interval: The repetition time, or the time between frames, in seconds.
        colours: "RGB", "CMYK" or "Lab" if the last axis holds those, with a final "A" if it also
            holds alpha; "LA" for grey and alpha.
        format: The family of the file, such as "tiff" or "medical".
        header: Whatever else its writer needs to write a file of the same kind.
        later_axes: A letter for each axis after the spatial ones, if the file tells them apart:
            T for time, C for channels, S for colours, and any other for the rest.
        channels: The names of the channels, if they have any.
        scaling: The slope and intercept that made `data` of the file's integers, if it had any.
        extras: In words, what only `header` holds, and a file of another format would lose.
    """

    data: np.ndarray
    spatial: int = 3
    affine: np.ndarray | None = None
    spacing: tuple[float, ...] | None = None
    unit: str | None = None
    interval: float | None = None
    colours: str = ""
    format: str = ""
    header: object = None
    later_axes: str = ""
    channels: tuple[str, ...] = ()
    scaling: tuple[float, float] | None = None
    extras: tuple[str, ...] = ()


class Geometry(TypedDict, total=False):
    """The fields of an `Image` that a reader takes from a file's metadata."""

    spacing: tuple[float, ...] | None
    unit: str | None
    interval: float | None
    channels: tuple[str, ...]


def as_image_data(voxels: AnyArray) -> np.ndarray:
    """Let a Dask array stand as `Image.data`.

    That field is declared a NumPy array, which it always is unless a caller asks for `lazy=True`,
    so that nobody else has to tell the two apart for a type checker.
    """
    return cast(np.ndarray, voxels)


def is_in_memory(image: Image) -> bool:
    """Whether the voxels are a NumPy array, and not a Dask array that is yet to be computed."""
    return isinstance(image.data, np.ndarray)


def grid_of(image: Image) -> str:
    """The shape and geometry as text; a header describes an image only while they are the same."""
    geometry = image.spatial, image.spacing, image.unit, image.interval
    return repr((image.data.shape, *geometry, image.colours, image.later_axes, image.channels))


def axis_letters(image: Image) -> str:
    """Name up to five axes, and the colours, by the letters ZYX, T, C and S, each at most once."""
    ndim = max(image.data.ndim - bool(image.colours), 2)
    spatial = max(min(image.spatial, ndim, 3), ndim - 2, 2)
    given = image.later_axes[: ndim - spatial].replace("S", "C").ljust(ndim - spatial)
    free = [letter for letter in "TC" if letter not in given]
    later = ""
    for letter in given:
        later += letter if letter in "TC" and letter not in later else free.pop(0)
    return "ZYX"[-spatial:] + later + "S" * bool(image.colours)
