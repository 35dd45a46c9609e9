"""The paper's inverse problem, min ½‖Φx − y‖² + R(x), as a pymanopt Problem."""

import numpy as np
from pymanopt.manifolds import ComplexEuclidean, Euclidean

from manifolds import FusedProblem
from manifolds.vectors import dot

from ..measurements import Measurement
from ..prior.base import Energy


def on_both_parts(energy: Energy, like: np.ndarray, phase: np.ndarray | None) -> Energy:
    """Extend R to complex images: turned back by `phase`, the real and imaginary part count."""
    if not np.iscomplexobj(like):
        return energy

    def both_parts(image: np.ndarray) -> tuple[float, np.ndarray]:
        image = image if phase is None else image * phase.conj()
        gradient = np.empty_like(image)
        real, gradient.real = energy(image.real)
        imaginary, gradient.imag = energy(image.imag)
        return real + imaginary, gradient if phase is None else gradient * phase

    return both_parts


def inverse_problem(
    y: np.ndarray, phi: Measurement, energy: Energy, anchor: np.ndarray, gain: float = 1.0
) -> FusedProblem:
    """The Problem (½‖Φx − y‖²) / gain + R(x), on images of the shape and dtype of `anchor`.

    The misfit is expanded about the anchor x₀, a rough solution: with d = x − x₀ it is
    ½‖Φx₀ − y‖² + ⟨d, Φᴴ(Φx₀ − y) + ½ΦᴴΦd⟩. That needs ΦᴴΦ alone, and loses no digits in float32.
    """
    predicted = phi.forward(anchor)
    if np.size(predicted) != y.size:
        raise ValueError(f"y has shape {y.shape}, but phi measures {np.shape(predicted)}")
    residual = predicted - y.reshape(predicted.shape)
    misfit = float(np.sum(np.abs(residual) ** 2, dtype=float)) / (2 * gain)
    pull = _cast(phi.adjoint(residual), anchor) / gain if misfit else None

    def cost_and_gradient(image: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = energy(image)
        change = image - anchor
        slope = _cast(phi.normal(change), anchor)
        slope = slope if gain == 1 else slope / gain
        cost += misfit + dot(change, slope) / 2
        gradient += slope
        if pull is not None:
            cost += dot(change, pull)
            gradient += pull
        return cost, gradient

    space = ComplexEuclidean if np.iscomplexobj(anchor) else Euclidean
    return FusedProblem(space(*anchor.shape), cost_and_gradient)


def _cast(image: np.ndarray, like: np.ndarray) -> np.ndarray:
    return np.asarray(image if np.iscomplexobj(like) else image.real, like.dtype)
