"""The kinds of case, each with its own way to score an estimate."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import PEAK

# Keyword arguments of `maol.denoise`, each of its own type.
Hints = dict[str, Any]
# Called as restore(noisy, **hints).
Restore = Callable[..., np.ndarray]


def decibels(power_ratio: float) -> float:
    """Return 10 log₁₀ of a ratio of powers."""
    return float(10 * np.log10(power_ratio))


@dataclass(frozen=True, eq=False)
class Case:
    """An input with a clean reference, scored by PSNR.

    Attributes:
        name: Cases that share a name are reported as their mean.
        noisy: What the method is given.
        truth: What its result is scored against.
        hints: What a user knows without measuring anything, as arguments of `maol.denoise`.
    """

    name: str
    noisy: np.ndarray
    truth: np.ndarray
    hints: Hints = field(default_factory=dict)

    def score(self, estimate: np.ndarray) -> float:
        """Return the PSNR in dB over all voxels, with a peak of 255."""
        return decibels(PEAK**2 / np.mean((estimate - self.truth) ** 2))


@dataclass(frozen=True, eq=False, kw_only=True)
class Acquisition(Case):
    """A real acquisition, whose reference holds noise of its own.

    Attributes:
        mask: The voxels that are scored.
        repeats: How many acquisitions made `noisy` and `truth` together, if `noisy` is one of them
            and `truth` the mean of the others. By default the reference's noise stays in the score.
    """

    mask: np.ndarray
    repeats: float = np.inf

    def score(self, estimate: np.ndarray) -> float:
        """Return the gain in dB over `noisy`, with the reference's own noise taken out.

        Of n acquisitions with variance v, one differs from the mean of the others by v·n/(n − 1)
        in the mean square. The mean's own part of that, v/(n − 1), is one n-th.
        """
        error_before = self._squared_error(self.noisy)
        error_after = self._squared_error(estimate)
        reference_noise = error_before / self.repeats
        return decibels((error_before - reference_noise) / (error_after - reference_noise))

    def _squared_error(self, image: np.ndarray) -> float:
        return np.mean(abs(image - self.truth)[self.mask] ** 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan(Case):
    """Undersampled k-space with its coils first, and a magnitude image as its reference.

    Attributes:
        mask: The pixels inside the object, which are scored.
    """

    mask: np.ndarray

    def at_best_scale(self, estimate: np.ndarray) -> np.ndarray:
        """Return the magnitude, times the factor that fits the reference best inside the object.

        Coil maps fix an image only up to a factor, which programs choose differently.
        """
        magnitude = abs(estimate).squeeze().astype(float)
        inside = magnitude[self.mask]
        return magnitude * (inside @ self.truth[self.mask] / (inside @ inside))

    def score(self, estimate: np.ndarray) -> float:
        """Return the PSNR in dB inside the object, at the best scale, with the reference's peak."""
        error = (self.at_best_scale(estimate) - self.truth)[self.mask]
        return decibels(self.truth.max() ** 2 / np.mean(error**2))


@dataclass(frozen=True, eq=False, kw_only=True)
class Activation(Case):
    """A still series, in which a few voxels follow one time course.

    Attributes:
        mask: The active voxels.
    """

    mask: np.ndarray

    def score(self, estimate: np.ndarray) -> float:
        """Return the share of the time course that survives: its mean regression coefficient."""
        one_voxel = self.truth[self.mask][0]
        course = one_voxel - one_voxel.mean()
        return float(np.mean(estimate[self.mask] @ course) / (course @ course))
