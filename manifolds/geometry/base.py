"""The geometry of any manifold, through the manifold's own methods."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np
from pymanopt.manifolds import ComplexCircle
from pymanopt.manifolds.manifold import Manifold, RetrAsExpMixin

from ..vectors import Point, Vector, dot, leaves, map_leaves, rebuild

# What a manifold's method may raise on a step that is too long. LinAlgError is a ValueError.
BREAKDOWN = (ArithmeticError, ValueError)
_TOLERANCE = 1e-4  # of a start's distance from the manifold; it admits single precision


class Geometry:
    """A manifold as an optimizer sees it. Scalars are Python floats, which keep float32 intact.

    Args:
        manifold: Any pymanopt manifold.
        geodesic: True steps by `exp` where there is one, and False by the manifold's retraction.
            None steps by `exp` unless an adapter knows of a cheaper curve.

    Attributes:
        has_coordinates: Whether `coordinates` and `vector` exist.
    """

    has_coordinates = False

    def __init__(self, manifold: Manifold, geodesic: bool | None) -> None:
        self.manifold = manifold
        self._geodesic = geodesic

    def inner_product(self, point: Point, a: Vector, b: Vector) -> float:
        """The Riemannian metric."""
        return float(self.manifold.inner_product(point, a, b).real)

    def norm(self, point: Point, vector: Vector) -> float:
        """The length of a tangent vector."""
        return math.sqrt(abs(self.inner_product(point, vector, vector)))

    def move(self, point: Point, vector: Vector) -> Point:
        """The end of a step, or a point of NaNs where `try_move` gives None."""
        end = self.try_move(point, vector)
        return map_leaves(lambda leaf: leaf * math.nan, point) if end is None else end

    @np.errstate(all="ignore")
    def try_move(self, point: Point, vector: Vector, step: float = 1.0) -> Point | None:
        """The end of step·vector, or None if the manifold overflows, saturates or raises."""
        try:
            end = self._end(point, vector if step == 1 else step * vector)
        except BREAKDOWN:
            self._end(point, map_leaves(np.zeros_like, vector))  # a defect raises here too
            return None
        end = _in_precision(end, point)
        return end if self._is_sound(end) else None

    def longest_step(self, point: Point, vector: Vector) -> float:
        """The largest multiple of `vector` that is worth trying as one step."""
        return math.inf

    def transport(self, start: Point, end: Point, vector: Vector) -> Vector:
        """Carry a tangent vector to `end`, by projection if the manifold has no transport."""
        try:
            moved = self.manifold.transport(start, end, vector)
        except NotImplementedError:
            moved = self.manifold.projection(end, self.manifold.embedding(start, vector))
        return _in_precision(moved, end)

    def transport_all(self, start: Point, end: Point, vectors: Sequence[Vector]) -> list[Vector]:
        """Transport several vectors."""
        return [self.transport(start, end, vector) for vector in vectors]

    def riemannian_gradient(self, point: Point, euclidean_gradient: Vector) -> Vector:
        """Convert a Euclidean gradient; the result may share its memory."""
        return self.manifold.euclidean_to_riemannian_gradient(point, euclidean_gradient)

    def copy(self, point: Point, vector: Vector) -> Vector:
        """A user's tangent vector in the point's precision, safe from a reuse of its buffer."""
        if type(vector) in (list, tuple) and not isinstance(point, np.ndarray):
            vector = rebuild(type(self.manifold.zero_vector(point)), vector)
        dtype = np.result_type(*leaves(point))
        return map_leaves(lambda leaf: np.array(leaf, dtype=dtype), vector)

    def squares(self, point: Point, vector: Vector) -> float | np.ndarray:
        """The squared norms of a vector on each of the manifold's independent factors."""
        return self.inner_product(point, vector, vector)

    def size(self, point: Point) -> float:
        """The length of a step that changes the point entirely."""
        return math.sqrt(sum(dot(leaf, leaf) for leaf in map(np.asarray, leaves(point))))

    def coordinates(self, point: Point, vector: Vector) -> np.ndarray:
        """A row of real numbers whose dot product is the metric.

        The frame turns smoothly with the point, so a row needs no transport to serve nearby.
        """
        raise NotImplementedError

    def vector(self, point: Point, coordinates: np.ndarray) -> Vector:
        """The tangent vector nearest to the one with these coordinates."""
        raise NotImplementedError

    def contains(self, point: Point) -> bool:
        """Whether a point of the right shape lies on the manifold: a zero step leaves it there."""
        if not isinstance(point, np.ndarray):
            return True  # the factors of a point need not be unique
        try:
            return is_close(
                self.manifold.retraction(point, self.manifold.zero_vector(point)), point
            )
        except NotImplementedError:
            return True

    def _end(self, point: Point, vector: Vector) -> Point:
        if self._geodesic is not False and _has_usable_exp(self.manifold):
            with contextlib.suppress(NotImplementedError):
                end = self.manifold.exp(point, vector)
                # Repeated exp drifts off most manifolds; a retraction by zero leads back.
                with contextlib.suppress(NotImplementedError):
                    end = self.manifold.retraction(end, 0.0 * vector)
                return end
        return self.manifold.retraction(point, vector)

    def _is_sound(self, point: Point) -> bool:
        """Whether a step may end at this computed point."""
        return all(np.isfinite(leaf).all() for leaf in leaves(point))


class ArrayGeometry(Geometry):
    """A manifold whose points are single arrays. By default, the metric is that of the arrays."""

    has_coordinates = True

    def inner_product(self, point: Point, a: Vector, b: Vector) -> float:
        return dot(a, b)

    def project(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        """The tangent part of an array."""
        return array

    def transport(self, start: Point, end: Point, vector: Vector) -> Vector:
        return self.project(end, vector)

    def riemannian_gradient(self, point: Point, euclidean_gradient: Vector) -> Vector:
        return self.project(point, shaped_like(point, euclidean_gradient))

    def copy(self, point: Point, vector: Vector) -> Vector:
        return np.array(shaped_like(point, vector), dtype=point.dtype, order="C")

    def coordinates(self, point: Point, vector: Vector) -> np.ndarray:
        row = self._to_frame(point, vector).ravel()
        return row.view(row.real.dtype) if row.dtype.kind == "c" else row

    def vector(self, point: Point, coordinates: np.ndarray) -> Vector:
        row = coordinates.astype(point.real.dtype, copy=False).view(point.dtype)
        return self._from_frame(point, row.reshape(point.shape))

    def _to_frame(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return vector

    def _from_frame(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        return self.project(point, array)

    def _is_sound(self, point: Point) -> bool:
        return math.isfinite(dot(point, point))


def shaped_like(point: np.ndarray, vector: Vector) -> np.ndarray:
    """A user's vector as an array, or an error if it has another shape than the point."""
    array = np.asarray(vector)
    if array.shape != point.shape:
        raise ValueError(
            f"the problem returned a vector of shape {array.shape} at a point of shape "
            f"{point.shape}; reshape its gradient to the point's shape"
        )
    return array


def is_close(found: np.ndarray, expected: np.ndarray) -> bool:
    """Whether two arrays agree as well as a start must agree with its manifold."""
    return bool(np.abs(found - expected).max() <= _TOLERANCE * np.abs(expected).max())


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """The conjugate transpose of each matrix."""
    return matrices.mT.conj() if matrices.dtype.kind == "c" else matrices.mT


def hermitian(matrices: np.ndarray) -> np.ndarray:
    """(A + Aᴴ) / 2."""
    return 0.5 * (matrices + adjoint(matrices))


def _in_precision(value: Vector, point: Point) -> Vector:
    if isinstance(value, np.ndarray) and value.dtype == getattr(point, "dtype", object):
        return value
    real = np.finfo(np.result_type(*leaves(point))).dtype
    complex_ = np.result_type(real, np.complex64)
    return map_leaves(lambda a: np.asarray(a, complex_ if np.iscomplexobj(a) else real), value)


def _has_usable_exp(manifold: Manifold) -> bool:
    """False for pymanopt's stub, its warning alias, and ComplexCircle's, which returns reals."""
    return type(manifold).exp not in (Manifold.exp, RetrAsExpMixin.exp, ComplexCircle.exp)
