"""What a reconstruction starts from: a rough image, and the scales of the data and of Φ."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from manifolds.vectors import dot

from ..measurements.coils import coil_noise
from ..measurements.fourier import FourierSampling, Identity, Measurement, VoxelMask
from ..validation import as_array

_REACH = 1e6  # in units of the noise; float32 cannot resolve the noise on values beyond this
PHASE_BLUR = 3.0  # voxels


@dataclass
class FirstGuess:
    """A rough solution of Φx = y.

    Attributes:
        y: The measurements, zero where none was taken.
        phi: Φ.
        image: The rough solution, in double precision.
        gain: The typical nonzero eigenvalue of ΦᴴΦ, which is 1 if Φ only selects.
        single: Whether y came in single precision, or less.
    """

    y: np.ndarray
    phi: Measurement
    image: np.ndarray
    gain: float
    single: bool

    @property
    def voxelwise(self) -> bool:
        """Whether y holds the voxels themselves."""
        return isinstance(self.phi, Identity | VoxelMask)

    @property
    def complete(self) -> bool:
        """Whether y holds every voxel."""
        return bool(self.voxelwise and np.all(getattr(self.phi, "known", True)))

    @cached_property
    def spread(self) -> float:
        """The contrast of the image: its standard deviation."""
        return float(self.image.std())

    def shown_noise(self) -> float:
        """The σ that several coils show by their disagreement; 0 for other data."""
        phi = self.phi
        if not isinstance(phi, FourierSampling) or phi.coil_maps is None or len(self.y) == 1:
            return 0.0
        sigma = coil_noise(self.y, np.broadcast_to(phi.mask, phi.shape), phi.axes)
        logging.getLogger("maol").info("sigma is about %.3g", sigma)
        return sigma

    def normalised(
        self, unit: float, keep_offset: bool
    ) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The image in float32 and y, both in multiples of `unit`; and the way back for a solution.

        Voxel data also lose their offset and have outliers clipped. A solution is applied as a
        change to the unrounded image, which brings both back.
        """
        image = self.image
        if self.voxelwise and not keep_offset:
            sample = image.ravel()[:: max(1, image.size // 1000)]
            image = image - np.sort(sample)[len(sample) // 2]
        image = image / unit
        if self.voxelwise:
            parts = image.view(float)
            np.clip(parts, -_REACH, _REACH, out=parts)
        start = image.astype(np.complex64 if np.iscomplexobj(image) else np.float32)

        def restore(solution: np.ndarray) -> np.ndarray:
            restored = np.multiply(solution - start, unit, dtype=self.image.dtype)
            restored += self.image
            return restored.astype(start.dtype) if self.single else restored

        return start, self.phi.forward(start) if self.voxelwise else self.y / unit, restore


def first_guess(y: ArrayLike, phi: Measurement) -> FirstGuess:
    """Check y, and take the multiple of Φᴴy that fits it best; fill gaps from their neighbours."""
    y = np.asarray(y)
    mask = phi.mask if isinstance(phi, FourierSampling) else getattr(phi, "known", None)
    if mask is not None and y.shape[-mask.ndim :] == phi.shape:
        y = np.where(mask, y, 0)  # what was not measured may hold anything
    y = as_array(y, "y")
    single = np.result_type(y, np.float32) in (np.float32, np.complex64)
    y = _double(y)
    image = _double(phi.adjoint(y))
    if isinstance(phi, Identity):
        return FirstGuess(y, phi, image, 1.0, single)
    if isinstance(phi, VoxelMask):
        return FirstGuess(y, phi, _fill(image, phi.known), 1.0, single)

    probe = np.random.default_rng(0).standard_normal(image.shape).astype(image.dtype)
    response = _double(phi.normal(probe))
    if not dot(probe, response) > 0:
        raise ValueError("phi measures nothing, or its adjoint is wrong: ⟨x, ΦᴴΦx⟩ is not positive")
    if image.any():
        image = image * (dot(image, image) / dot(image, _double(phi.normal(image))))
    return FirstGuess(y, phi, image, dot(response, response) / dot(probe, response), single)


def smooth_phase(image: np.ndarray, guess: FirstGuess) -> np.ndarray | None:
    """The slowly varying phase of a complex scanner image, as numbers of modulus 1.

    Without it the image is nearly real, and so far sparser. Voxel data keep their phase, so that
    denoising commutes with adding an offset.
    """
    if guess.voxelwise or not np.iscomplexobj(image):
        return None
    from scipy.ndimage import gaussian_filter

    return np.exp(1j * np.angle(gaussian_filter(image, PHASE_BLUR))).astype(image.dtype)


def _fill(image: np.ndarray, known: np.ndarray) -> np.ndarray:
    if not known.any():
        raise ValueError("phi marks every voxel as missing, so there is nothing to go by")
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(~known, return_distances=False, return_indices=True)
    return image[tuple(nearest)]


def _double(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, complex if np.iscomplexobj(array) else float)
