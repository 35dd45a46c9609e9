"""From the volumes of a series to a stack with white noise of level 1, and back."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from maol.layout import Layout, as_voxels, fill_gaps
from maol.noise import NoiseModel
from maol.restoration.denoiser import result_type
from maol.restoration.padding import find_padding, is_constant


class Series:
    """The squeezed array, or its chunk that starts at `origin`, with all its volumes."""

    def __init__(
        self, layout: Layout, arrays: Sequence, origin: Sequence[int], noise: NoiseModel
    ) -> None:
        self.layout, self.origin, self.noise = layout, origin, noise
        self.image, self.region = as_voxels(arrays[0]), arrays[1] if len(arrays) > 1 else None
        self.shape = tuple(self.image.shape[axis] for axis in layout.axes)

    def models(self) -> Iterator[tuple[tuple, NoiseModel]]:
        """The index of each volume, and the model of its noise."""
        for index in self.layout.volumes():
            spans = zip(index, self.origin, self.image.shape, strict=True)
            place = tuple(slice(at, at + n) if isinstance(i, slice) else i for i, at, n in spans)
            yield index, self.noise.part(self.layout.shape, place)

    def wanted(self) -> np.ndarray:
        """True where any volume needs a result."""
        if self.region is None:
            return np.ones(self.shape, bool)
        return self.region.any(tuple(set(range(self.image.ndim)) - set(self.layout.axes)))

    def stack(self) -> tuple[np.ndarray, np.ndarray]:
        """The volumes with white noise of level 1, and where any of them holds data."""
        size = math.prod(self.layout.series)
        stack = np.zeros((size, *self.shape), result_type(self.image.dtype))
        valid = np.zeros(self.shape, bool)
        for row, (index, model) in zip(stack, self.models(), strict=True):
            white = whitened(self.image[index], model)
            if (known := ~np.isnan(white)).any():
                row[:] = white
                valid |= known
        for row in stack:
            if (np.isnan(row) & valid).any():  # one volume's NaN must not spoil the others
                row[:] = fill_gaps(row, ~np.isnan(row))
            row[~valid] = 0
        return stack, valid

    def without(self, removed: np.ndarray) -> np.ndarray:
        """Return the image without this whitened noise, in whose memory it is written."""
        for row, (index, model) in zip(removed, self.models(), strict=True):
            volume = np.ascontiguousarray(self.image[index])
            known = _noisy_voxels(volume, model)
            known = known if self.region is None else known & self.region[index]
            denoised = volume
            if known.any():
                white = model.whiten(volume) - model.sigma * row
                white = fill_gaps(white, ~missing) if (missing := np.isnan(white)).any() else white
                denoised = model.unwhiten(white, volume)
            row[:] = np.where(known, denoised, volume)
        axes = self.layout.axes
        series = [size for axis, size in enumerate(self.image.shape) if axis not in axes]
        return np.moveaxis(removed.reshape(*series, *self.shape), range(-len(axes), 0), axes)


def whitened(volume: np.ndarray, model: NoiseModel) -> np.ndarray:
    """The volume with white noise of level 1, and NaN where it holds no noise."""
    volume = np.ascontiguousarray(volume)
    model.check(volume)
    known = _noisy_voxels(volume, model)
    return np.where(known, model.whiten(volume) / model.sigma if known.any() else 0, np.nan)


def _noisy_voxels(volume: np.ndarray, model: NoiseModel) -> np.ndarray:
    """False where a voxel is missing, or constant with its surroundings."""
    known = ~np.isnan(volume)
    if not model.sigma or is_constant(volume, known):
        return np.zeros_like(known)
    padding = find_padding(volume)
    return known if padding is None else known & ~padding
