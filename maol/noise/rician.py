"""Rician noise, z = |ν + n₁ + i·n₂| with unit normal n₁ and n₂, made to look Gaussian and back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import i0e

from maol.noise.base import NoiseModel
from maol.noise.gaussian import Gaussian

# a and b of `stabilize`. With these the standard deviation stays within 7% of 1, and pure noise
# loses its skew.
_DIP_HEIGHT = 1.72
_DIP_WIDTH = 0.6

RAYLEIGH_DEVIATION = (2 - np.pi / 2) ** 0.5  # of magnitudes without signal, in units of σ
RAYLEIGH_MEAN = (np.pi / 2) ** 0.5  # likewise
_SIGNALS = np.linspace(0, 20, 201)  # the values of ν, in units of σ, that are tabulated


@dataclass(frozen=True)
class Rician(NoiseModel):
    """The noise of a magnitude image, whose complex data had white noise of level `sigma`."""

    sigma: float

    def __str__(self) -> str:
        return f"Rician noise, sigma is about {self.sigma:.3g}"

    def check(self, noisy: np.ndarray) -> None:
        """Refuse what is no magnitude."""
        check_magnitudes(noisy)

    def whiten(self, noisy: np.ndarray) -> np.ndarray:
        """Stabilise the variance."""
        return self.sigma * stabilize(np.divide(noisy, self.sigma, dtype=float))

    def unwhiten(self, denoised: np.ndarray, noisy: np.ndarray) -> np.ndarray:
        """Invert the expectation, which removes the upward bias of dark areas."""
        return self.sigma * unbiased_inverse(denoised / self.sigma)


def white_noise(sigma: float, magnitudes: bool) -> NoiseModel:
    """The model of white noise of one level, in magnitudes or not."""
    return Rician(float(sigma)) if magnitudes else Gaussian(float(sigma))


def check_magnitudes(image: np.ndarray) -> None:
    """Refuse negative and complex values."""
    if np.iscomplexobj(image) or (image < 0).any():
        raise ValueError(
            "Rician noise is that of magnitudes, but noisy has negative or complex values; "
            "choose Gaussian noise, or clip at 0 if they come from interpolation"
        )


def stabilize(magnitude: np.ndarray) -> np.ndarray:
    """Return f(z) = z - a·exp(-z/b), whose noise has a variance near 1 at every signal level."""
    return magnitude - _DIP_HEIGHT * np.exp(-magnitude / _DIP_WIDTH)


def unbiased_inverse(denoised: np.ndarray) -> np.ndarray:
    """Return the ν ≥ 0 at which the expectation of f(z) is `denoised` (Foi 2011)."""
    expectations = _expectation(stabilize)
    # ν² is smooth in the expectation, where ν has a vertical tangent at 0.
    low = np.sqrt(np.interp(denoised, expectations, _SIGNALS**2))
    # Beyond the table f(z) = z, whose expectation is ν + 1/(2ν).
    high = denoised - 0.5 / np.maximum(denoised, 1)
    return np.where(denoised < expectations[-1], low, high)


def variance_at(mean: np.ndarray) -> np.ndarray:
    """Return the variance 2 + ν² - mean² of magnitudes with this mean (Koay and Basser 2006)."""
    means = _expectation(np.positive)
    # A measured mean can fall below that of pure noise; going on smoothly there avoids a bias.
    shortfall = np.minimum(mean / means[0], 1)
    return np.interp(mean, means, 2 + _SIGNALS**2 - means**2) * shortfall**2


@cache
def _expectation(function: Callable) -> np.ndarray:
    """Return the expectation of `function(z)` at each of `_SIGNALS`."""
    z = np.linspace(0, 28, 2801)[:, None]
    density = z * np.exp(-((z - _SIGNALS) ** 2) / 2) * i0e(z * _SIGNALS)
    return (function(z) * density).sum(axis=0) / density.sum(axis=0)
