"""One run of any solver, with its evaluations and seconds measured from outside."""

import copy
import functools
import hashlib
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymanopt

from ..geometry import geometry_of
from ..problems import FusedProblem, TangentProblem, gradient_function, preconditioner_of, unpack
from ..vectors import Point, Vector, leaves


class Run(NamedTuple):
    """What one solver did from one start. The cost and the gradient norm are those at its end."""

    solved: bool
    evaluations: int
    seconds: float
    cost: float
    gradient_norm: float
    reason: str


class _Finished(BaseException):
    """Ends a run from inside its cost, even if the solver catches `Exception`."""


class Meter:
    """Measures a run. Its own work, such as testing each point for accuracy, is off the clock.

    Args:
        problem: The problem, which the solver sees through a wrapper of the same kind.
        target: The gradient norm that counts as solved.
        max_evaluations: The run is ended before it would exceed this.
        interrupt: Whether to end the run at the first point that meets the target.
    """

    def __init__(
        self, problem: pymanopt.Problem, target: float, max_evaluations: int, interrupt: bool
    ) -> None:
        self._problem, self._target = problem, target
        self._limit, self._interrupt = max_evaluations, interrupt
        self._seen: set[bytes] = set()
        self._products = 0
        self._overhead = 0.0
        self._end: tuple[float, Point] = math.inf, None

    def run(self, solver: Any, start: Point) -> Run:
        """Run the solver. A numerical error inside it ends the run, and is given as the reason."""
        watched, first = self._watched(), copy.deepcopy(start)
        end, began = None, time.perf_counter()
        try:
            with np.errstate(all="ignore"):
                result = solver.run(watched, initial_point=first)
            end, reason = result.point, str(getattr(result, "stopping_criterion", "ended"))
        except _Finished as finished:
            reason = str(finished)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            reason = repr(error)
        seconds = time.perf_counter() - began - self._overhead
        end = next(point for point in (end, self._end[1], start) if point is not None)
        cost, norm = cost_and_gradient_norm(self._problem, end)
        evaluations = len(self._seen) + self._products
        return Run(norm <= self._target, evaluations, seconds, cost, norm, reason)

    def counting(self, function: Callable[[Point], Any], kind: str) -> Callable[[Point], Any]:
        """Wrap a function that gives the "cost", the "gradient" or "both" at a point."""

        @functools.wraps(function)
        def counted(point: Point) -> Any:
            began = time.perf_counter()
            key = hashlib.blake2b(b"".join(np.asarray(a).tobytes() for a in leaves(point))).digest()
            is_new = key not in self._seen
            self._overhead += time.perf_counter() - began
            if not is_new:
                return function(point)
            self._require_budget()
            self._seen.add(key)
            found = function(point)
            began = time.perf_counter()
            try:
                self._judge(point, found, kind)
            finally:
                self._overhead += time.perf_counter() - began
            return found

        return counted

    def counting_products(self, hessian: Callable) -> Callable[[Point, Vector], Vector]:
        """Wrap a Hessian, each of whose products counts as one evaluation."""

        def counted(point: Point, vector: Vector) -> Vector:
            self._require_budget()
            self._products += 1
            return hessian(point, vector)

        return counted

    def _require_budget(self) -> None:
        if len(self._seen) + self._products >= self._limit:
            raise _Finished("max_evaluations was reached")

    def _judge(self, point: Point, found: Any, kind: str) -> None:
        problem: Any = self._problem
        if kind == "both":
            cost, gradient = unpack(found)
        else:
            cost = float(found if kind == "cost" else problem.cost(point))
        if not math.isfinite(cost):
            return
        is_solved = False
        if self._interrupt:
            if kind == "both":
                norm = geometry_of(problem.manifold).norm(point, problem.tangent(point, gradient))
            else:
                norm = cost_and_gradient_norm(problem, point)[1]
            is_solved = norm <= self._target
        if is_solved or cost < self._end[0]:
            self._end = cost, copy.deepcopy(point)
        if is_solved:
            raise _Finished("the accuracy was reached")

    def _watched(self) -> pymanopt.Problem:
        problem: Any = self._problem
        if type(problem) not in (FusedProblem, TangentProblem):
            return _Watched(problem, self)
        return type(problem)(
            problem.manifold,
            self.counting(problem.cost_and_gradient, "both"),
            problem.exact_hessian and self.counting_products(problem.exact_hessian),
            preconditioner=preconditioner_of(problem),
        )


class _Watched(pymanopt.Problem):
    """A problem whose cost and gradient stay apart, so that no solver pays for one it skips."""

    def __init__(self, problem: pymanopt.Problem, meter: Meter) -> None:
        self.manifold, self.preconditioner = problem.manifold, problem.preconditioner
        self._problem, self._meter = problem, meter

    @functools.cached_property
    def cost(self) -> Callable:
        return self._meter.counting(self._problem.cost, "cost")

    @functools.cached_property
    def euclidean_gradient(self) -> Callable:
        return self._meter.counting(self._problem.euclidean_gradient, "gradient")

    @functools.cached_property
    def riemannian_gradient(self) -> Callable:
        return self._meter.counting(self._problem.riemannian_gradient, "gradient")

    @functools.cached_property
    def euclidean_hessian(self) -> Callable:
        return self._meter.counting_products(self._problem.euclidean_hessian)

    @functools.cached_property
    def riemannian_hessian(self) -> Callable:
        return self._meter.counting_products(self._problem.riemannian_hessian)


@np.errstate(all="ignore")
def cost_and_gradient_norm(problem: pymanopt.Problem, point: Point) -> tuple[float, float]:
    """The cost and the norm of the Riemannian gradient, which is NaN outside the cost's domain."""
    geometry, cost = geometry_of(problem.manifold), float(problem.cost(point))
    if not math.isfinite(cost):
        return cost, math.nan
    gradient = geometry.copy(point, gradient_function(problem, geometry)(point))
    return cost, geometry.norm(point, gradient)
