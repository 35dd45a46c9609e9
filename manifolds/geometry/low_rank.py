"""Matrices of fixed rank, which are held as their factors."""

import copy

import numpy as np
from pymanopt.manifolds import FixedRankEmbedded

from ..spaces import triples
from ..vectors import Point, Vector, dot, rebuild
from .arrays import ArrayGeometry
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
    """pymanopt's matrices U·diag(s)·Vᵀ of fixed rank, whose tangent vectors are (Uₚ, M, Vₚ).

    Its retraction loses the orthonormal factors when the rank is too high, its gradient divides by
    zero at equal singular values, and it has no Hessian. All three come from spaces/triples.py.
    """

    has_coordinates = True

    def __init__(self, manifold: FixedRankEmbedded, geodesic: bool | None) -> None:
        # pymanopt's line searchers step by `geometry.manifold`, so it needs the retraction too.
        mended = copy.copy(manifold)
        mended.retraction = _retract_triple
        super().__init__(mended, geodesic)
        self._vector_class = type(manifold.zero_vector(None))

    def inner_product(self, point: Point, a: Vector, b: Vector) -> float:
        """The sum of the three parts' dot products, since the three terms are orthogonal."""
        return sum(map(dot, a, b))

    def transport(self, start: Point, end: Point, vector: Vector) -> Vector:
        """The projection onto the tangent space at `end`."""
        matrix = triples.embed(start, vector)
        return self._vector_class(*triples.project(end, matrix))

    @np.errstate(all="ignore")  # a gradient that overflows rejects its step
    def riemannian_gradient(self, point: Point, euclidean_gradient: Vector) -> Vector:
        """The gradient, from derivatives by the three factors or by the matrix."""
        return self._vector_class(*triples.gradient(point, euclidean_gradient))

    def embedding(self, point: Point, vector: Vector) -> Vector:
        """The velocities of the three factors."""
        return triples.to_velocities(point, vector)

    def riemannian_hessian(
        self, point: Point, euclidean_gradient: Vector, euclidean_hessian: Vector, vector: Vector
    ) -> Vector:
        velocities = triples.to_velocities(point, vector)
        parts = triples.hessian(point, euclidean_gradient, euclidean_hessian, velocities)
        return self._vector_class(*parts)

    def size(self, point: Point) -> float:
        """The Frobenius norm of the matrix."""
        _, singular_values, _ = point
        return float(np.linalg.norm(singular_values))

    def coordinates(self, point: Point, vector: Vector) -> np.ndarray:
        return triples.to_coordinates(point, vector)

    def vector(self, point: Point, coordinates: np.ndarray) -> Vector:
        return self._vector_class(*triples.from_coordinates(point, coordinates))

    def coordinate_count(self, point: Point) -> int:
        return triples.coordinate_count(point)

    def contains(self, point: Point) -> bool:
        """Whether UᵀU = I, VᵀV = I and s > 0."""
        u, singular_values, vt = point
        return (
            has_orthonormal_columns(u)
            and has_orthonormal_columns(vt.T)
            and bool(singular_values.min() > 0)
        )


def _retract_triple(point: Point, vector: Vector) -> Point:
    """The truncated SVD of X + V, in the container of the point."""
    return rebuild(type(point), triples.retract(point, vector))
