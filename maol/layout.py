"""Which axes of an array form one volume, and which of its voxels are wanted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike

from .measurements.fourier import as_mask
from .validation import as_array


def as_image(noisy: ArrayLike, noise: str) -> np.ndarray:
    """Return a checked array, with NaN for the hidden entries of a NumPy masked array."""
    if isinstance(noisy, np.ma.MaskedArray) and np.ma.is_masked(noisy):
        noisy = np.where(np.ma.getmaskarray(noisy), np.float32("nan"), np.ma.getdata(noisy))
    image = as_array(noisy, "noisy", allow_nan=True)
    if image.ndim == 0:
        raise ValueError("noisy must be an array with at least one axis, not a single number")
    if noise == "rician" and (np.iscomplexobj(image) or (image < 0).any()):
        raise ValueError(
            "Rician noise is that of magnitudes, but noisy has negative or complex values; "
            "choose Gaussian noise, or clip at 0 if they come from interpolation"
        )
    return image


def filtered_axes(
    shape: Sequence[int], axes: Sequence[int] | None, order: int | None = None
) -> tuple[int, ...]:
    """Return the axes of one volume: by default those of the first three that are longer than 1.

    With a prior of the given `order` there are at most that many; it sees the rest as of length 1.
    """
    if axes is not None:
        axes = normalize_axis_tuple(axes, len(shape), "axes")
        if not axes or order not in (None, len(axes)):
            wanted = "at least one axis" if order is None else f"{order} axes, the prior's order"
            raise ValueError(f"axes must name {wanted}, not {axes}")
        return axes
    spatial = tuple(range(min(len(shape), max(order or 0, 3))))
    if order is not None and len(spatial) <= order:
        return spatial
    long = tuple(axis for axis in spatial if shape[axis] > 1) or (0,)
    if order is not None and len(long) > order:
        raise ValueError(
            f"prior has order {order}, but noisy has shape {tuple(shape)}; choose the axes to "
            f"filter, as in axes={long[:order]}, or use a prior of order {len(long)}"
        )
    return long


def series_shape(shape: Sequence[int], axes: Sequence[int]) -> tuple[int, ...]:
    """Return the shape that holds one value for each volume and broadcasts to the whole."""
    return tuple(1 if axis in axes else size for axis, size in enumerate(shape))


def as_region(mask: Any, shape: tuple[int, ...]) -> Any:
    """Return `mask` as booleans of the image's shape; the mask of one volume serves a series."""
    region = mask.astype(bool) if is_lazy(mask) else as_mask(mask, "mask")
    padding = (1,) * (len(shape) - region.ndim)
    if region.ndim == 0 or region.shape != shape[: region.ndim]:
        raise ValueError(f"mask has shape {region.shape}, but noisy has {shape}; they must match")
    return np.broadcast_to(region.reshape(region.shape + padding), shape)


def bounding_box(mask: np.ndarray) -> tuple[slice, ...]:
    """Return the slices of the smallest box around the true entries, of which there must be one."""
    others = [tuple(np.delete(range(mask.ndim), axis)) for axis in range(mask.ndim)]
    spans = [np.flatnonzero(mask.any(axis=axes)) for axes in others]
    return tuple(slice(span[0], span[-1] + 1) for span in spans)


def is_lazy(array: Any) -> bool:
    """Tell a Dask array, without importing Dask."""
    return hasattr(array, "map_overlap")
