"""The geometry that each of pymanopt's manifolds gets, and their products."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from pymanopt import manifolds as stock
from pymanopt.manifolds.manifold import Manifold

from ..oblique import TransposedOblique
from ..vectors import Point, ProductVector, Vector
from . import curved, embedded
from .base import Geometry


class ProductGeometry(Geometry):
    """A product, each of whose components gets the geometry that suits it."""

    def __init__(self, manifold: stock.Product, geodesic: bool | None) -> None:
        super().__init__(manifold, geodesic)
        self.parts = [geometry_of(part, geodesic) for part in manifold.manifolds]
        self.has_coordinates = all(part.has_coordinates for part in self.parts)

    def inner_product(self, point: Point, a: Vector, b: Vector) -> float:
        return sum([g.inner_product(x, u, v) for g, x, u, v in self._zip(point, a, b)])

    def try_move(self, point: Point, vector: Vector, step: float = 1.0) -> Point | None:
        ends = [g.try_move(x, v, step) for g, x, v in self._zip(point, vector)]
        return None if any(end is None for end in ends) else ends

    def longest_step(self, point: Point, vector: Vector) -> float:
        return min(g.longest_step(x, v) for g, x, v in self._zip(point, vector))

    def transport(self, start: Point, end: Point, vector: Vector) -> Vector:
        return ProductVector(g.transport(x, y, v) for g, x, y, v in self._zip(start, end, vector))

    def riemannian_gradient(self, point: Point, euclidean_gradient: Vector) -> Vector:
        parts = self._zip(point, euclidean_gradient)
        return ProductVector(g.riemannian_gradient(x, v) for g, x, v in parts)

    def copy(self, point: Point, vector: Vector) -> Vector:
        return ProductVector(g.copy(x, v) for g, x, v in self._zip(point, vector))

    def size(self, point: Point) -> float:
        return math.hypot(*(g.size(x) for g, x in self._zip(point)))

    def coordinates(self, point: Point, vector: Vector) -> np.ndarray:
        return np.concatenate([g.coordinates(x, v) for g, x, v in self._zip(point, vector)])

    def vector(self, point: Point, coordinates: np.ndarray) -> Vector:
        parts, start = ProductVector(), 0
        for geometry, x in self._zip(point):
            end = start + x.nbytes // x.real.itemsize
            parts.append(geometry.vector(x, coordinates[start:end]))
            start = end
        return parts

    def _zip(self, *values: Sequence) -> zip:
        return zip(self.parts, *values, strict=True)


# The comments say what an adapter mends in pymanopt 2.2.1. The others are there for speed.
ADAPTERS: dict[type, type[Geometry]] = {
    stock.Euclidean: embedded.Flat,
    stock.ComplexEuclidean: embedded.Flat,
    stock.Symmetric: embedded.LinearSubspace,
    stock.SkewSymmetric: embedded.LinearSubspace,
    stock.Sphere: embedded.UnitNorm,
    stock.SphereSubspaceIntersection: embedded.UnitNormInSubspace,  # steps leave the subspace
    stock.SphereSubspaceComplementIntersection: embedded.UnitNormInSubspace,
    TransposedOblique: embedded.UnitRows,
    stock.Oblique: embedded.UnitColumns,
    stock.ComplexCircle: embedded.UnitEntries,  # exp drops the imaginary part
    stock.Elliptope: embedded.UnitRows,  # projection doubles the vertical part
    stock.Stiefel: embedded.Orthonormal,
    stock.Grassmann: embedded.Subspaces,
    stock.ComplexGrassmann: embedded.Subspaces,
    stock.SpecialOrthogonalGroup: embedded.Rotations,
    stock.UnitaryGroup: embedded.Unitary,  # projection is skew-symmetric, not skew-Hermitian
    stock.PSDFixedRank: embedded.Factor,
    stock.PSDFixedRankComplex: embedded.Factor,
    stock.FixedRankEmbedded: embedded.SingularTriple,
    stock.Positive: curved.PositiveEntries,  # transport is the identity, which changes lengths
    stock.SymmetricPositiveDefinite: curved.PositiveDefinite,  # the same
    stock.HermitianPositiveDefinite: curved.PositiveDefinite,  # the same
    stock.SpecialHermitianPositiveDefinite: curved.UnitDeterminant,  # transport only projects
    stock.PoincareBall: curved.Ball,  # there is no transport, and long steps land on the rim
    stock.Product: ProductGeometry,
}
_METHODS = "inner_product projection euclidean_to_riemannian_gradient exp retraction transport"


def geometry_of(manifold: Manifold, geodesic: bool | None = True) -> Geometry:
    """The geometry of any pymanopt manifold. A subclass's own methods are always respected."""
    return _adapter(manifold.__class__)(manifold, geodesic)


def is_flat(manifold: Manifold) -> bool:
    """Whether this is plain real or complex Euclidean space."""
    return _adapter(manifold.__class__) is embedded.Flat


@functools.lru_cache
def _adapter(kind: type) -> type[Geometry]:
    for base in kind.__mro__:
        if base in ADAPTERS and all(getattr(kind, m) is getattr(base, m) for m in _METHODS.split()):
            return ADAPTERS[base]
    return Geometry
