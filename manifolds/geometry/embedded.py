"""Manifolds that have the metric of the arrays around them."""

import math

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from ..oblique import TransposedOblique, row_dots
from ..vectors import Point, Vector, dot
from .base import ArrayGeometry, Geometry, adjoint, hermitian, is_close, shaped_like

# Below this value of 1 + cos θ, the short formula for transport on a sphere starts to lose digits.
_NEARLY_OPPOSITE = 0.1


class Flat(ArrayGeometry):
    """Real or complex Euclidean space, where points may be large and nothing is transported."""

    @np.errstate(over="ignore", invalid="ignore")  # a step that overflows is rejected by its cost
    def try_move(self, point: Point, vector: Vector, step: float = 1.0) -> Point:
        return point + vector if step == 1 else step * vector + point  # NumPy reuses the product

    def squares(self, point: Point, vector: Vector) -> np.ndarray:
        return np.abs(vector) ** 2

    def contains(self, point: Point) -> bool:
        return True


class LinearSubspace(ArrayGeometry):
    """Symmetric or skew-symmetric matrices."""

    def project(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        return self.manifold.projection(point, array)

    def contains(self, point: Point) -> bool:
        return is_close(self.project(point, point), point)

    def _end(self, point: Point, vector: Vector) -> Point:
        return point + vector


class Factor(ArrayGeometry):
    """The factor Y of YYᴴ. The gradient is horizontal by itself, so no Lyapunov equation is due."""

    def contains(self, point: Point) -> bool:
        return bool(np.linalg.matrix_rank(point) == min(point.shape))

    def _end(self, point: Point, vector: Vector) -> Point:
        return point + vector


class UnitNorm(ArrayGeometry):
    """One sphere, with parallel transport."""

    def project(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        return array - dot(point, array) * point

    def transport(self, start: Point, end: Point, vector: Vector) -> Vector:
        """v − ⟨b, v⟩·(a + b) / (1 + ⟨a, b⟩)."""
        nearness = 1 + dot(start, end)
        if nearness < _NEARLY_OPPOSITE:
            rows = (array.reshape(1, -1) for array in (start, end, vector))
            return TransposedOblique(1, end.size).transport(*rows).reshape(end.shape)
        return vector - dot(end, vector) / nearness * (start + end)

    def _end(self, point: Point, vector: Vector) -> Point:
        angle = math.sqrt(dot(vector, vector))
        if self._geodesic is False or angle == 0:
            end = point + vector
        else:
            end = math.cos(angle) * point + math.sin(angle) / angle * vector
        return end * (1 / math.sqrt(dot(end, end)))


class UnitNormInSubspace(UnitNorm):
    """A sphere within a subspace, out of which pymanopt's steps let rounding errors grow."""

    def project(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        return super().project(point, self._within(array))

    def contains(self, point: Point) -> bool:
        return super().contains(point) and is_close(self._within(point), point)

    def _end(self, point: Point, vector: Vector) -> Point:
        return super()._end(self._within(point), self._within(vector))

    def _within(self, array: np.ndarray) -> np.ndarray:
        return self.manifold.projection(np.zeros_like(array), array).astype(array.dtype)


class UnitRows(ArrayGeometry):
    """A sphere for each row, with parallel transport."""

    def __init__(self, manifold: Manifold, geodesic: bool | None) -> None:
        super().__init__(manifold, geodesic)
        self._spheres = TransposedOblique(1, 1)  # its formulas take rows of any number and length

    def project(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        return self._back(self._spheres.projection(self._rows(point), self._rows(array)))

    def transport(self, start: Point, end: Point, vector: Vector) -> Vector:
        a, b, v = self._rows(start), self._rows(end), self._rows(vector)
        nearness = 1 + row_dots(a, b)
        if nearness.min() < _NEARLY_OPPOSITE:
            return self._back(self._spheres.transport(a, b, v))
        return self._back(v - row_dots(b, v) / nearness * (a + b))

    def squares(self, point: Point, vector: Vector) -> float | np.ndarray:
        if isinstance(self.manifold, TransposedOblique):
            return row_dots(vector, vector)
        return super().squares(point, vector)

    def contains(self, point: Point) -> bool:
        return is_close(np.linalg.norm(self._rows(point), axis=-1), np.ones(1))

    def _end(self, point: Point, vector: Vector) -> Point:
        curve = self._spheres.retraction if self._geodesic is False else self._spheres.exp
        return self._back(curve(self._rows(point), self._rows(vector)))

    def _rows(self, array: np.ndarray) -> np.ndarray:
        return array

    _back = _rows


class UnitColumns(UnitRows):
    """A sphere for each column."""

    def _rows(self, array: np.ndarray) -> np.ndarray:
        return array.T

    _back = _rows


class UnitEntries(UnitRows):
    """A circle for each complex entry."""

    def _rows(self, array: np.ndarray) -> np.ndarray:
        return array[:, np.newaxis]

    def _back(self, array: np.ndarray) -> np.ndarray:
        return array[:, 0]


class Orthonormal(ArrayGeometry):
    """Matrices with orthonormal columns. The polar retraction is far cheaper than `exp`."""

    def project(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        return array - point @ hermitian(adjoint(point) @ array)

    def contains(self, point: Point) -> bool:
        return _is_orthonormal(point)

    def _end(self, point: Point, vector: Vector) -> Point:
        if self._geodesic is not None:
            return super()._end(point, vector)
        u, _, vh = np.linalg.svd(point + self._to_frame(point, vector), full_matrices=False)
        return u @ vh


class Subspaces(Orthonormal):
    """Grassmann manifolds, whose tangent vectors do not turn the basis within its span."""

    def project(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        return array - point @ (adjoint(point) @ array)


class Unitary(Orthonormal):
    """Square orthonormal matrices X, where a skew-Hermitian Ω stands for the tangent vector XΩ."""

    def project(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        turn = adjoint(point) @ array
        return 0.5 * (turn - adjoint(turn))

    def transport(self, start: Point, end: Point, vector: Vector) -> Vector:
        return self.project(end, start @ vector)

    def _to_frame(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return point @ vector


class Rotations(Unitary):
    """Real orthogonal matrices that do not reflect."""

    def contains(self, point: Point) -> bool:
        return super().contains(point) and self._is_sound(point)

    def _is_sound(self, point: Point) -> bool:
        return bool((np.linalg.det(point) > 0).all())


class SingularTriple(Geometry):
    """Matrices of fixed rank, as (U, s, Vᵀ)."""

    def inner_product(self, point: Point, a: Vector, b: Vector) -> float:
        return sum(map(dot, a, b))

    def riemannian_gradient(self, point: Point, euclidean_gradient: Vector) -> Vector:
        parts = list(map(shaped_like, point, euclidean_gradient))
        with np.errstate(all="ignore"):  # equal singular values leave it undefined
            return super().riemannian_gradient(point, parts)

    def contains(self, point: Point) -> bool:
        u, s, vt = point
        return _is_orthonormal(u) and _is_orthonormal(vt.T) and bool(s.min() > 0)


def _is_orthonormal(matrices: np.ndarray) -> bool:
    return is_close(adjoint(matrices) @ matrices, np.eye(matrices.shape[-1]))
