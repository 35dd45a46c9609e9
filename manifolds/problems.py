"""pymanopt problems made from one function that gives the cost and the gradient together."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymanopt
from pymanopt.manifolds.manifold import Manifold

from .arguments import require_callable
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
        self._cache: list[tuple[list[np.ndarray], float, Vector]] = []

        def cost(*arrays: np.ndarray) -> float:
            return self._cached(arrays)[0]

        def gradient(*arrays: np.ndarray) -> Vector:
            return self._ungroup(map_leaves(np.array, self._cached(arrays)[1]))

        def hessian(*arrays: np.ndarray) -> Vector:
            if euclidean_hessian is None:
                raise NotImplementedError("this problem has no Hessian; pass euclidean_hessian=")
            half = len(arrays) // 2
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


class StochasticProblem(FusedProblem):
    """A problem for `StochasticGradient`, known through random mini-batches.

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


def unpack(pair: Any) -> tuple[float, Vector]:
    """The cost, as a Python float, and the gradient that a user's function returned."""
    if not (isinstance(pair, tuple | list) and len(pair) == 2):
        raise TypeError(
            f"the problem's function must return (cost, gradient), not a {type(pair).__name__}"
        )
    return float(pair[0]), pair[1]


def _identical(a: np.ndarray, b: np.ndarray) -> bool:
    return np.asarray(a).dtype == b.dtype and np.array_equal(a, b)
