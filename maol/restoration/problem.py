"""The paper's inverse problem, min ½‖Φx − y‖² + R(x), as a pymanopt Problem."""

from typing import NamedTuple

import numpy as np
from pymanopt.manifolds import ComplexEuclidean, Euclidean

from manifolds import FusedProblem, dot
from maol.measurements import Measurement
from maol.prior.base import Energy, Regularizer

_SCALED_AT_ONCE = 2**18  # measurements; a budget of memory


class ScaledData(NamedTuple):
    """The measurements y = values / unit. A scan of many coils is too large to copy for that."""

    values: np.ndarray
    unit: float = 1.0

    def residual(self, phi: Measurement, image: np.ndarray) -> np.ndarray:
        """Return Φx − y as a new array, in the shape of Φx."""
        predicted = phi.forward(image)
        if np.size(predicted) != self.values.size:
            raise ValueError(
                f"y has shape {self.values.shape}, but phi measures {np.shape(predicted)}"
            )
        values = self.values.reshape(np.shape(predicted))
        if self.unit == 1:
            return predicted - values

        # Our own operators return a new array, whose memory can hold the residual.
        may_overwrite = phi.verified and predicted.flags.owndata and predicted is not image
        dtype = np.result_type(predicted, values)
        if may_overwrite:
            residual = np.asarray(predicted, dtype, order="C")
        else:
            residual = np.array(predicted, dtype, order="C")

        flat_residual = residual.reshape(-1)
        flat_values = values.reshape(-1)
        for start in range(0, values.size, _SCALED_AT_ONCE):
            block = slice(start, start + _SCALED_AT_ONCE)
            flat_residual[block] -= flat_values[block] / self.unit
        return residual


def inverse_problem(
    y: np.ndarray,
    phi: Measurement,
    energy: Energy,
    anchor: np.ndarray,
    gain: float = 1.0,
    unit: float = 1.0,
) -> FusedProblem:
    """The Problem ½‖Φx − y/unit‖² / gain + R(x), on images of the shape and dtype of `anchor`.

    The misfit is expanded about the anchor x₀, a rough solution: with d = x − x₀ it is
    ½‖Φx₀ − y‖² + ⟨d, Φᴴ(Φx₀ − y) + ½ΦᴴΦd⟩. That needs ΦᴴΦ alone, and loses no digits in float32.

    Args:
        y: The measurements.
        phi: Φ.
        energy: Returns R(x) and its gradient.
        anchor: x₀.
        gain: The typical nonzero eigenvalue of ΦᴴΦ. Dividing by it lets one weight of R suit Φ at
            any scale.
        unit: The size, in the units of y, of 1 in the image; see `WorkingUnits`.
    """
    residual = ScaledData(y, unit).residual(phi, anchor)
    anchor_misfit = dot(residual, residual) / (2 * gain)
    anchor_gradient = None  # in denoising it is zero, and would cost two passes over the image
    if anchor_misfit:
        anchor_gradient = cast_as(phi.adjoint(residual), anchor) / gain

    def cost_and_gradient(image: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = energy(image)
        change = image - anchor
        slope = cast_as(phi.normal(change), anchor)
        if gain != 1:
            slope = slope / gain
        cost += anchor_misfit + dot(change, slope) / 2
        gradient += slope
        if anchor_gradient is not None:
            cost += dot(change, anchor_gradient)
            gradient += anchor_gradient
        return cost, gradient

    space = ComplexEuclidean if np.iscomplexobj(anchor) else Euclidean
    return FusedProblem(space(*anchor.shape), cost_and_gradient)


def prior_energy(
    prior: Regularizer,
    level: float,
    weight: float,
    phi: Measurement,
    anchor: np.ndarray,
    backend: str = "numba",
) -> Energy:
    """Return the function weight · R(x / level), for points x near `anchor`.

    A prior knows one real image. But x may be complex, and may hold several images, one for each
    set of coil maps. R is then summed over all their real and imaginary parts.
    """
    images = phi.images(anchor)
    real_energy = prior.prepare(images[0], level, weight, backend)
    energies = []
    for image in images:
        if np.iscomplexobj(image):
            energies.append(_complex_energy(real_energy, phi.smooth_phase(image)))
        else:
            energies.append(real_energy)
    point_is_one_image = images.shape[1:] == anchor.shape
    if point_is_one_image:
        return energies[0]

    def summed(point: np.ndarray) -> tuple[float, np.ndarray]:
        total = 0.0
        gradient = np.empty_like(point)
        gradients = phi.images(gradient)
        for number, image in enumerate(phi.images(point)):
            cost, gradients[number] = energies[number](image)
            total += cost
        return total, gradient

    return summed


def _complex_energy(energy: Energy, phase: np.ndarray | None) -> Energy:
    """Extend R to complex images, as R(Re p̄x) + R(Im p̄x) for a fixed phase p; None means 1."""
    inverse_phase = None if phase is None else phase.conj()

    def both_parts(image: np.ndarray) -> tuple[float, np.ndarray]:
        if inverse_phase is not None:
            image = image * inverse_phase
        gradient = np.empty_like(image)
        real_cost, gradient.real = energy(image.real)
        imaginary_cost, gradient.imag = energy(image.imag)
        if phase is not None:
            gradient *= phase
        return real_cost + imaginary_cost, gradient

    return both_parts


def cast_as(image: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the image in the other's dtype; if that is real, its real part."""
    if not np.iscomplexobj(other):
        image = image.real
    return np.asarray(image, other.dtype)
