"""The few operations that optimizers need of a manifold, made fast and uniform."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np
from pymanopt.manifolds import ComplexCircle, ComplexEuclidean, Euclidean, Product
from pymanopt.manifolds.manifold import Manifold, RetrAsExpMixin

from .oblique import TransposedOblique
from .vectors import Point, ProductVector, Vector, dot, leaves, map_leaves, rebuild


class Geometry:
    """A manifold as an optimizer sees it. Scalars are Python floats, which keep float32 intact."""

    def __init__(self, manifold: Manifold, geodesic: bool) -> None:
        self.manifold = manifold
        self._geodesic = geodesic and has_usable_exp(manifold)

    def inner_product(self, point: Point, a: Vector, b: Vector) -> float:
        """The Riemannian metric."""
        return float(self.manifold.inner_product(point, a, b).real)

    def norm(self, point: Point, vector: Vector) -> float:
        """The length of a tangent vector."""
        return math.sqrt(abs(self.inner_product(point, vector, vector)))

    @np.errstate(all="ignore")  # a trial step that overflows is rejected by its cost
    def move(self, point: Point, vector: Vector) -> Point:
        """Follow the geodesic if the manifold has one, and its retraction otherwise."""
        if self._geodesic:
            try:
                end = self.manifold.exp(point, vector)
            except NotImplementedError:
                self._geodesic = False
            else:
                # Repeated exp drifts off most manifolds; a retraction by zero leads back.
                with contextlib.suppress(NotImplementedError):
                    end = self.manifold.retraction(end, 0.0 * vector)
                return end
        return self.manifold.retraction(point, vector)

    def transport(self, start: Point, end: Point, vector: Vector) -> Vector:
        """Carry a tangent vector to `end`, by projection if the manifold has no transport."""
        try:
            return self.manifold.transport(start, end, vector)
        except NotImplementedError:
            return self.manifold.projection(end, self.manifold.embedding(start, vector))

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


class FlatGeometry(Geometry):
    """Real or complex Euclidean space, where points may be large and nothing is transported."""

    def inner_product(self, point: Point, a: Vector, b: Vector) -> float:
        return dot(a, b)

    def move(self, point: Point, vector: Vector) -> Point:
        return point + vector

    def transport(self, start: Point, end: Point, vector: Vector) -> Vector:
        return vector

    def riemannian_gradient(self, point: Point, euclidean_gradient: Vector) -> Vector:
        return euclidean_gradient

    def copy(self, point: Point, vector: Vector) -> Vector:
        if np.shape(vector) != point.shape:
            raise ValueError(
                f"the problem returned a vector of shape {np.shape(vector)} at a point of shape "
                f"{point.shape}; reshape its gradient to the point's shape"
            )
        return np.array(vector, dtype=point.dtype, order="C")

    def squares(self, point: Point, vector: Vector) -> np.ndarray:
        return np.abs(vector) ** 2


class ObliqueGeometry(Geometry):
    """`TransposedOblique`, whose exp does not drift and whose transport takes a stack."""

    def move(self, point: Point, vector: Vector) -> Point:
        return (self.manifold.exp if self._geodesic else self.manifold.retraction)(point, vector)

    def transport_all(self, start: Point, end: Point, vectors: Sequence[Vector]) -> list[Vector]:
        return list(self.manifold.transport(start, end, np.array(vectors)))

    def squares(self, point: Point, vector: Vector) -> np.ndarray:
        return np.sum(vector**2, axis=-1, keepdims=True)


class ProductGeometry(Geometry):
    """A product, each of whose components gets the geometry that suits it."""

    def __init__(self, manifold: Product, geodesic: bool) -> None:
        super().__init__(manifold, geodesic)
        self.parts = [geometry_of(part, geodesic) for part in manifold.manifolds]

    def inner_product(self, point: Point, a: Vector, b: Vector) -> float:
        return sum(g.inner_product(x, u, v) for g, x, u, v in self._zip(point, a, b))

    def move(self, point: Point, vector: Vector) -> Point:
        return [g.move(x, v) for g, x, v in self._zip(point, vector)]

    def transport(self, start: Point, end: Point, vector: Vector) -> Vector:
        return ProductVector(g.transport(x, y, v) for g, x, y, v in self._zip(start, end, vector))

    def transport_all(self, start: Point, end: Point, vectors: Sequence[Vector]) -> list[Vector]:
        by_part = self._zip(start, end, list(zip(*vectors, strict=True)))
        moved = [g.transport_all(x, y, stack) for g, x, y, stack in by_part]
        return [ProductVector(parts) for parts in zip(*moved, strict=True)]

    def riemannian_gradient(self, point: Point, euclidean_gradient: Vector) -> Vector:
        return [g.riemannian_gradient(x, v) for g, x, v in self._zip(point, euclidean_gradient)]

    def copy(self, point: Point, vector: Vector) -> Vector:
        return ProductVector(g.copy(x, v) for g, x, v in self._zip(point, vector))

    def _zip(self, *values: Sequence) -> zip:
        return zip(self.parts, *values, strict=True)


def geometry_of(manifold: Manifold, geodesic: bool = True) -> Geometry:
    """The geometry of any pymanopt manifold. A subclass's own methods are always respected."""
    if is_flat(manifold):
        return FlatGeometry(manifold, geodesic)
    if _behaves_as(manifold, TransposedOblique):
        return ObliqueGeometry(manifold, geodesic)
    if _behaves_as(manifold, Product):
        return ProductGeometry(manifold, geodesic)
    return Geometry(manifold, geodesic)


def is_flat(manifold: Manifold) -> bool:
    """Whether this is plain real or complex Euclidean space."""
    return _behaves_as(manifold, Euclidean) or _behaves_as(manifold, ComplexEuclidean)


def has_usable_exp(manifold: Manifold) -> bool:
    """False for pymanopt's stub, its warning alias, and ComplexCircle's, which returns reals."""
    return type(manifold).exp not in (Manifold.exp, RetrAsExpMixin.exp, ComplexCircle.exp)


def _behaves_as(manifold: Manifold, kind: type) -> bool:
    names = "inner_product projection euclidean_to_riemannian_gradient exp retraction transport"
    return isinstance(manifold, kind) and all(
        getattr(type(manifold), name) is getattr(kind, name) for name in names.split()
    )
