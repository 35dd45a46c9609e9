"""Which axes of an array form one volume, and which of its voxels are wanted."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from maol.validation import as_array

# Mirrored along a shorter axis, the noise repeats within a patch and passes for structure.
THINNEST = 4


class Layout:
    """An array seen as a series of volumes, without its axes of length 1.

    Args:
        shape: The shape of the array.
        axes: The axes of one volume, in the order of a prior's factors.

    Attributes:
        shape: The shape without the axes of length 1.
        kept: Which axes of the array those are.
        axes: The axes of one volume in that shape, in rising order.
        series: The shape that holds one value for each volume, and broadcasts to the whole.
        modes: For each of the given axes, its place among the volume's; None if it was dropped.
    """

    def __init__(self, shape: Sequence[int], axes: Sequence[int]) -> None:
        filtered = sorted(axis for axis in axes if shape[axis] > 1) or [axes[0]]
        self.kept = [axis for axis, size in enumerate(shape) if size > 1 or axis in filtered]
        self._order = len(shape)
        self.shape = tuple(shape[axis] for axis in self.kept)
        self.axes = tuple(map(self.kept.index, filtered))
        self.series = series_shape(self.shape, self.axes)
        self.modes = tuple(filtered.index(axis) if axis in filtered else None for axis in axes)

    def squeeze(self, array: Any) -> Any:
        """Drop the axes of length 1 from an array of the full shape. None stays None."""
        return None if array is None else array[self._index(0)]

    def expand(self, array: Any) -> Any:
        """Undo `squeeze`."""
        return array[self._index(None)]

    def volumes(self, shape: Sequence[int] | None = None) -> Iterator[tuple[Any, ...]]:
        """Yield the index of each volume of the squeezed array, or of a chunk of this shape."""
        for position in np.ndindex(series_shape(shape or self.shape, self.axes)):
            yield tuple(slice(None) if a in self.axes else i for a, i in enumerate(position))

    def to_prior(self, volume: np.ndarray, order: int | None) -> np.ndarray:
        """Put a volume's axes in the order of a prior's factors, adding those that it lacks."""
        modes = self.modes + (None,) * ((order or 0) - len(self.modes))
        extra = [place for place, mode in enumerate(modes) if mode is None]
        return np.expand_dims(volume.transpose([m for m in modes if m is not None]), extra)

    def from_prior(self, volume: np.ndarray) -> np.ndarray:
        """Undo `to_prior`."""
        places = [self.modes.index(axis) for axis in range(len(self.axes))]
        sides = [volume.shape[place] for place in places]
        return np.moveaxis(volume, places, range(len(places))).reshape(sides)

    def _index(self, dropped: int | None) -> tuple[Any, ...]:
        return tuple(slice(None) if axis in self.kept else dropped for axis in range(self._order))


def as_image(noisy: Any, name: str = "noisy") -> Any:
    """Return a checked array, with NaN for the hidden entries of a NumPy masked array.

    A Dask array is returned as it is; its chunks are checked as they are computed.
    """
    if is_lazy(noisy):
        return noisy
    if isinstance(noisy, np.ma.MaskedArray) and np.ma.is_masked(noisy):
        noisy = np.where(np.ma.getmaskarray(noisy), np.float32("nan"), np.ma.getdata(noisy))
    image = as_array(noisy, name, allow_nan=True)
    if image.ndim == 0:
        raise ValueError(f"{name} must be an array with at least one axis, not a single number")
    return image


def filtered_axes(
    shape: Sequence[int],
    axes: Sequence[int] | None,
    order: int | None = None,
    levels: Sequence[int] = (),
) -> tuple[int, ...]:
    """Return the axes of one volume: by default the first three that are longer than 1.

    With a prior of the given `order` there are at most that many; it sees the rest as of length 1.
    If `levels`, the shape of sigma, has a value for each position beyond the third axis, those are
    the volumes.
    """
    if axes is not None:
        axes = normalize_axis_tuple(axes, len(shape), "axes")
        if not axes or order not in (None, len(axes)):
            wanted = "at least one axis" if order is None else f"{order} axes, the prior's order"
            raise ValueError(f"axes must name {wanted}, not {axes}")
        return axes
    if order is not None and len(shape) <= order:
        return tuple(range(len(shape)))
    long = tuple(axis for axis, size in enumerate(shape) if size > 1) or (0,)
    beyond = [size for size in shape[3:] if size > 1]
    if beyond and beyond == [size for size in levels if size > 1]:
        long = tuple(axis for axis in long if axis < 3) or (0,)
    spatial = long[: max(order or 0, 3)]
    if order is not None and len(spatial) > order:
        if order == 2 and spatial[-1] > 2:  # as in (x, y, 1, time): a series of planes
            return spatial[:2]
        raise ValueError(
            f"prior has order {order}, but noisy has shape {tuple(shape)}; choose the axes to "
            f"filter, as in axes={long[:order]}, or use a prior of order {len(spatial)}"
        )
    return spatial


def thick_modes(shape: Sequence[int], axes: Sequence[int]) -> list[int]:
    """Return the places in `axes` of those that are worth filtering along; of all, if none is."""
    every = list(range(len(axes)))
    long = [mode for mode in every if shape[axes[mode]] > 1]
    return [mode for mode in every if shape[axes[mode]] >= THINNEST] or long or [0]


def series_shape(shape: Sequence[int], axes: Sequence[int]) -> tuple[int, ...]:
    """Return the shape that holds one value for each volume and broadcasts to the whole."""
    return tuple(1 if axis in axes else size for axis, size in enumerate(shape))


def bounding_box(mask: np.ndarray) -> tuple[slice, ...]:
    """Return the slices of the smallest box around the true entries, of which there must be one."""
    others = [tuple(np.delete(range(mask.ndim), axis)) for axis in range(mask.ndim)]
    spans = [np.flatnonzero(mask.any(axis=axes)) for axes in others]
    return tuple(slice(span[0], span[-1] + 1) for span in spans)


def fill_gaps(image: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Give each unknown voxel the value of the nearest known one."""
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(~known, return_distances=False, return_indices=True)
    return image[tuple(nearest)]


def is_lazy(array: Any) -> bool:
    """Tell a Dask array, without importing Dask."""
    return hasattr(array, "map_overlap")
