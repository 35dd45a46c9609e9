"""The geometry that each of pymanopt's manifolds gets, and the geometry of their products."""

import copy
import functools
import math

import numpy as np
from pymanopt import manifolds as stock
from pymanopt.manifolds.manifold import Manifold

from ..oblique import TransposedOblique
from ..spaces.doubly_stochastic import DoublyStochastic
from ..spaces.fixed_multilinear_rank import FixedMultilinearRank
from ..spaces.fixed_rank import FixedRank
from ..spaces.generalized_stiefel import GeneralizedStiefel
from ..spaces.simplex import Simplex
from ..spaces.special_euclidean import SpecialEuclidean
from ..vectors import Point, ProductVector, Vector
from .base import Geometry
from .flat import Flat, LinearSubspace
from .low_rank import Factor, SingularTriple
from .open_sets import Ball, PositiveEntries
from .orthonormal import Orthonormal, Rotations, Subspaces, Unitary
from .own import OwnSimplex, OwnSpace
from .positive_definite import PositiveDefinite, UnitDeterminant
from .spheres import UnitColumns, UnitEntries, UnitNorm, UnitNormInSubspace, UnitRowFactor, UnitRows

# pymanopt's class for the tangent vectors of a product, which has no public name.
_StockProductVector = type(stock.Product([stock.Euclidean(1)]).zero_vector([None]))


class ProductGeometry(Geometry):
    """A product, each of whose components gets the geometry that suits it.

    Every operation works component by component. Points are lists, and vectors `ProductVector`s.

    Attributes:
        parts: The geometry of each component.
    """

    def __init__(self, manifold: stock.Product, geodesic: bool | None) -> None:
        self.parts = [geometry_of(component, geodesic) for component in manifold.manifolds]
        components = tuple(part.manifold for part in self.parts)
        if components != tuple(manifold.manifolds):  # an adapter holds a mended copy
            manifold = copy.copy(manifold)
            manifold.manifolds = components
        super().__init__(manifold, geodesic)
        self.has_coordinates = all(part.has_coordinates for part in self.parts)

    def inner_product(self, point: Point, a: Vector, b: Vector) -> float:
        """Σₖ ⟨aₖ, bₖ⟩."""
        products = []
        for part, x, u, v in zip(self.parts, point, a, b, strict=True):
            products.append(part.inner_product(x, u, v))
        return sum(products)

    def try_move(self, point: Point, vector: Vector, step: float = 1.0) -> Point | None:
        """The end of each component's step, or None if any of them cannot be taken."""
        ends = []
        for part, x, v in zip(self.parts, point, vector, strict=True):
            ends.append(part.try_move(x, v, step))
        if any(end is None for end in ends):
            return None
        return ends

    def longest_step(self, point: Point, vector: Vector) -> float:
        """The least of the components' longest steps."""
        limits = []
        for part, x, v in zip(self.parts, point, vector, strict=True):
            limits.append(part.longest_step(x, v))
        return min(limits)

    def transport(self, start: Point, end: Point, vector: Vector) -> ProductVector:
        moved = ProductVector()
        for part, x, y, v in zip(self.parts, start, end, vector, strict=True):
            moved.append(part.transport(x, y, v))
        return moved

    def transport_back(
        self, point: Point, direction: Vector, step: float, end: Point, vector: Vector
    ) -> Vector:
        moved = ProductVector()
        for part, x, d, y, v in zip(self.parts, point, direction, end, vector, strict=True):
            moved.append(part.transport_back(x, d, step, y, v))
        return moved

    def riemannian_gradient(self, point: Point, euclidean_gradient: Vector) -> ProductVector:
        converted = ProductVector()
        for part, x, gradient in zip(self.parts, point, euclidean_gradient, strict=True):
            converted.append(part.riemannian_gradient(x, gradient))
        return converted

    def embedding(self, point: Point, vector: Vector) -> ProductVector:
        """Each component's embedding. pymanopt's `Product` leaves that out."""
        embedded = ProductVector()
        for part, x, v in zip(self.parts, point, vector, strict=True):
            embedded.append(part.embedding(x, v))
        return embedded

    def riemannian_hessian(
        self, point: Point, euclidean_gradient: Vector, euclidean_hessian: Vector, vector: Vector
    ) -> Vector:
        """Each component's Hessian product, in the container that pymanopt's own would come in."""
        components = zip(point, euclidean_gradient, euclidean_hessian, vector, strict=True)
        converted = _StockProductVector()
        for part, arguments in zip(self.parts, components, strict=True):
            converted.append(part.riemannian_hessian(*arguments))
        return converted

    def copy(self, point: Point, vector: Vector) -> ProductVector:
        copied = ProductVector()
        for part, x, v in zip(self.parts, point, vector, strict=True):
            copied.append(part.copy(x, v))
        return copied

    def size(self, point: Point) -> float:
        """√Σₖ sizeₖ²."""
        sizes = []
        for part, x in zip(self.parts, point, strict=True):
            sizes.append(part.size(x))
        return math.hypot(*sizes)

    def hidden_decrease(self, point: Point, gradient: Vector) -> float:
        """The sum over the components."""
        decreases = []
        for part, x, g in zip(self.parts, point, gradient, strict=True):
            decreases.append(part.hidden_decrease(x, g))
        return sum(decreases)

    def step_to_vertex(self, point: Point, gradient: Vector, share: float) -> Vector:
        steps = ProductVector()
        for part, x, g in zip(self.parts, point, gradient, strict=True):
            steps.append(part.step_to_vertex(x, g, share))
        return steps

    def coordinates(self, point: Point, vector: Vector) -> np.ndarray:
        """The components' coordinates, one after the other."""
        rows = []
        for part, x, v in zip(self.parts, point, vector, strict=True):
            rows.append(part.coordinates(x, v))
        return np.concatenate(rows)

    def coordinate_count(self, point: Point) -> int:
        """The sum over the components."""
        pairs = zip(self.parts, point, strict=True)
        return sum(part.coordinate_count(x) for part, x in pairs)

    def vector(self, point: Point, coordinates: np.ndarray) -> ProductVector:
        """Cut the coordinates into those of each component."""
        vector = ProductVector()
        start = 0
        for part, x in zip(self.parts, point, strict=True):
            count = part.coordinate_count(x)
            vector.append(part.vector(x, coordinates[start : start + count]))
            start += count
        return vector


# The comments say what an adapter mends in pymanopt 2.2.1. The others are there for speed.
ADAPTERS: dict[type, type[Geometry]] = {
    stock.Euclidean: Flat,
    stock.ComplexEuclidean: Flat,
    stock.Symmetric: LinearSubspace,
    stock.SkewSymmetric: LinearSubspace,
    stock.Sphere: UnitNorm,
    stock.SphereSubspaceIntersection: UnitNormInSubspace,  # steps leave the subspace
    stock.SphereSubspaceComplementIntersection: UnitNormInSubspace,  # the same
    TransposedOblique: UnitRows,
    stock.Oblique: UnitColumns,
    stock.ComplexCircle: UnitEntries,  # exp drops the imaginary part
    stock.Elliptope: UnitRowFactor,  # projection doubles the vertical part
    stock.Stiefel: Orthonormal,
    stock.Grassmann: Subspaces,
    stock.ComplexGrassmann: Subspaces,
    stock.SpecialOrthogonalGroup: Rotations,
    stock.UnitaryGroup: Unitary,  # projection is skew-symmetric, not skew-Hermitian
    stock.PSDFixedRank: Factor,
    stock.PSDFixedRankComplex: Factor,
    stock.FixedRankEmbedded: SingularTriple,  # steps can leave it, and it has no Hessian
    stock.Positive: PositiveEntries,  # transport is the identity, which changes lengths
    stock.SymmetricPositiveDefinite: PositiveDefinite,  # the same
    stock.HermitianPositiveDefinite: PositiveDefinite,  # the same
    stock.SpecialHermitianPositiveDefinite: UnitDeterminant,  # transport only projects
    stock.PoincareBall: Ball,  # there is no transport, and long steps land on the rim
    DoublyStochastic: OwnSpace,
    FixedMultilinearRank: OwnSpace,
    FixedRank: OwnSpace,
    GeneralizedStiefel: OwnSpace,
    Simplex: OwnSimplex,
    SpecialEuclidean: OwnSpace,
    stock.Product: ProductGeometry,  # it has no embedding, which Hessians need
}

# The methods of a manifold that an adapter stands in for.
_ADAPTED_METHODS = (
    "inner_product",
    "projection",
    "euclidean_to_riemannian_gradient",
    "exp",
    "retraction",
    "transport",
)


def geometry_of(manifold: Manifold, geodesic: bool | None = True) -> Geometry:
    """The geometry of any pymanopt manifold, with `geodesic` as in `Geometry`.

    A subclass of a manifold in the table gets the same adapter, unless it overrides a method that
    the adapter stands in for. Then it is used through its own methods.
    """
    adapter = _adapter_for(manifold.__class__)
    return adapter(manifold, geodesic)


def is_flat(manifold: Manifold) -> bool:
    """Whether this is plain real or complex Euclidean space."""
    return _adapter_for(manifold.__class__) is Flat


@functools.lru_cache
def _adapter_for(manifold_class: type) -> type[Geometry]:
    for ancestor in manifold_class.__mro__:
        if ancestor in ADAPTERS and _inherits_geometry(manifold_class, ancestor):
            return ADAPTERS[ancestor]
    return Geometry


def _inherits_geometry(manifold_class: type, ancestor: type) -> bool:
    """Whether the class overrides none of the ancestor's methods that an adapter stands in for."""
    for name in _ADAPTED_METHODS:
        if getattr(manifold_class, name) is not getattr(ancestor, name):
            return False
    return True
