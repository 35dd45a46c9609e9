"""What the axes of an `Image` mean: which ones span a volume, and which form a series."""

import math
from collections.abc import Sequence

import numpy as np

from maol.io.checks import describe
from maol.io.image import Image
from maol.io.values import without_alpha

# Chosen by hand: over twice as long, with room for the rounding of sizes in a header.
_THICK_VOXEL_RATIO = 2.01


def spatial_axes(image: Image, order: int | None) -> list[int]:
    """The axes to filter along: the spatial ones that are longer than 1.

    An operator of a given `order` needs exactly that many axes. It gets the first of those, or,
    if they are too few, the first axes of the array, whatever their meaning and length.
    """
    shape = image.data.shape
    spatial_count = min(image.spatial, len(shape))
    extended = [axis for axis in range(spatial_count) if shape[axis] > 1]
    if not extended:
        extended = [0]
    if order is None:
        return extended
    if order <= len(extended):
        return extended[:order]
    if order > len(shape):
        raise ValueError(
            f"the operator is of order {order}, but the image is {describe(shape)}; "
            f"it needs one of order {len(extended)}"
        )
    return list(range(order))


def split_into_volumes(image: Image, axes: Sequence[int]) -> list[np.ndarray]:
    """Views of the image over `axes`, one for each position along the other axes."""
    last_axes = range(-len(axes), 0)
    stack = np.moveaxis(without_alpha(image), axes, last_axes)
    series_shape = stack.shape[: -len(axes)]
    return [stack[index] for index in np.ndindex(series_shape)]


def series_length(image: Image, axes: Sequence[int]) -> int:
    """How many time points, channels or colours there are outside `axes`.

    A spatial axis does not count even if it is not among `axes`: slices show different scenes.
    """
    shape = without_alpha(image).shape
    later_axes = range(image.spatial, len(shape))
    return math.prod(shape[axis] for axis in later_axes if axis not in axes)


def voxel_sizes(image: Image, axes: Sequence[int]) -> dict[int, float]:
    """The voxel size along each of `axes` that has a known one."""
    if image.spacing is None:
        return {}
    return {axis: size for axis, size in enumerate(image.spacing) if axis in axes and size > 0}


def thick_slice_axis(image: Image, axes: Sequence[int]) -> int | None:
    """The axis across the slices, if `axes` span a volume of thick slices."""
    sizes = voxel_sizes(image, axes)
    if len(sizes) != 3:
        return None
    thickest = max(sizes, key=lambda axis: sizes[axis])
    if sizes[thickest] > _THICK_VOXEL_RATIO * min(sizes.values()):
        return thickest
    return None


def check_axes(axes: Sequence[int], shape: Sequence[int], flag: str = "--axes") -> list[int]:
    """Return the axes that a flag names, counted from 0; they must exist and be distinct."""
    ndim = len(shape)
    existing = [axis % ndim for axis in axes if -ndim <= axis < ndim]
    if len(set(existing)) < len(axes):
        given = " ".join(map(str, axes))
        raise ValueError(
            f"{flag} {given} does not fit an array of {describe(shape)}; "
            f"choose from 0 to {ndim - 1}, each at most once"
        )
    return existing
