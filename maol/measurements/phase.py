"""The slowly varying phase of a complex image.

Turned back by it, an MR image is nearly real. Its imaginary part is then almost empty, so the image
is far sparser to a prior that sees the two parts one by one.
"""

from collections.abc import Sequence

import numpy as np

_BLUR_RADIUS = 3  # in widths of the Gaussian, beyond which it holds 0.3% of its weight
_SAFE_MODULUS = 1e3  # times the smallest normal number; complex division overflows below that


def smooth_phase(
    image: np.ndarray, widths: Sequence[float], start: np.ndarray | None = None
) -> np.ndarray:
    """Return the slowly varying phase p of a complex image x, as numbers of modulus 1.

    Each pass blurs what the phase so far leaves of the image, and adds the phase of that:
    p ← p · phase(G ∗ (x · p̄)). Blurring x itself lets bright voxels outweigh dark ones.

    Args:
        image: x.
        widths: The standard deviation of the Gaussian G in each pass, in voxels.
        start: The phase before the first pass; by default 1.
    """
    from scipy.ndimage import gaussian_filter

    largest = abs(image).max()
    if largest > 0:
        image = image / largest
    phase = np.ones_like(image) if start is None else start
    for width in widths:
        blurred = gaussian_filter(image * phase.conj(), width, truncate=_BLUR_RADIUS)
        phase = phase * phase_of(blurred)
    return phase


def linear_phase(image: np.ndarray) -> np.ndarray:
    """Return the phase ramp that an echo off the centre of k-space gives an image.

    Its slope along an axis is the angle of Σ x[n + 1] · x̄[n]. A blur would cancel so fast a phase.
    """
    ramp = np.ones((), image.dtype)
    for axis, size in enumerate(image.shape):
        lines = np.moveaxis(image, axis, 0)
        slope = np.angle(np.sum(lines[1:] * lines[:-1].conj()))
        wave = np.exp(1j * slope * np.arange(size)).astype(image.dtype)
        ramp = np.multiply.outer(ramp, wave)
    return ramp


def phase_of(values: np.ndarray) -> np.ndarray:
    """Return values / |values|, with 1 for 0."""
    moduli = abs(values)
    divisible = moduli > _SAFE_MODULUS * np.finfo(moduli.dtype).tiny
    return np.divide(values, moduli, out=np.ones_like(values), where=divisible)
