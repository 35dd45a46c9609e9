"""Laying a mask, or any other array with fewer axes, over the axes of an image.

NumPy's broadcasting lines shapes up at their last axes. Our images have space first, and time or
channels last, so the mask of one volume has to be lined up at the first axes instead.
"""

from collections.abc import Sequence
from typing import TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from maol.lazy import is_lazy
from maol.typing import AnyArray, BoolArray, DaskArray, Shape
from maol.validation import as_mask

# Chosen by hand: how far, in voxels, two affines may differ and still describe the same grid.
_AFFINE_ROUNDING = 0.05

_Array = TypeVar("_Array", np.ndarray, DaskArray)


def lay_over(
    array: _Array, shape: Shape, axes: Sequence[int] | None = None, *, whole: int = 0
) -> _Array | None:
    """Return a view of `array` that broadcasts to `shape`, or None if it does not fit there.

    The view has one axis for each of `shape`. It fits if each has the full length, or length 1.

    Args:
        array: The smaller array. Axes that it lacks at its end count as of length 1.
        shape: The shape of the larger array.
        axes: The axes of `shape` on which those of `array` lie, in turn. By default, the first.
        whole: How many of those, from the first on, must have the full length.
    """
    every_axis = range(len(shape))
    targets = list(every_axis if axes is None else axes)
    if array.ndim > len(targets):
        return None

    padded = pad_axes(array, len(shape))
    for own_axis, axis in enumerate(targets):
        length = padded.shape[own_axis]
        is_repeated = length == 1 and own_axis >= whole
        if length != shape[axis] and not is_repeated:
            return None

    other_axes = [axis for axis in every_axis if axis not in targets]
    order = np.argsort(targets + other_axes)
    return padded.transpose(order.tolist())


def pad_axes(array: _Array, ndim: int) -> _Array:
    """Append axes of length 1 until there are at least `ndim`."""
    missing = ndim - array.ndim
    return array.reshape(array.shape + (1,) * missing)


@overload
def as_region(mask: ArrayLike | None, image: np.ndarray) -> BoolArray | None: ...
@overload
def as_region(mask: ArrayLike | None, image: AnyArray) -> "AnyArray | None": ...
def as_region(mask: ArrayLike | None, image: AnyArray) -> "AnyArray | None":
    """Return the argument `mask` as booleans of the image's shape. None stays None.

    The mask of one volume serves a whole series. A Dask mask stays lazy if the image is lazy too.
    """
    if mask is None:
        return None
    stays_lazy = is_lazy(mask) and is_lazy(image)
    region = np.not_equal(mask, 0) if stays_lazy else as_mask(mask, "mask")

    laid = lay_over(region, image.shape, whole=region.ndim)
    if laid is None or region.ndim == 0:
        raise ValueError(
            f"mask has shape {region.shape}, but noisy has {image.shape}; they must match"
        )
    return np.broadcast_to(laid, image.shape)


def spread_mask(mask: BoolArray, shape: Shape, spatial: int) -> BoolArray | None:
    """Return a mask from a file in the image's `shape`, or None if it does not fit.

    Files add and drop axes of length 1 at the end, so those do not count. The mask must cover one
    plane of the image's `spatial` first axes; along the other axes it may be repeated.
    """
    while mask.ndim > len(shape) and mask.shape[-1] == 1:
        mask = mask[..., 0]
    laid = lay_over(mask, shape, whole=min(spatial, 2))
    if laid is None:
        return None
    return np.broadcast_to(laid, shape)


def turn_mask(
    mask: BoolArray, mask_affine: np.ndarray | None, image_affine: np.ndarray | None
) -> BoolArray | None:
    """Flip and swap a mask's first three axes so that they run as the image's do.

    The map image_affine⁻¹ · mask_affine takes the mask's indices to the image's. On one grid it is
    a signed permutation, with a shift of n - 1 along each reversed axis of length n.

    Returns:
        The turned mask, with at least three axes; the mask as it is if an affine is unknown; None
        if the grids differ.
    """
    if mask_affine is None or image_affine is None:
        return mask
    mapping = np.linalg.pinv(image_affine) @ mask_affine
    turn = np.rint(mapping[:3, :3])
    if not (turn @ turn.T == np.eye(3)).all():
        return None

    mask = pad_axes(mask, 3)
    last_indices = np.array(mask.shape[:3]) - 1
    shift = (turn < 0) @ last_indices
    exact_mapping = np.column_stack([turn, shift])
    if not np.allclose(mapping[:3], exact_mapping, atol=_AFFINE_ROUNDING):
        return None

    reversed_axes = np.flatnonzero(turn.sum(axis=0) < 0)
    flipped = np.flip(mask, tuple(reversed_axes))
    source_axes = np.abs(turn).argmax(axis=1)
    return np.moveaxis(flipped, source_axes.tolist(), range(3))
