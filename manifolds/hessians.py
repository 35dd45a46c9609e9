"""Hessian products by central differences of the gradient.

    Hess f(x)[v] ≈ (T·g(x₊) − T·g(x₋)) / 2h

Here x₊ and x₋ are the ends of the steps h·v and −h·v from x, g is the Riemannian gradient, and T is
the transport back to x. The error is of order h² from truncation and ε / h from rounding, for the
rounding unit ε, so the best relative step is about ∛ε.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from .geometry import Geometry
from .vectors import Point, ProductVector, Vector, copy_of, dot, leaves, rounding_unit

# point -> the Riemannian gradient, or None outside the cost's domain.
GradientInDomain = Callable[[Point], Vector | None]

# A budget: the most steps tried for one product, at two gradients each.
_MOST_DIFFERENCE_ATTEMPTS = 8
# The factor that changes a step which proved too long or too short. Chosen by hand.
_DIFFERENCE_STEP_FACTOR = 100.0


class UndefinedHessian(ValueError):
    """The cost is not finite on both sides of the point, however short the step."""


def difference_hessian(
    geometry: Geometry, gradient: GradientInDomain, point: Point, vector: Vector
) -> Vector:
    """The Riemannian Hessian at `point` times `vector`, usually from two gradients.

    The first step is ∛ε times the size of the entries that the vector moves. It is shortened if it
    leaves the cost's domain. It is lengthened if the difference is lost in rounding, as at a point
    that is nearly zero, but not beyond the length ∛ε.
    """
    vector = geometry.copy(point, vector)
    length = geometry.norm(point, vector)
    if length == 0:
        return vector

    rounding = rounding_unit(point)
    relative_step = rounding ** (1 / 3)
    step = relative_step * _size_moved(geometry, point, vector) / length
    product = None
    was_shortened = False
    for _ in range(_MOST_DIFFERENCE_ATTEMPTS):
        gradients = _gradients_around(geometry, gradient, point, vector, step)
        if gradients is None:
            if product is not None:
                break  # the step before this one was the longest within the domain
            step /= _DIFFERENCE_STEP_FACTOR
            was_shortened = True
            continue

        ahead, behind = gradients
        change = ahead - behind
        product = change / (2 * step)

        # The difference is lost if more than half of the gradient's digits have cancelled.
        least_change = math.sqrt(rounding) * geometry.norm(point, ahead)
        is_lost = geometry.norm(point, change) < least_change
        has_room = step * length < relative_step / _DIFFERENCE_STEP_FACTOR
        if was_shortened or not is_lost or not has_room:
            break
        step *= _DIFFERENCE_STEP_FACTOR

    if product is None:
        raise UndefinedHessian(
            "the Hessian is undefined here: the cost is not finite around the point"
        )
    return product


def euclidean_difference(gradient: GradientInDomain, point: Point, velocity: Vector) -> Vector:
    """The rate at which a Euclidean gradient changes along a straight line from the point.

    The line leaves the manifold. The result has the form of the gradient, which on a low-rank
    manifold need not be that of the point.
    """

    def copied_gradient(end: Point) -> Vector | None:
        found = gradient(end)
        if found is None:
            return None
        return _with_arithmetic(found)

    return difference_hessian(_StraightLines(), copied_gradient, point, velocity)


class _StraightLines(Geometry):
    """The flat space of all nested sequences of arrays."""

    def __init__(self) -> None:
        super().__init__(manifold=None, geodesic=None)

    def inner_product(self, point: Point, a: Vector, b: Vector) -> float:
        total = 0.0
        for first, second in zip(leaves(a), leaves(b), strict=True):
            total += _dense_or_sparse_dot(first, second)
        return total

    def try_move(self, point: Point, vector: Vector, step: float = 1.0) -> Point:
        if isinstance(point, np.ndarray):
            return point + step * vector.astype(point.dtype)
        return [self.try_move(x, v, step) for x, v in zip(point, vector, strict=True)]

    def transport(self, start: Point, end: Point, vector: Vector) -> Vector:
        return vector

    def copy(self, point: Point, vector: Vector) -> Vector:
        return _with_arithmetic(vector)


def _dense_or_sparse_dot(a: Vector, b: Vector) -> float:
    if sparse.issparse(a):
        return float(a.multiply(b).sum())
    return dot(a, b)


def _with_arithmetic(vector: Vector) -> Vector:
    """A copy of a vector, in containers that can be subtracted and scaled."""
    if isinstance(vector, list | tuple):
        return ProductVector(map(_with_arithmetic, vector))
    return copy_of(vector)


def _gradients_around(
    geometry: Geometry, gradient: GradientInDomain, point: Point, vector: Vector, step: float
) -> tuple[Vector, Vector] | None:
    """T·g(x₊) and T·g(x₋), or None if either end lies outside the manifold or the domain."""
    end_ahead = geometry.try_move(point, vector, step)
    end_behind = geometry.try_move(point, vector, -step)
    ahead = None if end_ahead is None else gradient(end_ahead)
    behind = None if end_behind is None else gradient(end_behind)
    if ahead is None or behind is None:
        return None
    ahead = geometry.transport_back(point, vector, step, end_ahead, ahead)
    behind = geometry.transport_back(point, vector, -step, end_behind, behind)
    return ahead, behind


def _size_moved(geometry: Geometry, point: Point, vector: Vector) -> float:
    """The point's size, or less if the vector moves only some of its entries.

    For an array this is Σ|xᵢ|·|vᵢ| / |v|, kept between the root mean square of the entries and the
    size of the whole point. A point so small that powers of a step would underflow has size 1.
    """
    size = geometry.size(point)
    if isinstance(point, np.ndarray) and np.shape(vector) == point.shape:
        length = math.sqrt(dot(vector, vector))
        moved = dot(np.abs(point), np.abs(vector)) / length
        typical_entry = size / math.sqrt(point.size)
        size = min(size, max(moved, typical_entry))

    precision = np.finfo(leaves(point)[0].dtype)
    if size > precision.tiny**0.25:
        return size
    return 1.0
