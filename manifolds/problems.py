"""pymanopt problems made from one function that gives the cost and the gradient together."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymanopt
from pymanopt.manifolds import Euclidean, Product
from pymanopt.manifolds.manifold import Manifold

from .arguments import require_callable, require_instance
from .geometry import Geometry, geometry_of
from .hessians import difference_hessian
from .vectors import Point, Vector, leaves, map_leaves


class FusedProblem(pymanopt.Problem):
    """A problem whose cost and gradient come from one pass.

    Our optimizers call the function directly. Stock solvers ask for the cost and the gradient
    separately, and share one call through a cache that compares points by value.

    Args:
        manifold: Any pymanopt manifold.
        cost_and_gradient: A plain function, point -> (cost, Euclidean gradient). On a `Product`,
            the point and the gradient are lists. Where the cost is not finite, the gradient is
            ignored. The function must not modify the point.
        euclidean_hessian: A plain function, (point, vector) -> Euclidean Hessian times vector.
            Without it, each Hessian product is a central difference of two gradients.
        preconditioner: As for `pymanopt.Problem`.
    """

    def __init__(
        self,
        manifold: Manifold,
        cost_and_gradient: Callable[..., tuple[Any, Vector]],
        euclidean_hessian: Callable[[Point, Vector], Vector] | None = None,
        *,
        preconditioner: Callable[[Point, Vector], Vector] | None = None,
    ) -> None:
        require_callable("cost_and_gradient", cost_and_gradient, "point -> (cost, gradient)")
        if euclidean_hessian is not None:
            require_callable("euclidean_hessian", euclidean_hessian, "(point, vector) -> vector")
        self.cost_and_gradient = cost_and_gradient
        self.exact_hessian = euclidean_hessian
        self._geometry = geometry_of(manifold, None)
        self._cache: list[tuple[list[np.ndarray], float, Vector]] = []

        def cost(*arrays: np.ndarray) -> float:
            return self._cached(arrays)[0]

        def gradient(*arrays: np.ndarray) -> Vector:
            return self._ungroup(map_leaves(np.array, self._cached(arrays)[1]))

        def hessian(*arrays: np.ndarray) -> Vector:
            half = len(arrays) // 2
            if euclidean_hessian is None:
                product = self._ambient_difference(arrays[:half], arrays[half:])
                return product[0] if manifold.point_layout == 1 else list(product)
            point, vector = self._group(arrays[:half]), self._group(arrays[half:])
            return self._ungroup(euclidean_hessian(point, vector))

        decorate = pymanopt.function.numpy(manifold)
        super().__init__(
            manifold,
            decorate(cost),
            euclidean_gradient=decorate(gradient),
            euclidean_hessian=decorate(hessian),
            preconditioner=preconditioner,
        )

    @property
    def riemannian_gradient(self) -> Callable[[Point], Vector]:
        """point -> Riemannian gradient, by a conversion that is right on every stock manifold."""
        return lambda point: self.tangent(point, self._cached(leaves(point))[1])

    @property
    def riemannian_hessian(self) -> Callable[[Point, Vector], Vector]:
        """(point, tangent vector) -> Riemannian Hessian times the vector."""
        if self.exact_hessian is not None:
            return super().riemannian_hessian

        def gradient(point: Point) -> Vector | None:
            cost, found = unpack(self.cost_and_gradient(point))
            return self.tangent(point, found) if math.isfinite(cost) else None

        return lambda point, vector: difference_hessian(self._geometry, gradient, point, vector)

    def tangent(self, point: Point, gradient: Vector) -> Vector:
        """The Riemannian gradient, in new arrays, for one that `cost_and_gradient` returned."""
        return self._geometry.copy(point, self._geometry.riemannian_gradient(point, gradient))

    def _ambient_difference(self, point: Sequence[np.ndarray], vector: Vector) -> Vector:
        space = geometry_of(Product([Euclidean(*array.shape) for array in point]))

        def gradient(arrays: Point) -> Vector | None:
            cost, found = unpack(self.cost_and_gradient(self._group(arrays)))
            return space.copy(arrays, leaves(found)) if math.isfinite(cost) else None

        return difference_hessian(space, gradient, list(point), vector)

    def _cached(self, arrays: Sequence[np.ndarray]) -> tuple[float, Vector]:
        # Two entries, because trust regions return to their iterate after a rejected trial.
        entries = self._cache
        for entry in entries:
            if all(map(_identical, arrays, entry[0])):
                break
        else:
            cost, gradient = unpack(self.cost_and_gradient(self._group(arrays)))
            entry = ([np.array(a) for a in arrays], cost, map_leaves(np.array, gradient))
        self._cache = [entry, *(other for other in entries if other is not entry)][:2]
        return entry[1:]

    def _group(self, arrays: Sequence[np.ndarray]) -> Point:
        """The point that pymanopt has unpacked into `arrays`."""
        remaining = iter(arrays)

        def take(count: int) -> Point:
            return next(remaining) if count == 1 else [next(remaining) for _ in range(count)]

        layout = self.manifold.point_layout
        return take(layout) if isinstance(layout, int) else [take(count) for count in layout]

    def _ungroup(self, vector: Vector) -> Vector:
        return vector if self.manifold.point_layout == 1 else leaves(vector)


class TangentProblem(FusedProblem):
    """A `FusedProblem` whose function returns the Riemannian gradient."""

    @property
    def euclidean_gradient(self) -> Callable[[Point], Vector]:
        raise NotImplementedError("this problem has only a Riemannian gradient and Hessian")

    euclidean_hessian = euclidean_gradient

    def tangent(self, point: Point, gradient: Vector) -> Vector:
        return self._geometry.copy(point, gradient)


class StochasticProblem(FusedProblem):
    """A problem for the stochastic optimizers, known through random mini-batches.

    Its `cost` and gradients as a `pymanopt.Problem` are those of one fixed batch, so that
    `check_gradient` applies.

    Args:
        manifold: Any pymanopt manifold.
        batch_cost_and_gradient: A plain function, (point, rng) -> (cost, Euclidean gradient) on a
            mini-batch drawn with the `numpy.random.Generator` rng. A run can be repeated and
            resumed exactly if the function has no other source of randomness.
        preconditioner: As for `pymanopt.Problem`.
    """

    def __init__(
        self,
        manifold: Manifold,
        batch_cost_and_gradient: Callable[[Point, np.random.Generator], tuple[Any, Vector]],
        *,
        preconditioner: Callable[[Point, Vector], Vector] | None = None,
    ) -> None:
        require_callable(
            "batch_cost_and_gradient", batch_cost_and_gradient, "(point, rng) -> (cost, gradient)"
        )
        self.batch_cost_and_gradient = batch_cost_and_gradient
        super().__init__(
            manifold,
            lambda point: batch_cost_and_gradient(point, np.random.default_rng(0)),
            preconditioner=preconditioner,
        )


def with_hessian(problem: pymanopt.Problem) -> pymanopt.Problem:
    """The same problem, with Hessian products by central differences of its gradient.

    It lets pymanopt's `TrustRegions` solve a problem that has only a gradient. A `FusedProblem`
    has such products without it.
    """
    require_instance("problem", problem, pymanopt.Problem)
    gradient = gradient_function(problem, geometry_of(problem.manifold))

    def cost_and_gradient(point: Point) -> tuple[float, Vector]:
        cost = float(problem.cost(point))
        return cost, gradient(point) if math.isfinite(cost) else None

    preconditioner = preconditioner_of(problem)
    return TangentProblem(problem.manifold, cost_and_gradient, preconditioner=preconditioner)


def gradient_function(problem: pymanopt.Problem, geometry: Geometry) -> Callable[[Point], Vector]:
    """The problem's Riemannian gradient, with our conversion in place of the manifold's."""
    given = problem.riemannian_gradient
    if not _is_default(given, "riemannian_gradient"):
        return given
    return lambda point: geometry.riemannian_gradient(point, problem.euclidean_gradient(point))


def preconditioner_of(problem: pymanopt.Problem) -> Callable[[Point, Vector], Vector] | None:
    """The problem's preconditioner, or None in place of pymanopt's identity."""
    return None if _is_default(problem.preconditioner, "__init__") else problem.preconditioner


def _is_default(function: Callable, maker: str) -> bool:
    """Whether pymanopt's method `maker` made this function up, for want of one from the user."""
    return getattr(function, "__qualname__", "").startswith(f"Problem.{maker}.<locals>")


def unpack(pair: Any) -> tuple[float, Vector]:
    """The cost, as a Python float, and the gradient that a user's function returned."""
    if not (isinstance(pair, tuple | list) and len(pair) == 2):
        raise TypeError(
            f"the problem's function must return (cost, gradient), not a {type(pair).__name__}"
        )
    return float(pair[0]), pair[1]


def _identical(a: np.ndarray, b: np.ndarray) -> bool:
    return np.asarray(a).dtype == b.dtype and np.array_equal(a, b)
