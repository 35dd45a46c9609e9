"""What a restoration starts from: a rough image, and the scales of the data and of Φ."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maol.measurements.base import Measurement, in_double
from maol.measurements.foreign import with_tested_adjoint
from maol.prior.base import Task
from maol.typing import BoolArray
from maol.validation import as_array


@dataclass
class FirstGuess:
    """A rough solution of Φx = y.

    Attributes:
        y: The measurements, zero where none was taken. Those of many coils take far more memory
            than the image, so single precision stays single unless they are voxels.
        phi: Φ.
        image: The rough solution, in double precision.
        gain: The typical nonzero eigenvalue of ΦᴴΦ, which is 1 if Φ only selects.
        single: Whether y came in single precision, or less.
        noisy: True where y holds noise; None if it does wherever a measurement was taken.
    """

    y: np.ndarray
    phi: Measurement
    image: np.ndarray
    gain: float
    single: bool
    noisy: BoolArray | None = None

    @property
    def order(self) -> int:
        """The number of axes of the images that the prior sees."""
        return self.phi.images(self.image).ndim - 1

    def task(self, sigma: float, denoising: bool, continuation: bool) -> Task:
        """Return what a prior needs in order to choose its stages, for noise of `sigma` in y."""
        with np.errstate(over="ignore"):  # denoising copes with any outlier, and needs no spread
            spread = float(self.image.std())
        return Task(
            noise=sigma / math.sqrt(self.gain),
            spread=spread,
            gain=self.gain,
            effort=self.phi.effort,
            denoising=denoising,
            continuation=continuation,
        )

    def conditioned(self, sigma: float | None) -> "tuple[FirstGuess, float | None]":
        """Go over to the form of the problem that is best to solve, such as whitened coils.

        Returns:
            The guess in that form; and σ in that form, if it was given or if the data show it.
        """
        phi, y, sigma = self.phi.conditioned(self.y, sigma)
        if phi is self.phi:
            return self, sigma
        image, gain = phi.first_guess(y)
        return FirstGuess(y, phi, in_double(image), gain, self.single), sigma


def first_guess(y: ArrayLike, phi: Measurement) -> FirstGuess:
    """Check y and the adjoint of Φ, and ask Φ for a rough image."""
    measured = _zero_where_not_taken(np.asarray(y), phi.taken())
    measured = as_array(measured, "y")

    precision = np.result_type(measured, np.float32)
    single = precision in (np.float32, np.complex64)
    if single and not phi.voxelwise:
        measured = np.ascontiguousarray(measured, precision)
    else:
        measured = in_double(measured)

    phi = with_tested_adjoint(phi, measured)
    image, gain = phi.first_guess(measured)
    return FirstGuess(measured, phi, in_double(image), gain, single)


def _zero_where_not_taken(y: np.ndarray, taken: BoolArray | None) -> np.ndarray:
    """What was not measured may hold anything, even NaN. y is copied only if it must change."""
    if taken is None:
        return y
    fits = y.shape[-taken.ndim :] == taken.shape  # if not, Φ refuses y with a clear message
    if fits and y.any(where=~taken):
        return np.where(taken, y, 0)
    return y
