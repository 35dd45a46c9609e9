"""Noise whose level depends on the brightness: photon counts with read noise, also clipped."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import gammaln, xlogy

from maol.noise.base import NoiseModel

_ANSCOMBE = 3 / 8  # derived: with it, the variance of √(n + c) is the most nearly constant

# Budgets of precision for the table of the transform. Its brightnesses lie densely in the dark,
# at this share of the curve's range, and reach out to this many times that range.
_TABLE_SIZE = 2048
_FINEST_STEP = 1e-4
_TABLE_REACH = 100

# A count with this mean is as good as normal, and it stays below the second number.
_NORMAL_COUNT = 36
_MOST_COUNTS = 80


@dataclass(frozen=True, eq=False)
class Photons(NoiseModel):
    """A variance v(m) that is piecewise linear in the mean brightness m.

    With counts of gain g and read noise r it is g·m + r². Clipping and the dark background of a
    magnitude image bend that line. The image is mapped by f = ∫ dm / √(v + ⅜v′²), which for a line
    is the generalised Anscombe transform, and mapped back by the inverse of the expectation of f.

    Attributes:
        means: Rising brightnesses. Beyond the last one the curve goes straight on.
        variances: v at each of them, not falling.
    """

    means: np.ndarray
    variances: np.ndarray

    @classmethod
    def of_camera(cls, gain: float, offset: float) -> "Photons":
        """Counts without read noise."""
        counts = np.array([0, 100])
        return cls(offset + gain * counts, gain**2 * counts)

    def __str__(self) -> str:
        return "grows with brightness"

    def levels(self, image: np.ndarray) -> np.ndarray:
        """Return √v at each voxel."""
        return np.sqrt(self._variance(image))

    def check(self, noisy: np.ndarray) -> None:
        """Refuse complex values, which have no brightness."""
        if np.iscomplexobj(noisy):
            raise ValueError("noise grows with brightness, which needs real values in noisy")

    def whiten(self, noisy: np.ndarray) -> np.ndarray:
        """Stabilise the variance."""
        return _extended(noisy, *self._transform)

    def unwhiten(self, denoised: np.ndarray, noisy: np.ndarray) -> np.ndarray:
        """Return the brightness at which the expectation of f is `denoised`."""
        return _extended(denoised, self._expectations, self._brightnesses)

    def _variance(self, mean: np.ndarray) -> np.ndarray:
        return _extended(np.maximum(mean, self.means[0]), self.means, self.variances)

    @cached_property
    def _brightnesses(self) -> np.ndarray:
        """The brightnesses at which the transform is tabulated."""
        arguments = np.linspace(0, np.arcsinh(_TABLE_REACH / _FINEST_STEP), _TABLE_SIZE)
        return self.means[0] + np.ptp(self.means) * _FINEST_STEP * np.sinh(arguments)

    @cached_property
    def _slopes(self) -> np.ndarray:
        """v′, over one standard deviation upwards, so that f has no kinks."""
        means = self._brightnesses
        variances = self._variance(means)
        step = np.sqrt(variances) + np.ptp(self.means) * _FINEST_STEP
        return (self._variance(means + step) - variances) / step

    @cached_property
    def _transform(self) -> tuple[np.ndarray, np.ndarray]:
        """The table of f = ∫ dm / √(v + ⅜v′²)."""
        means = self._brightnesses
        widths = np.sqrt(self._variance(means) + _ANSCOMBE * self._slopes**2)
        return means, cumulative_trapezoid(1 / widths, means, initial=0)

    @cached_property
    def _expectations(self) -> np.ndarray:
        """E f(y) for y = m + g·(n − λ), where n is a Poisson count of mean λ = v/g², and g = v′.

        That has the right variance and skew, is exact for counts, and is normal as g goes to 0.
        """
        means = self._brightnesses
        variances = self._variance(means)
        gains = np.maximum(self._slopes, np.sqrt(variances / _NORMAL_COUNT))
        rates = variances / gains**2

        counts = np.arange(_MOST_COUNTS)[:, None]
        probabilities = np.exp(xlogy(counts, rates) - rates - gammaln(counts + 1))
        values = self.whiten(means + gains * (counts - rates))
        expectations = (probabilities * values).sum(axis=0)
        return np.maximum.accumulate(expectations)  # it must rise, to be inverted


def _extended(x: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate linearly, and go straight on beyond both ends."""
    x = np.asarray(x, float)
    result = np.interp(x, nodes, values)
    for end, inner, beyond in ((0, 1, x < nodes[0]), (-1, -2, x > nodes[-1])):
        slope = (values[end] - values[inner]) / (nodes[end] - nodes[inner])
        result[beyond] += slope * (x[beyond] - nodes[end])
    return result
