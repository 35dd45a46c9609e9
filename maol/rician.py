"""Rician noise, z = |ν + n₁ + i·n₂| with unit normal n₁ and n₂, made to look Gaussian and back."""

from functools import cache

import numpy as np
from scipy.special import i0e

# With these the standard deviation stays within 7% of 1, and pure noise loses its skew.
_HEIGHT, _WIDTH = 1.72, 0.6


def stabilize(magnitude: np.ndarray) -> np.ndarray:
    """Return f(z) = z - a·exp(-z/b), whose noise has a variance near 1 at every signal level."""
    return magnitude - _HEIGHT * np.exp(-magnitude / _WIDTH)


def unbiased_inverse(denoised: np.ndarray) -> np.ndarray:
    """Return the ν ≥ 0 at which the expectation of f(z) is `denoised` (Foi 2011)."""
    signals, expectations = _expectations()
    # ν² is smooth in the expectation, where ν has a vertical tangent at 0.
    low = np.sqrt(np.interp(denoised, expectations, signals**2))
    # Beyond the table f(z) = z, whose expectation is ν + 1/(2ν).
    high = denoised - 0.5 / np.maximum(denoised, 1)
    return np.where(denoised < expectations[-1], low, high)


@cache
def _expectations() -> tuple[np.ndarray, np.ndarray]:
    signals = np.linspace(0, 20, 401)
    z = np.linspace(0, 28, 1401)[:, None]
    density = z * np.exp(-((z - signals) ** 2) / 2) * i0e(z * signals)
    return signals, (stabilize(z) * density).sum(axis=0) / density.sum(axis=0)
