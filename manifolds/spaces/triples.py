"""The calculus of matrices X = U·S·Vᵀ of fixed rank, held as triples (U, s, Vᵀ) with S = diag(s).

A tangent vector Ẋ has two forms. Its `Parts` are those of Vandereycken, "Low-rank matrix completion
by Riemannian optimization" (2013), in which the metric is the dot product. Its velocities
(U̇, ṡ, V̇ᵀ) say how fast each factor changes, which is the form that a cost of the factors needs.

A derivative of the cost has two forms too: a full or sparse matrix, or a triple of derivatives by
the three factors. No function here forms a matrix of the size of X.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..matrices import Matrix, hermitian, outside_span, skew
from .bases import alignment, checked_derivative, least_singular_value, require_same_form

# A point (U, s, Vᵀ), or velocities or derivatives of the same three shapes.
Triple: TypeAlias = Sequence[np.ndarray]


class Parts(NamedTuple):
    """The tangent vector UₚVᵀ + UMVᵀ + UVₚᵀ, where UᵀUₚ = 0 and VᵀVₚ = 0."""

    up: np.ndarray
    middle: np.ndarray
    vp: np.ndarray


@dataclasses.dataclass(frozen=True)
class Outer:
    """The matrix L·Rᵀ, which is never multiplied out."""

    left: np.ndarray
    right: np.ndarray

    @property
    def T(self) -> "Outer":
        return Outer(self.right, self.left)

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        return self.left @ (self.right.T @ columns)


class _TurnRates(NamedTuple):
    """The factors, entry by entry, that take the off-diagonal part of M to UᵀU̇ and V̇ᵀV."""

    of_skew: np.ndarray  # the same on both sides
    of_symmetric_left: np.ndarray
    of_symmetric_right: np.ndarray


def embed(point: Triple, parts: Triple) -> Outer:
    """The tangent vector as a matrix, [UM + Uₚ, U]·[V, Vₚ]ᵀ."""
    u, _, vt = point
    up, middle, vp = parts
    left = np.hstack([u @ middle + up, u])
    right = np.hstack([vt.T, vp])
    return Outer(left, right)


def project(point: Triple, matrix: Matrix) -> Parts:
    """The tangent part of a matrix Z: M = UᵀZV, Uₚ = ZV − UM and Vₚ = ZᵀU − VMᵀ."""
    u, _, vt = point
    times_v = matrix @ vt.T
    times_u = matrix.T @ u
    middle = u.T @ times_v
    return Parts(times_v - u @ middle, middle, times_u - vt.T @ middle.T)


def retract(point: Triple, parts: Triple) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The truncated SVD of X + Ẋ, which is the nearest matrix of the same rank.

    The sum is [U, Uₚ]·[[S + M, I], [I, 0]]·[V, Vₚ]ᵀ. Each outer factor is orthonormalized as a
    whole. Doing so for Uₚ alone would fail where Uₚ loses rank, since the columns that a QR
    factorization then makes up need not be orthogonal to U.
    """
    u, s, vt = point
    up, middle, vp = parts
    rank = len(s)
    left_basis, left_weights = np.linalg.qr(np.hstack([u, up]))
    right_basis, right_weights = np.linalg.qr(np.hstack([vt.T, vp]))

    core = np.zeros((2 * rank, 2 * rank), s.dtype)
    core[:rank, :rank] = np.diag(s) + middle
    core[:rank, rank:] = np.eye(rank)
    core[rank:, :rank] = np.eye(rank)
    left, values, right = np.linalg.svd(left_weights @ core @ right_weights.T)

    floor = least_singular_value(values[0], values.dtype)
    return (
        left_basis @ left[:, :rank],
        np.maximum(values[:rank], floor),
        right[:rank] @ right_basis.T,
    )


def to_velocities(point: Triple, parts: Triple) -> list[np.ndarray]:
    """Velocities of the factors that give this tangent vector; see `_turn_rates`."""
    u, s, vt = point
    up, middle, vp = parts
    rates = _turn_rates(s)
    common_turn = skew(middle) * rates.of_skew
    symmetric = hermitian(middle)
    left_turn = common_turn + symmetric * rates.of_symmetric_left
    right_turn = common_turn + symmetric * rates.of_symmetric_right
    return [
        u @ left_turn + up / s,
        middle.diagonal().copy(),
        right_turn @ vt + (vp / s).T,
    ]


def from_velocities(point: Triple, velocities: Triple) -> Parts:
    """The parts of Ẋ = U̇·S·Vᵀ + U·Ṡ·Vᵀ + U·S·V̇ᵀ."""
    u, s, vt = point
    du, ds, dvt = velocities
    left = du * s
    right = dvt.T * s
    left_overlap = u.T @ left
    right_overlap = vt @ right
    middle = left_overlap + np.diag(ds) + right_overlap.T
    return Parts(left - u @ left_overlap, middle, right - vt.T @ right_overlap)


def gradient(point: Triple, derivative: Matrix | Triple) -> Parts:
    """The Riemannian gradient, from the cost's derivative by the matrix or by the factors."""
    derivative = checked(point, derivative)
    if isinstance(derivative, list):
        return _from_factor_derivatives(point, derivative)
    return project(point, derivative)


def hessian(
    point: Triple, first: Matrix | Triple, second: Matrix | Triple, velocities: Triple
) -> Parts:
    """The Riemannian Hessian times a tangent vector.

    Args:
        point: The triple.
        first: The cost's derivative by the matrix or by the factors.
        second: The rate at which `first` changes along the velocities.
        velocities: The vector, as `to_velocities` gives it.
    """
    first = checked(point, first)
    second = checked(point, second)
    require_same_form(first, second)
    if isinstance(first, list):
        return _hessian_from_factors(point, first, second, velocities)
    return _hessian_from_matrices(point, first, second, from_velocities(point, velocities))


def checked(point: Triple, derivative: Matrix | Triple) -> Matrix | list[np.ndarray]:
    """A user's derivative as a list of three arrays or a matrix, or an error if it is neither."""
    u, _, vt = point
    return checked_derivative(point, (len(u), vt.shape[1]), derivative)


def to_coordinates(point: Triple, parts: Triple) -> np.ndarray:
    """The entries of the parts, with U and V turned by their `alignment`."""
    u, _, vt = point
    up, middle, vp = parts
    left_turn = alignment(u)
    right_turn = alignment(vt.T)
    turned = [up @ right_turn, left_turn.T @ middle @ right_turn, vp @ left_turn]
    return np.concatenate(turned, axis=None)


def from_coordinates(point: Triple, coordinates: np.ndarray) -> Parts:
    """The inverse of `to_coordinates`, which drops whatever is not tangent."""
    u, s, vt = point
    rank = len(s)
    rows = coordinates.astype(u.dtype, copy=False).reshape(-1, rank)
    up, middle, vp = np.split(rows, [len(u), len(u) + rank])
    left_turn = alignment(u)
    right_turn = alignment(vt.T)
    return Parts(
        outside_span(u, up @ right_turn.T),
        left_turn @ middle @ right_turn.T,
        outside_span(vt.T, vp @ left_turn.T),
    )


def coordinate_count(point: Triple) -> int:
    """The number of entries in the parts."""
    u, s, vt = point
    return u.size + s.size**2 + vt.size


def _turn_rates(s: np.ndarray) -> _TurnRates:
    """Solve Mᵢⱼ = Aᵢⱼ·sⱼ + sᵢ·Bᵢⱼ for A = UᵀU̇ and B = V̇ᵀV, off the diagonal.

    U and V stay orthonormal if A and B are skew. Then the skew part of M is divided by sᵢ + sⱼ, and
    its symmetric part by ±(sⱼ − sᵢ). Where two values are nearly equal, the symmetric part is
    divided by their sum too. That gives the same Ẋ, by velocities that leave the orthonormal
    matrices. The change comes at a relative gap of ∛ε, since a Hessian loses ε / gap².
    """
    sums = s + s[:, np.newaxis]
    gaps = s - s[:, np.newaxis]
    least_relative_gap = float(np.finfo(s.dtype).eps) ** (1 / 3)
    is_apart = np.abs(gaps) > least_relative_gap * sums
    rates = _TurnRates(
        1 / sums,
        1 / np.where(is_apart, gaps, sums),
        1 / np.where(is_apart, -gaps, sums),
    )
    for rate in rates:
        np.fill_diagonal(rate, 0)  # the diagonal of M is ṡ
    return rates


def _from_factor_derivatives(point: Triple, derivatives: Triple) -> Parts:
    """The adjoint of `to_velocities`, which takes derivatives by the factors to the gradient."""
    u, s, vt = point
    by_u, by_s, by_vt = derivatives
    rates = _turn_rates(s)
    left = u.T @ by_u
    right = by_vt @ vt.T
    skew_part = skew((left + right) * rates.of_skew)
    symmetric_part = hermitian(left * rates.of_symmetric_left + right * rates.of_symmetric_right)
    return Parts(
        (by_u - u @ left) / s,
        skew_part + symmetric_part + np.diag(by_s),
        (by_vt - right @ vt).T / s,
    )


def _hessian_from_matrices(point: Triple, first: Matrix, second: Matrix, parts: Triple) -> Parts:
    """The tangent part of Ġ, plus the curvature terms (I − UUᵀ)·GVₚS⁻¹ and (I − VVᵀ)·GᵀUₚS⁻¹."""
    u, s, vt = point
    up, _, vp = parts
    projected = project(point, second)
    return Parts(
        projected.up + outside_span(u, first @ vp) / s,
        projected.middle,
        projected.vp + outside_span(vt.T, first.T @ up) / s,
    )


def _hessian_from_factors(
    point: Triple, first: Triple, second: Triple, velocities: Triple
) -> Parts:
    """The Hessian of the cost of the factors, less two terms that the factorization adds to it.

    Let G be the Riemannian gradient as a matrix. By the chain rule it explains the derivatives
    (GVS, diag(UᵀGV), SUᵀG). One term is the rate at which these change with the factors while G
    stands still. What G leaves unexplained is (UP, 0, QVᵀ), where P and Q are the Lagrange
    multipliers of UᵀU = I and VᵀV = I. The other term is (U̇P, 0, QV̇ᵀ).
    """
    u, s, vt = point
    du, ds, dvt = velocities
    by_u, _, by_vt = first
    gradient_parts = _from_factor_derivatives(point, first)
    matrix = embed(point, gradient_parts)

    times_v = matrix @ vt.T
    times_u = matrix.T @ u
    times_dv = matrix @ dvt.T
    times_du = matrix.T @ du
    chain_u = times_dv * s + times_v * ds
    chain_s = np.sum(du * times_v + u * times_dv, axis=0)
    chain_v = times_du * s + times_u * ds

    left_multiplier = hermitian(u.T @ by_u - gradient_parts.middle * s)
    right_multiplier = hermitian(vt @ by_vt.T - gradient_parts.middle.T * s)
    corrected = [
        second[0] - chain_u - du @ left_multiplier,
        second[1] - chain_s,
        second[2] - chain_v.T - right_multiplier @ dvt,
    ]
    return _from_factor_derivatives(point, corrected)
