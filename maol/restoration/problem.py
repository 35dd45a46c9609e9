"""The paper's inverse problem, min ½‖Φx − y‖² + R(x), as a pymanopt Problem."""

from typing import NamedTuple

import numpy as np
from pymanopt.manifolds import ComplexEuclidean, Euclidean

from manifolds import FusedProblem, dot
from maol.measurements import Measurement
from maol.prior.base import Energy, Regularizer

_BLOCK = 2**18  # values that are scaled at a time


def on_images(
    prior: Regularizer,
    level: float,
    weight: float,
    phi: Measurement,
    like: np.ndarray,
    backend: str = "numba",
) -> Energy:
    """Return weight · R(x / level), summed over the images in an x near `like`."""
    images = phi.images(like)
    prepared = prior.prepare(images[0], level, weight, backend)
    energies = [on_both_parts(prepared, image, phi.smooth_phase(image)) for image in images]
    if images.shape[1:] == like.shape:
        return energies[0]

    def summed(point: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = 0.0, np.empty_like(point)
        for number, (energy, image) in enumerate(zip(energies, phi.images(point), strict=True)):
            value, phi.images(gradient)[number] = energy(image)
            cost += value
        return cost, gradient

    return summed


def on_both_parts(energy: Energy, like: np.ndarray, phase: np.ndarray | None) -> Energy:
    """Extend R to complex images: turned back by `phase`, the real and imaginary part count."""
    if not np.iscomplexobj(like):
        return energy

    back = None if phase is None else phase.conj()

    def both_parts(image: np.ndarray) -> tuple[float, np.ndarray]:
        image = image if back is None else image * back
        gradient = np.empty_like(image)
        real, gradient.real = energy(image.real)
        imaginary, gradient.imag = energy(image.imag)
        if phase is not None:
            gradient *= phase
        return real + imaginary, gradient

    return both_parts


class Data(NamedTuple):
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
        y = self.values.reshape(np.shape(predicted))
        if self.unit == 1:
            return predicted - y
        ours = phi.verified and predicted.flags.owndata and predicted is not image
        residual = np.array(
            predicted, np.result_type(predicted, y), order="C", copy=not ours or None
        )
        flat, values = residual.reshape(-1), y.reshape(-1)
        for start in range(0, y.size, _BLOCK):
            flat[start : start + _BLOCK] -= values[start : start + _BLOCK] / self.unit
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
    """
    residual = Data(y, unit).residual(phi, anchor)
    misfit = dot(residual, residual) / (2 * gain)
    pull = cast_as(phi.adjoint(residual), anchor) / gain if misfit else None

    def cost_and_gradient(image: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = energy(image)
        change = image - anchor
        slope = cast_as(phi.normal(change), anchor)
        slope = slope if gain == 1 else slope / gain
        cost += misfit + dot(change, slope) / 2
        gradient += slope
        if pull is not None:
            cost += dot(change, pull)
            gradient += pull
        return cost, gradient

    space = ComplexEuclidean if np.iscomplexobj(anchor) else Euclidean
    return FusedProblem(space(*anchor.shape), cost_and_gradient)


def cast_as(image: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the image in the other's dtype."""
    return np.asarray(image if np.iscomplexobj(other) else image.real, other.dtype)
