"""Denoising at coarse scales too, after Facciolo, Pierazzo and Morel (2017), in a local form.

A prior's patches are small, so they leave the lowest frequencies of the noise, and they suit
images whose detail is a few voxels wide. At half the resolution they see twice as far, and the
image stands higher above its noise. Short filters join the scales, so tiles agree with the whole.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

_SHORTEST = 16  # voxels; a shorter axis keeps its resolution
_TAPS = 12
_CLIP = 1e4  # in units of the noise; keeps an outlier's rounding errors from spreading


class Blend(NamedTuple):
    """How a coarse result enters the finer one."""

    everywhere: float  # its share in the lowest frequencies
    smooth: float  # its share in all frequencies, where the finer result shows no detail
    detail: float  # the power of fine detail, in units of the noise's, that halves that share
    width: float  # of the Gaussian that averages this power, in coarse voxels


BLEND = Blend(0.4, 0.85, 0.015, 3.0)  # `python -m scripts.calibrate_noise` scores others


def refine(
    fine: np.ndarray,
    noisy: np.ndarray,
    sigma: float,
    solve: Callable[[np.ndarray], np.ndarray],
    depth: int,
    blend: Blend = BLEND,
) -> np.ndarray:
    """Improve `fine`, a denoised form of `noisy`, with the results of `depth` coarser scales.

    `solve` removes white noise of level 1. Missing voxels are NaN in `noisy`, and filled in `fine`.
    """
    axes = [axis for axis, size in enumerate(fine.shape) if size >= _SHORTEST]
    if not (depth and axes):
        return fine
    offset = np.median(fine.ravel()[:: 1 + fine.size // 1000].real)
    result = _normalised(fine, offset, sigma)
    coarse = np.where(np.isnan(noisy), result, _normalised(noisy, offset, sigma))
    coarse = _resample(coarse, fine.shape, axes)
    coarse = refine(solve(coarse), coarse, 1.0, solve, depth - 1, blend)

    def up(image: np.ndarray) -> np.ndarray:
        return _resample(image, fine.shape, axes, back=True)

    low = _resample(result, fine.shape, axes)
    result -= up(low)  # which leaves the detail that the coarse scale cannot hold
    change = coarse - low
    power = _halved(abs(result) ** 2, axes) / (1 + np.iscomplexobj(result))
    power = ndimage.gaussian_filter(power, blend.width, truncate=2)
    share = blend.smooth / (1 + (power / blend.detail) ** 2)
    lowest = change
    for axis in axes:
        lowest = ndimage.correlate1d(lowest, [0.25, 0.5, 0.25], axis)
    change = up(share * change + (1 - share) * blend.everywhere * lowest)
    change -= up(share * 2 ** (len(axes) / 2)) * result
    return fine + np.multiply(change, sigma, dtype=fine.dtype)


def _normalised(image: np.ndarray, offset: float, sigma: float) -> np.ndarray:
    image = np.ascontiguousarray((image - offset) / sigma)
    parts = image.view(image.real.dtype)
    np.clip(parts, -_CLIP, _CLIP, out=parts)
    return image.astype(np.complex64 if np.iscomplexobj(image) else np.float32)


def _halved(image: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """The means of pairs of voxels along these axes."""
    for axis in axes:
        first = np.arange(0, image.shape[axis], 2)
        image = (image.take(first, axis) + image.take(first + 1, axis, mode="clip")) / 2
    return image


def _resample(
    image: np.ndarray, shape: Sequence[int], axes: Sequence[int], back: bool = False
) -> np.ndarray:
    """Go from the fine shape to half of it, which keeps white noise at its level; or back."""
    for axis in reversed(axes) if back else axes:
        moved = np.moveaxis(image, axis, 0)
        product = _matrices(shape[axis])[back] @ moved.reshape(len(moved), -1)
        image = np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)
    return np.ascontiguousarray(image)


@lru_cache(16)
def _matrices(size: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Low-pass filtering with decimation, and interpolation; both with mirrored borders.

    The filter's power falls as a raised cosine from 1/6 to 1/3 cycle per voxel. So it and its alias
    add up to a constant, which keeps white noise white.
    """
    frequencies = (np.arange(256) + 0.5) / 512
    response = np.cos(np.pi / 2 * np.clip(6 * frequencies - 1, 0, 1))
    offsets = np.arange(_TAPS) - (_TAPS - 1) / 2
    taps = np.cos(2 * np.pi * np.outer(offsets, frequencies)) @ response
    taps *= np.sqrt(2) / taps.sum()
    # With these moments, slow waves pass whole and leave no alias.
    moments = np.stack([offsets**0, offsets**2, offsets * (-1) ** np.arange(_TAPS)])
    taps += np.linalg.pinv(moments) @ ([np.sqrt(2), 0, 0] - moments @ taps)
    taps = taps.astype(np.float32)
    half = (size + 1) // 2

    def matrix(
        rows: int, columns: int, sources: np.ndarray, values: np.ndarray
    ) -> sparse.csr_array:
        mirrored = np.pad(np.arange(columns), _TAPS, "symmetric")[sources + _TAPS]
        places = np.repeat(np.arange(rows), sources.shape[1]), mirrored.ravel()
        return sparse.csr_array((np.broadcast_to(values, sources.shape).ravel(), places))

    down = matrix(half, size, 2 * np.arange(half)[:, None] + np.arange(_TAPS) - 5, taps)
    voxels = np.arange(size)[:, None]
    sources = (voxels + 5) // 2 - np.arange(_TAPS // 2)
    return down, matrix(size, half, sources, taps[voxels + 5 - 2 * sources])
