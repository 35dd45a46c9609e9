"""Matrices of fixed rank, which are held as their factors."""

import numpy as np

from ..vectors import Point, Vector, dot
from .arrays import ArrayGeometry, shaped_like
from .base import Geometry
from .orthonormal import has_orthonormal_columns


class Factor(ArrayGeometry):
    """Positive semidefinite matrices YYᴴ, held as the factor Y.

    Y and YQ are the same point for a unitary Q. pymanopt's projection solves a Lyapunov equation to
    remove the part of a vector that only changes Q. The gradient of a cost of YYᴴ has no such part,
    so nothing is projected here.
    """

    def contains(self, point: np.ndarray) -> bool:
        """Whether Y has full rank."""
        rank = np.linalg.matrix_rank(point)
        return bool(rank == min(point.shape))

    def _end_of_step(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """Y + V."""
        return point + vector


class SingularTriple(Geometry):
    """Matrices U·diag(s)·Vᵀ of fixed rank, held as (U, s, Vᵀ).

    A tangent vector is a triple (Uₚ, M, Vₚ), which stands for UMVᵀ + UₚVᵀ + UVₚᵀ. Steps and
    transports are the manifold's own.
    """

    def inner_product(self, point: Point, a: Vector, b: Vector) -> float:
        """The sum of the three parts' dot products, since the three terms are orthogonal."""
        return sum(map(dot, a, b))

    def riemannian_gradient(self, point: Point, euclidean_gradient: Vector) -> Vector:
        """The manifold's conversion of the gradients by U, s and Vᵀ, once their shapes are checked.

        It divides by sᵢ² − sⱼ², so it is not finite where two singular values are equal.
        """
        gradients = list(map(shaped_like, point, euclidean_gradient))
        with np.errstate(all="ignore"):
            return super().riemannian_gradient(point, gradients)

    def contains(self, point: Point) -> bool:
        """Whether UᵀU = I, VᵀV = I and s > 0."""
        u, singular_values, vt = point
        return (
            has_orthonormal_columns(u)
            and has_orthonormal_columns(vt.T)
            and bool(singular_values.min() > 0)
        )
