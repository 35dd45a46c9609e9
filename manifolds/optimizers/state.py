"""Everything that changes during a run."""

import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymanopt

from ..geometry import Geometry
from ..problems import FusedProblem, StochasticProblem, gradient_function, preconditioner_of, unpack
from ..vectors import Point, Vector
from . import checkpoint
from .status import Status

_AVERAGED = 100  # the most earlier batches in `best_cost`; their mean has a tenth of one's noise


class OutOfEvaluations(Exception):
    """Ends a step that would exceed `max_cost_evaluations`."""


class Evaluation:
    """A point with its cost, and its Riemannian gradient, which is computed when first read."""

    def __init__(self, point: Point, cost: float, gradient: Callable[[], Vector]) -> None:
        self.point = point
        self.cost = cost
        self._compute = gradient
        self._gradient: Vector = None

    @property
    def gradient(self) -> Vector:
        """The Riemannian gradient. It exists only where the cost is finite."""
        if self._gradient is None:
            self._gradient = self._compute()
        return self._gradient


class State:
    """A run in progress, as made by `Optimizer.start` or `Optimizer.load`.

    Its arrays are replaced at each step and never overwritten, so a callback may keep them.

    Attributes:
        problem: The problem being solved.
        geometry: Its manifold's `inner_product`, `norm`, `move` and `transport`.
        status: `Status.RUNNING`, or why the run ended.
        iteration: The number of steps taken.
        point: The current iterate, with its `cost`, Riemannian `gradient` and `gradient_norm`.
        step_size: The length of the last step.
        best_point: The point with the lowest cost evaluated so far, `best_cost`. Where a low cost
            proves nothing, as on one mini-batch or outside the constraints, it is the iterate.
        cost_evaluations: Calls of the cost, those of line searches included.
        gradient_evaluations: Calls of the gradient. A fused call counts in both.
        time: Seconds spent in the optimizer.
        history: Lists of the scalars above, with one entry for the start and one for each step.
        memory: What the optimizer carries from step to step. Numbers, strings, arrays, points,
            tangent vectors, and lists and dicts of these can be saved.
    """

    def __init__(
        self, optimizer: str, problem: pymanopt.Problem, geometry: Geometry, seed: int
    ) -> None:
        self.optimizer = optimizer
        self.problem = problem
        self.geometry = geometry
        self.seed = seed
        self.status = Status.RUNNING
        self.iteration = 0
        self.point: Point = None
        self.cost = math.nan
        self.gradient: Vector = None
        self.gradient_norm = math.nan
        self.step_size = math.nan
        self.best_point: Point = None
        self.best_cost = math.inf
        self.cost_evaluations = 0
        self.gradient_evaluations = 0
        self.time = 0.0
        self.history: dict[str, list] = {}
        self.memory: dict[str, Any] = {}
        self.search_memory: dict[str, Any] = {}
        self.evaluation_limit = math.inf
        self.is_stochastic = isinstance(problem, StochasticProblem)
        self.is_preconditioned = preconditioner_of(problem) is not None
        self.keeps_lowest = not self.is_stochastic
        self._gradient_at = gradient_function(problem, geometry)

    def evaluate(self, point: Point) -> Evaluation:
        """Evaluate the problem at `point`, count the call, and keep the point if it is the best.

        A `StochasticProblem` draws a fresh mini-batch for each call.
        """
        if self.cost_evaluations >= self.evaluation_limit:
            raise OutOfEvaluations
        return self._evaluate(point, self.cost_evaluations)

    def evaluate_batch(self, points: Sequence[Point]) -> list[Evaluation]:
        """Evaluate one fresh mini-batch at each of `points`. Each point counts as one call."""
        batch = self.cost_evaluations
        if batch + len(points) > self.evaluation_limit:
            raise OutOfEvaluations
        return [self._evaluate(point, batch) for point in points]

    def move_to(self, evaluation: Evaluation) -> bool:
        """Make an evaluated point the iterate, unless its cost or gradient is not finite."""
        if not math.isfinite(evaluation.cost):
            return False
        point, gradient = evaluation.point, evaluation.gradient
        norm = self.geometry.norm(point, gradient)
        if not math.isfinite(norm):
            return False
        vars(self).update(point=point, cost=evaluation.cost, gradient=gradient, gradient_norm=norm)
        if not self.keeps_lowest:
            count = min(self.iteration // 10, _AVERAGED) if self.is_stochastic else 0
            costs = [*self.history["cost"][-count:], self.cost] if count else [self.cost]
            self.best_point, self.best_cost = point, sum(costs) / len(costs)
        return True

    def precondition(self, point: Point, vector: Vector) -> Vector:
        """Apply the problem's preconditioner. Without one, this is `vector` itself."""
        result = self.problem.preconditioner(point, vector)
        return vector if result is vector else self.geometry.copy(point, result)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state, atomically and without pickle, for `Optimizer.load`."""
        checkpoint.write(path, {name: getattr(self, name) for name in checkpoint.FIELDS})

    def _evaluate(self, point: Point, batch: int) -> Evaluation:
        problem = self.problem
        if isinstance(problem, FusedProblem):
            cost, gradient = self._call_fused(problem, point, batch)
            evaluation = Evaluation(point, cost, lambda: gradient)
        else:
            cost = float(problem.cost(point))

            def compute() -> Vector:
                self.gradient_evaluations += 1
                return self.geometry.copy(point, self._gradient_at(point))

            evaluation = Evaluation(point, cost, compute)
        self.cost_evaluations += 1
        if self.keeps_lowest and -math.inf < cost < self.best_cost:
            self.best_point, self.best_cost = point, cost
        return evaluation

    def _call_fused(self, problem: FusedProblem, point: Point, batch: int) -> tuple[float, Vector]:
        if isinstance(problem, StochasticProblem):
            # Each batch has a stream of its own, so no generator has to be saved.
            pair = problem.batch_cost_and_gradient(point, np.random.default_rng([self.seed, batch]))
        else:
            pair = problem.cost_and_gradient(point)
        cost, gradient = unpack(pair)
        self.gradient_evaluations += 1
        return cost, problem.tangent(point, gradient) if math.isfinite(cost) else None
