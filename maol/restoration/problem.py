"""The paper's inverse problem, min ½‖Φx − y‖² + R(x), as a pymanopt Problem."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from pymanopt.manifolds import ComplexEuclidean, Euclidean

from manifolds import FusedProblem
from manifolds.vectors import dot

from ..kernels import MAX_ORDER, VolumeKernel
from ..kernels.volume_reference import numpy_energy
from ..measurements.fourier import Measurement
from ..operator import SeparableOperator
from ..prior.term import Term
from ..prior.tuned import NU, WEIGHT, Prior, paper_term
from ..validation import as_number

Energy = Callable[[np.ndarray], tuple[float, np.ndarray]]


def weighted_terms(
    prior: SeparableOperator | Prior,
    level: float,
    weight: float,
    lam: float | None = None,
    normalizer: float | None = None,
    nu: float | None = None,
) -> list[Term]:
    """The terms of weight · R(x / level); or of the paper's (λ/M) Σ g, if λ or ν is given."""
    if lam is None and normalizer is not None:
        raise ValueError("normalizer is the M that divides lam; give lam too")
    if lam is None and nu is None:
        terms = prior.terms if isinstance(prior, Prior) else [paper_term(prior)]
        return [term.scaled(level, weight) for term in terms]
    if isinstance(prior, Prior):
        raise ValueError("lam and nu need a SeparableOperator as prior; a tuned one has its own")
    lam = WEIGHT * weight if lam is None else as_number(lam, "lam")
    nu = NU / level**2 if nu is None else as_number(nu, "nu", positive=True)
    normalizer = math.prod(prior.rows) if normalizer is None else normalizer
    ratio = lam / as_number(normalizer, "normalizer", positive=True)
    return [Term(prior.factors, np.array(ratio), np.array(nu))]


def prior_energy(
    terms: Sequence[Term], like: np.ndarray, backend: str, phase: np.ndarray | None = None
) -> Energy:
    """R and its gradient on images of the shape and dtype of `like`.

    A complex image is turned back by `phase`; then R counts its real and its imaginary part.
    """
    energy: Energy = partial(numpy_energy, terms)
    if backend == "numba" and like.ndim <= MAX_ORDER:
        energy = VolumeKernel(terms, like.shape, like.real.dtype)
    if not np.iscomplexobj(like):
        return energy

    def both_parts(image: np.ndarray) -> tuple[float, np.ndarray]:
        image = image if phase is None else image * phase.conj()
        gradient = np.empty_like(like)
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
