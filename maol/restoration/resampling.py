"""Halving and doubling an image's resolution, in a way that keeps white noise white and level.

Both use one short low-pass filter, with mirrored borders. Its power falls as a raised cosine from
1/6 to 1/3 cycle per voxel. So its power and that of its alias add up to a constant, and noise of
level 1 has level 1 at half the resolution too. A constant image grows by √2 along each axis.
"""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from scipy import sparse

_TAPS = 12  # the filter's length; a budget of time and of the overlap of tiles
_TAPS_BEFORE = _TAPS // 2 - 1  # coarse voxel i reads the fine ones from 2i − _TAPS_BEFORE on
_DESIGN_FREQUENCIES = 256  # at which the filter's response is sampled


def downsample(image: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Return the image at half its resolution along these axes."""
    for axis in axes:
        image = _apply(_downsampling_matrix(image.shape[axis]), image, axis)
    return np.ascontiguousarray(image)


def upsample(image: np.ndarray, shape: Sequence[int], axes: Sequence[int]) -> np.ndarray:
    """Interpolate a downsampled image back to its full `shape`."""
    for axis in reversed(axes):
        image = _apply(_upsampling_matrix(shape[axis]), image, axis)
    return np.ascontiguousarray(image)


def pair_means(image: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Return the means of pairs of voxels, on the grid of `downsample`; they are never negative."""
    for axis in axes:
        even = np.arange(0, image.shape[axis], 2)
        first = image.take(even, axis)
        second = image.take(even + 1, axis, mode="clip")
        image = (first + second) / 2
    return image


def _apply(matrix: sparse.csr_array, image: np.ndarray, axis: int) -> np.ndarray:
    """Multiply each line along an axis by a sparse matrix."""
    lines = np.moveaxis(image, axis, 0)
    product = matrix @ lines.reshape(len(lines), -1)
    product = product.reshape(-1, *lines.shape[1:])
    return np.moveaxis(product, 0, axis)


@cache
def _low_pass() -> np.ndarray:
    """Return the filter's taps: the inverse cosine transform of its response, with its moments set.

    The sum is √2, the second moment is 0, and so is the first moment of the alias. Slow waves then
    pass whole and leave no alias, although the filter is cut short.
    """
    frequencies = (np.arange(_DESIGN_FREQUENCIES) + 0.5) / (2 * _DESIGN_FREQUENCIES)
    transition = np.clip(6 * frequencies - 1, 0, 1)  # from 0 at 1/6 to 1 at 1/3
    response = np.cos(np.pi / 2 * transition)

    offsets = np.arange(_TAPS) - (_TAPS - 1) / 2
    taps = np.cos(2 * np.pi * np.outer(offsets, frequencies)) @ response
    taps *= np.sqrt(2) / taps.sum()

    alternating = (-1) ** np.arange(_TAPS)
    moments = np.stack([np.ones(_TAPS), offsets**2, offsets * alternating])
    errors = [np.sqrt(2), 0, 0] - moments @ taps
    taps += np.linalg.pinv(moments) @ errors  # the least change that mends them
    return taps.astype(np.float32)


@lru_cache(16)
def _downsampling_matrix(size: int) -> sparse.csr_array:
    """Filter a line of `size` voxels, and keep every second one."""
    coarse = np.arange((size + 1) // 2)[:, None]
    sources = 2 * coarse - _TAPS_BEFORE + np.arange(_TAPS)
    return _mirrored_matrix(size, sources, _low_pass())


@lru_cache(16)
def _upsampling_matrix(size: int) -> sparse.csr_array:
    """The transpose of downsampling, but for the borders: each voxel meets every second tap."""
    fine = np.arange(size)[:, None]
    sources = (fine + _TAPS_BEFORE) // 2 - np.arange(_TAPS // 2)
    weights = _low_pass()[fine + _TAPS_BEFORE - 2 * sources]
    return _mirrored_matrix((size + 1) // 2, sources, weights)


def _mirrored_matrix(size: int, sources: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    """Return the matrix whose row i adds up weights[i] · line[sources[i]], for a mirrored line."""
    mirror = np.pad(np.arange(size), _TAPS, "symmetric")
    columns = mirror[sources + _TAPS]
    rows = np.indices(sources.shape)[0]
    values = np.broadcast_to(weights, sources.shape)
    return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())))
