"""What a restoration starts from: a rough image, and the scales of the data and of Φ."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maol.measurements.base import Measurement, in_double
from maol.measurements.foreign import with_tested_adjoint
from maol.prior.base import Task
from maol.restoration.problem import Data
from maol.validation import as_array

_REACH = 1e6  # in units of the noise; float32 cannot resolve the noise on values beyond this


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
        noisy: True where y holds noise, if it does not wherever a measurement was taken.
    """

    y: np.ndarray
    phi: Measurement
    image: np.ndarray
    gain: float
    single: bool
    noisy: np.ndarray | None = None

    @property
    def order(self) -> int:
        """The number of axes of the images that the prior sees."""
        return self.phi.images(self.image).ndim - 1

    def task(self, sigma: float, denoising: bool, continuation: bool) -> Task:
        """What a prior needs in order to choose its stages, for noise of `sigma` in y."""
        with np.errstate(over="ignore"):  # denoising copes with any outlier, and needs no spread
            spread = float(self.image.std())
        noise = sigma / math.sqrt(self.gain)
        return Task(noise, spread, self.gain, self.phi.effort, denoising, continuation)

    def conditioned(self, sigma: float | None) -> "tuple[FirstGuess, float | None]":
        """The guess for the form of the problem that Φ prefers, and σ if it is given or shows."""
        phi, y, sigma = self.phi.conditioned(self.y, sigma)
        if phi is self.phi:
            return self, sigma
        image, gain = phi.first_guess(y)
        return FirstGuess(y, phi, in_double(image), gain, self.single), sigma

    def normalised(
        self, unit: float, keep_offset: bool
    ) -> tuple[np.ndarray, Data, Callable[[np.ndarray], np.ndarray]]:
        """The image in float32 and y, both in multiples of `unit`; and the way back for a solution.

        Voxel data also lose their offset and have outliers clipped. A solution is applied as a
        change to the unrounded image, which brings both back.
        """
        image, voxelwise = self.image, self.phi.voxelwise
        if voxelwise and not keep_offset:
            sample = image.ravel()[:: max(1, image.size // 1000)]
            image = image - np.sort(sample)[len(sample) // 2]
        image = image / unit
        if voxelwise:
            parts = image.view(float)
            np.clip(parts, -_REACH, _REACH, out=parts)
        start = image.astype(np.complex64 if np.iscomplexobj(image) else np.float32)

        def restore(solution: np.ndarray) -> np.ndarray:
            restored = np.multiply(solution - start, unit, dtype=self.image.dtype)
            restored += self.image
            return self.phi.combined(restored.astype(start.dtype) if self.single else restored)

        return start, Data(self.phi.forward(start)) if voxelwise else Data(self.y, unit), restore


def first_guess(y: ArrayLike, phi: Measurement) -> FirstGuess:
    """Check y and the adjoint of Φ, and ask Φ for a rough image."""
    y, taken = np.asarray(y), phi.taken()
    if taken is not None and y.shape[-taken.ndim :] == taken.shape and y.any(where=~taken):
        y = np.where(taken, y, 0)  # what was not measured may hold anything
    y = as_array(y, "y")
    precision = np.result_type(y, np.float32)
    single = precision in (np.float32, np.complex64)
    y = np.ascontiguousarray(y, precision) if single and not phi.voxelwise else in_double(y)
    phi = with_tested_adjoint(phi, y)
    image, gain = phi.first_guess(y)
    return FirstGuess(y, phi, in_double(image), gain, single)
