"""Denoising at coarse scales too, after Facciolo, Pierazzo and Morel (2017), in a local form.

A prior's patches are small, so they leave the lowest frequencies of the noise, and they suit
images whose detail is a few voxels wide. At half the resolution they see twice as far, and the
image stands higher above its noise. Short filters join the scales, so tiles agree with the whole.

Let x be the fine result, c the coarse one, D downsampling and U upsampling. Then x has the fine
detail d = x − UDx, and the two results differ by e = c − Dx. The blend is

    x + U(s·e + (1 − s)·everywhere·Le) − Us·d,    with s = smooth / (1 + (P / detail)²),

where P is the local mean of |d|² and L is a slight blur. Where x shows no detail, s is large and
the coarse result takes over. Elsewhere it only mends the lowest frequencies.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from maol.restoration.padding import even_sample
from maol.restoration.resampling import downsample, pair_means, upsample
from maol.restoration.units import clip_parts, in_single

_SHORTEST_HALVED_AXIS = 16  # voxels; half of a shorter axis would hold hardly one patch
_LARGEST_RESAMPLED = 1e4  # in units of the noise; keeps an outlier's rounding errors from spreading
_VOXELS_FOR_OFFSET = 1000  # their median is near enough
_SLIGHT_BLUR = (0.25, 0.5, 0.25)  # L, which removes the coarse scale's highest frequency


class Blend(NamedTuple):
    """How a coarse result enters the finer one."""

    everywhere: float  # its share in the lowest frequencies
    smooth: float  # its share in all frequencies, where the finer result shows no detail
    detail: float  # the power of fine detail, in units of the noise's, that halves that share
    width: float  # of the Gaussian that averages this power, in coarse voxels


# `python -m scripts.calibrate_noise` scores other values.
BLEND = Blend(everywhere=0.4, smooth=0.85, detail=0.015, width=3.0)


def blend_coarse_scales(
    fine: np.ndarray,
    noisy: np.ndarray,
    sigma: float,
    solve: Callable[[np.ndarray], np.ndarray],
    depth: int,
    blend: Blend = BLEND,
) -> np.ndarray:
    """Improve a denoised image with the results of coarser scales.

    Args:
        fine: The denoised image, with its missing voxels filled in.
        noisy: The image with white noise, and NaN where a voxel is missing.
        sigma: The level of that noise.
        solve: Removes white noise of level 1 from an image, at one scale.
        depth: The number of coarser scales.
        blend: How each enters the one above it.
    """
    axes = [axis for axis, size in enumerate(fine.shape) if size >= _SHORTEST_HALVED_AXIS]
    if depth == 0 or not axes:
        return fine

    offset = np.median(even_sample(fine, _VOXELS_FOR_OFFSET).real)
    scaled = _in_noise_units(fine, offset, sigma)
    filled = np.where(np.isnan(noisy), scaled, _in_noise_units(noisy, offset, sigma))
    coarse_noisy = downsample(filled, axes)
    del filled
    coarse = blend_coarse_scales(solve(coarse_noisy), coarse_noisy, 1.0, solve, depth - 1, blend)

    change = _change_towards(coarse, scaled, axes, blend)
    return fine + np.multiply(change, sigma, dtype=fine.dtype)


def _change_towards(
    coarse: np.ndarray, fine: np.ndarray, axes: Sequence[int], blend: Blend
) -> np.ndarray:
    """Return what the blend adds to `fine`, whose memory is reused. Both are in units of σ."""
    shape = fine.shape
    low_frequencies = downsample(fine, axes)
    detail = np.subtract(fine, upsample(low_frequencies, shape, axes), out=fine)
    share = _coarse_share(detail, axes, blend)

    difference = coarse - low_frequencies
    blurred = difference
    for axis in axes:
        blurred = ndimage.correlate1d(blurred, _SLIGHT_BLUR, axis)
    coarse_change = share * difference + (1 - share) * blend.everywhere * blurred

    change = upsample(coarse_change, shape, axes)
    gain = 2 ** (len(axes) / 2)  # upsampling divides a constant by this
    change -= upsample(share * gain, shape, axes) * detail
    return change


def _coarse_share(detail: np.ndarray, axes: Sequence[int], blend: Blend) -> np.ndarray:
    """Return s on the coarse grid: near `blend.smooth` where there is no detail, and else 0."""
    parts = 2 if np.iscomplexobj(detail) else 1
    power = pair_means(abs(detail) ** 2, axes) / parts
    power = ndimage.gaussian_filter(power, blend.width, truncate=2)
    return blend.smooth / (1 + (power / blend.detail) ** 2)


def _in_noise_units(image: np.ndarray, offset: float, sigma: float) -> np.ndarray:
    scaled = np.ascontiguousarray((image - offset) / sigma)
    clip_parts(scaled, _LARGEST_RESAMPLED)
    return in_single(scaled)
