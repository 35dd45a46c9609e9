"""Running an optimizer on the learning cost: defaults, mini-batches, progress, the best point."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import OptimizerResult

from manifolds import (
    FusedProblem,
    LineSearchOptimizer,
    NonmonotoneConjugateGradient,
    Optimizer,
    State,
    Status,
    StochasticGradient,
    StochasticProblem,
)

from ..validation import as_count
from .cost import Objective
from .factors import Factors
from .patches import PatchSampler

_STEPS = 1000  # of a default optimizer at most, and the length of a run as `progress` sees it
_BATCH = 256
_SAMPLE = 20_000  # patches drawn from a sampler to compare runs and to report the cost


class Training:
    """The runs of one call of `learn`, which describes the arguments.

    Attributes:
        runs: The optimizer's result for each finished run.
        evaluations: The evaluations that the optimizer has asked for.
    """

    def __init__(
        self,
        objective: Objective,
        source: np.ndarray | PatchSampler,
        optimizer: Any,
        batch_size: int | None,
        rng: np.random.Generator,
        progress: Callable[[int, int], object] | None,
    ) -> None:
        if progress is not None and not callable(progress):
            raise TypeError(f"progress must be a function of (done, total), got {progress!r}")
        self._batch_size = 0  # stands for all patches
        if batch_size is not None:
            self._batch_size = as_count(batch_size, "batch_size")
        elif isinstance(source, PatchSampler) or isinstance(optimizer, StochasticGradient):
            self._batch_size = _BATCH
        self._optimizer = _choose_optimizer(optimizer, self._batch_size > 0)
        self._objective, self._source, self._rng, self._progress = objective, source, rng, progress
        self._patches = source if isinstance(source, np.ndarray) else self._draw(_SAMPLE)
        self._on_all = objective.on(self._patches)
        self._best: tuple[Factors, float] = [], math.inf
        self._latest: Factors = []
        self._done = self._total = 0
        self.runs: list[OptimizerResult] = []
        self.evaluations = 0

    def run(self, starts: Sequence[Factors]) -> None:
        """Run the optimizer from each start."""
        self._total = len(starts) * _STEPS
        problem = self._problem()
        for start in starts:
            self.runs.append(self._optimizer.run(problem, initial_point=start))
            self.best()  # scores the end of a mini-batch run before the next run replaces it
            self._report(len(self.runs) * _STEPS)

    def best(self) -> tuple[Factors, float]:
        """The best point so far and its cost. Mini-batch runs compete with their latest points."""
        if self._batch_size:
            self._keep(self._latest, self._on_all(self._latest)[0])
        return self._best

    def settings(self) -> dict[str, Any]:
        """What an operator should record of its training."""
        return {
            "patches": None if isinstance(self._source, PatchSampler) else len(self._source),
            "batch_size": self._batch_size or None,
            "optimizer": type(self._optimizer).__name__,
        }

    def _problem(self) -> FusedProblem:
        manifold = self._objective.space.manifold
        preconditioner = self._objective.preconditioner(self._patches)
        if self._batch_size:
            return StochasticProblem(manifold, self._evaluate_batch, preconditioner=preconditioner)
        hessian = functools.partial(self._objective.hessian, self._patches)
        return FusedProblem(manifold, self._evaluate, hessian, preconditioner=preconditioner)

    def _evaluate(self, point: Factors) -> tuple[float, Factors]:
        cost, gradient = self._on_all(point)
        self._keep(point, cost)
        self._count(cost, gradient)
        return cost, gradient

    def _evaluate_batch(self, point: Factors, _: np.random.Generator) -> tuple[float, Factors]:
        # Batches follow the seed of `learn`, whether or not the optimizer was given one.
        cost, gradient = self._objective.on(self._draw(self._batch_size))(point)
        if math.isfinite(cost):
            self._latest = point
        self._count(cost, gradient)
        return cost, gradient

    def _draw(self, count: int) -> np.ndarray:
        if isinstance(self._source, PatchSampler):
            return self._source.sample(count, seed=self._rng)
        return self._source[self._rng.integers(len(self._source), size=count)]

    def _keep(self, point: Factors, cost: float) -> None:
        if cost < self._best[1]:
            self._best = [factor.copy() for factor in point], cost

    def _count(self, cost: float, gradient: Factors) -> None:
        if not self.evaluations and not math.isfinite(cost + sum(part.sum() for part in gradient)):
            raise ValueError(
                "the cost or its gradient is not finite at the start; scale the patches to unit "
                "norm, and give a penalty a finite slope at 0, as in sqrt(a**2 + 1e-4)"
            )
        self.evaluations += 1
        self._report(min(self._done + 1, (len(self.runs) + 1) * _STEPS - 1))

    def _report(self, done: int) -> None:
        self._done = done
        if self._progress is not None:
            self._progress(done, self._total)


def _choose_optimizer(optimizer: Any, in_batches: bool) -> Any:
    if optimizer is None:
        if in_batches:
            return StochasticGradient(_decaying_step, adaptive=True, max_iterations=_STEPS)
        return NonmonotoneConjugateGradient(max_iterations=_STEPS, stopping_rules=[_levelled_off])
    if isinstance(optimizer, type) or not hasattr(optimizer, "run"):
        raise TypeError(f"optimizer must be an instance such as LBFGS(), got {optimizer!r}")
    needs_all = isinstance(optimizer, LineSearchOptimizer) or not isinstance(optimizer, Optimizer)
    if in_batches and needs_all:
        raise TypeError(
            f"optimizer {type(optimizer).__name__} cannot work on mini-batches; use "
            "StochasticGradient, or pass an array of patches and no batch_size"
        )
    return optimizer


def _levelled_off(state: State) -> Status | None:
    """Converge when ten steps gain under 10⁻⁴ of the cost, a test that float32 can pass.

    The gradient is a poor guide: it falls slowly along valleys in which the cost hardly changes.
    """
    costs = state.history["cost"]
    gain = min(costs[:-10], default=math.inf) - min(costs)
    return Status.CONVERGED if gain < 1e-4 * abs(state.cost) else None


def _decaying_step(iteration: int) -> float:
    """The angle by which each row turns: it falls along a cosine to 0 at the last step."""
    return 0.02 * (1 + math.cos(math.pi * iteration / _STEPS)) / 2
