"""Training patches, drawn from volumes that need not fit in memory."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from maol.validation import as_array, as_count, as_sizes

Seed = int | np.random.Generator | None

_FLAT = 1e-6  # a patch is flat if its range is below this share of its largest magnitude
_RARE = 0.01  # below this share of usable patches, listing them beats drawing and rejecting
_CHUNK = 2**20  # voxels converted to float64 at a time
_LARGE = 2**27  # a volume with more voxels is only read where patches are drawn


def sample_patches(
    volume: Any,
    patch_shape: int | Sequence[int],
    count: int,
    *,
    seed: Seed = 0,
    center: bool = False,
    background: float | None = 0.0,
) -> np.ndarray:
    """Draw `count` non-flat patches of unit norm, as an array of shape (count, *patch_shape).

    This is one `sample` of a `PatchSampler`, which describes the other arguments.
    """
    sampler = PatchSampler(volume, patch_shape, center=center, background=background)
    return sampler.sample(count, seed=seed)


class PatchSampler:
    """A source of training patches, from which `learn` can draw mini-batches as it goes.

    Patches are drawn uniformly, with replacement, from those that are not flat and touch
    neither a NaN nor the background. Each is scaled to unit norm.

    Args:
        volume: An array of any order and dtype, or a list of them. Memory maps and other arrays
            on disk (Zarr, HDF5) may be larger than memory. The real and imaginary parts of a
            complex array count as two volumes.
        patch_shape: The length of a patch along each axis, or one length for all.
        center: Whether each patch loses its mean before it is scaled.
        background: The value of masked voxels, or None. It is ignored if every non-flat patch
            touches it, as in a binary image.
    """

    def __init__(
        self,
        volume: Any,
        patch_shape: int | Sequence[int],
        *,
        center: bool = False,
        background: float | None = 0.0,
    ) -> None:
        several = isinstance(volume, list | tuple) and all(hasattr(v, "shape") for v in volume)
        volumes = [part for each in (volume if several else [volume]) for part in _real_parts(each)]
        if not volumes:
            raise ValueError("volume is an empty list; give at least one array")
        order = None if np.iterable(patch_shape) else volumes[0].ndim
        self.patch_shape = as_sizes(patch_shape, "patch_shape", order)
        self.center = bool(center)
        self._background = background
        self._volumes = [_fit(each, self.patch_shape) for each in volumes]
        # A position is a patch's first corner, numbered in C order through volume after volume.
        self._grids = [np.subtract(each.shape, self.patch_shape) + 1 for each in self._volumes]
        self._offsets = np.cumsum([0, *map(math.prod, self._grids)])
        self._chunk = max(1, _CHUNK // math.prod(self.patch_shape))
        self._listed = self._list_if_rare()

    def sample(self, count: int, *, seed: Seed = 0) -> np.ndarray:
        """Draw patches into a float64 array of shape (count, *patch_shape)."""
        patches = np.empty((as_count(count, "count"), *self.patch_shape))
        rng = np.random.default_rng(seed)
        axes = tuple(range(1, patches.ndim))
        done = 0
        while done < count:
            size = min(self._chunk, 2 * (count - done) + 64)
            drawn = self._read(self._draw(size, rng))
            drawn = drawn[self._usable(drawn).ravel()][: count - done]
            drawn /= np.abs(drawn).max(axes, keepdims=True)  # so that squares cannot overflow
            if self.center:
                drawn -= drawn.mean(axes, keepdims=True)
            patches[done : done + len(drawn)] = drawn / np.sqrt((drawn**2).sum(axes, keepdims=True))
            done += len(drawn)
        return patches

    def _draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        if self._listed is None:
            return rng.integers(self._offsets[-1], size=size)
        return rng.choice(self._listed, size)

    def _read(self, positions: np.ndarray) -> np.ndarray:
        patches = np.empty((len(positions), *self.patch_shape))
        owners = np.searchsorted(self._offsets, positions, side="right") - 1
        for owner in np.unique(owners):
            volume, chosen = self._volumes[owner], owners == owner
            corners = np.unravel_index(positions[chosen] - self._offsets[owner], self._grids[owner])
            if isinstance(volume, np.ndarray):
                patches[chosen] = sliding_window_view(volume, self.patch_shape)[corners]
            else:
                patches[chosen] = [
                    volume[tuple(map(slice, corner, corner + self.patch_shape))]
                    for corner in np.transpose(corners)
                ]
        return as_array(patches, "volume", allow_nan=True)

    def _usable(self, values: np.ndarray) -> np.ndarray:
        """For each patch within the last axes of `values`, whether it may be drawn."""
        low, high = (self._over_patches(f, values) for f in (np.minimum, np.maximum))
        usable = high - low > _FLAT * np.maximum(high, -low)  # False where there is a NaN
        if self._background is not None:
            usable &= ~self._over_patches(np.logical_or, values == self._background)
        return usable

    def _over_patches(self, function: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Reduce each patch within the last axes of `values` to one number."""
        for axis, length in enumerate(self.patch_shape, start=-len(self.patch_shape)):
            shifted = np.moveaxis(sliding_window_view(values, length, axis), -1, 0)
            values = functools.reduce(function, shifted)
        return values

    def _list_if_rare(self) -> np.ndarray | None:
        """Every usable position, or None if there are enough to find them by chance."""
        trial = np.random.default_rng(0).integers(self._offsets[-1], size=min(self._chunk, 2000))
        if self._usable(self._read(trial)).mean() >= _RARE:
            return None
        positions = np.concatenate(list(self._scan()))
        if len(positions):
            return positions
        if self._background is None:
            raise ValueError(
                f"volume has no non-flat patches of shape {self.patch_shape}: each is constant "
                "or touches a NaN. Learn from a volume with structure, or use smaller patches"
            )
        self._background = None
        return self._list_if_rare()

    def _scan(self) -> Iterator[np.ndarray]:
        """The usable positions, slab by slab."""
        for volume, grid, offset in zip(self._volumes, self._grids, self._offsets, strict=False):
            step = max(self.patch_shape[0], _CHUNK // math.prod(volume.shape[1:]))
            for first in range(0, grid[0], step):
                slab = np.asarray(volume[first : first + step + self.patch_shape[0] - 1], float)
                usable = self._usable(as_array(slab, "volume", allow_nan=True))
                yield offset + first * math.prod(grid[1:]) + np.flatnonzero(usable)


def as_patches(patches: Any) -> np.ndarray:
    """Check a user's training set, and return it as an array without a copy."""
    patches = as_array(patches, "patches", real=True)
    if patches.ndim < 2:
        raise ValueError(
            f"patches must have shape (count, *patch_shape), got {patches.shape}; "
            "draw them with sample_patches"
        )
    if all(patch.min() == patch.max() for patch in patches):
        raise ValueError("there are no non-flat patches in patches; draw them with sample_patches")
    return patches


def _real_parts(volume: Any) -> list[Any]:
    """Check a volume, without reading a large one, and split it if it is complex."""
    if np.ma.isMaskedArray(volume):
        volume = np.where(volume.mask, np.nan, volume.data)
    if math.prod(getattr(volume, "shape", ())) <= _LARGE:
        volume = as_array(volume, "volume", allow_nan=True)
    if not np.iscomplexobj(volume):
        return [volume]
    volume = np.asarray(volume)
    return [volume.real, volume.imag] if volume.imag.any() else [volume.real]


def _fit(volume: Any, patch_shape: tuple[int, ...]) -> Any:
    """Drop surplus trailing axes of length 1, and check that a patch fits in the volume."""
    order = len(patch_shape)
    if set(volume.shape[order:]) == {1}:
        volume = np.reshape(volume, volume.shape[:order])
    if volume.ndim != order:
        raise ValueError(
            f"patch_shape {patch_shape} does not match a volume of shape {volume.shape}; give "
            "one length for each axis, or pass a series as a list of volumes"
        )
    if np.less(volume.shape, patch_shape).any():
        largest = tuple(np.minimum(volume.shape, patch_shape).tolist())
        raise ValueError(
            f"patch_shape {patch_shape} does not fit in a volume of shape {volume.shape}; "
            f"use {largest} or smaller"
        )
    return volume
