"""The penalties of the learning cost: the barriers h and r, and a user's own g.

Sparsity alone would make the m rows ωₖ of an m×n factor Ω all alike. So h grows without bound as Ω
loses rank, and r as two rows become parallel. Where a barrier is +∞ its gradient is NaN. A factor
with one column has nothing to learn, as its unit rows are ±1, and both its barriers are taken as 0.
"""

import math
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from scipy.linalg.lapack import dposv

from maol.typing import Penalty, Traced

# A pivot of ΩᵀΩ/m, or a 1 − ⟨ωₖ, ωₗ⟩², this small is a rounded zero. Chosen by hand, at some fifty
# times the precision of float64.
_BARRIER_ZERO = 1e-14


class Barrier(NamedTuple):
    """A barrier at one factor: its value, and its Euclidean gradient."""

    value: float
    gradient: np.ndarray


def rank_barrier(factor: np.ndarray) -> Barrier:
    """h = −log det(ΩᵀΩ/m)/(n log n), and ∇h = −2Ω(ΩᵀΩ)⁻¹/(n log n)."""
    m, n = factor.shape
    if n == 1:
        return Barrier(0.0, np.zeros_like(factor))

    # One Cholesky factorisation of ΩᵀΩ gives both its determinant and (ΩᵀΩ)⁻¹Ωᵀ.
    cholesky, pseudoinverse, failed = dposv(factor.T @ factor, factor.T)
    pivots = cholesky.diagonal() ** 2
    has_full_rank = not failed and pivots.min() > _BARRIER_ZERO * m
    if not has_full_rank:
        return Barrier(math.inf, np.full_like(factor, np.nan))

    log_determinant = float(np.log(pivots / m).sum())
    scale = -1 / (n * math.log(n))
    return Barrier(scale * log_determinant, 2 * scale * pseudoinverse.T)


def coherence_barrier(factor: np.ndarray) -> Barrier:
    """r = −Σₖ<ₗ log(1 − ⟨ωₖ, ωₗ⟩²), and ∇r = 2(C/(1 − C²))Ω.

    C is ΩΩᵀ with a zero diagonal, and the square and the fraction are taken entry by entry.
    """
    if factor.shape[1] == 1:
        return Barrier(0.0, np.zeros_like(factor))

    cosines = factor @ factor.T
    np.fill_diagonal(cosines, 0)
    squared_sines = 1 - cosines**2
    rows_are_apart = squared_sines.min() > _BARRIER_ZERO
    if not rows_are_apart:
        return Barrier(math.inf, np.full_like(factor, np.nan))

    value = -float(np.log(squared_sines).sum()) / 2  # the matrix holds each pair twice
    gradient = 2 * (cosines / squared_sines) @ factor
    return Barrier(value, gradient)


def penalty_terms(penalty: Penalty, coefficients: Traced) -> Traced:
    """Apply a user's g to the coefficients of many patches, which run along the first axis.

    A penalty that returns one number has summed over the patches too. It is called again with one
    patch at a time.
    """
    terms = penalty(coefficients)
    if anp.ndim(terms) == 0:
        return anp.stack([penalty(of_patch) for of_patch in coefficients])
    return terms
