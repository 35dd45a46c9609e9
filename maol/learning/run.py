"""Running an optimizer on the learning cost: defaults, mini-batches, progress, the best point."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pymanopt.optimizers import NelderMead, ParticleSwarm
from pymanopt.optimizers.optimizer import OptimizerResult

from manifolds import (
    AugmentedLagrangian,
    Constraint,
    FusedProblem,
    LineSearchOptimizer,
    NonmonotoneConjugateGradient,
    Optimizer,
    State,
    Status,
    StochasticGradient,
    StochasticProblem,
)
from maol.learning.cost import Objective
from maol.learning.factors import Factors
from maol.learning.patches import PatchSampler
from maol.validation import as_count, check_optimizer

_STEPS = 1000  # of a default optimizer at most, and the length of a run as `progress` sees it
_BATCH = 256
_SAMPLE = 20_000  # patches drawn from a sampler to compare runs and to report the cost
_LEVEL = 1e-4  # of the cost: the least gain in ten steps, which float32 can still show
_VIOLATION = 1e-6  # of a constraint; the default tolerance of `AugmentedLagrangian`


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
        limits: Sequence[Constraint],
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
        self._optimizer = _choose_optimizer(optimizer, self._batch_size > 0, limits)
        # The lowest cost evaluated may be that of a lucky batch, or of a point beyond the limits.
        self._ranks_ends = self._batch_size or isinstance(self._optimizer, AugmentedLagrangian)
        self._objective, self._source, self._rng, self._progress = objective, source, rng, progress
        self._patches = source if isinstance(source, np.ndarray) else self._draw(_SAMPLE, rng)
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
            # Batches follow the seed of `learn`, whether or not the optimizer was given one.
            seed = {"seed": int(self._rng.integers(2**63))} if self._batch_size else {}
            self.runs.append(self._optimizer.run(problem, initial_point=start, **seed))
            if self._ranks_ends:
                self._keep_end(self.runs[-1])
            self._report(len(self.runs) * _STEPS)
        if self._ranks_ends and not self._best[0]:
            raise ValueError(
                f"no run met the constraints ({self.runs[-1].stopping_criterion}); raise "
                "max_coherence, use fewer rows, or allow the optimizer more steps"
            )

    def best(self) -> tuple[Factors, float]:
        """The best point so far and its cost. A mini-batch run competes with its last point."""
        is_unfinished = self._done > len(self.runs) * _STEPS or not self.runs
        if self._ranks_ends and is_unfinished and (self._batch_size or not self._best[0]):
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
        hessian = self._objective.exact_hessian(self._patches)
        return FusedProblem(manifold, self._evaluate, hessian, preconditioner=preconditioner)

    def _evaluate(self, point: Factors) -> tuple[float, Factors]:
        cost, gradient = self._on_all(point)
        if not self._ranks_ends:
            self._keep(point, cost)
        elif math.isfinite(cost):
            self._latest = point
        self._count(cost, gradient)
        return cost, gradient

    def _evaluate_batch(self, point: Factors, rng: np.random.Generator) -> tuple[float, Factors]:
        cost, gradient = self._objective.on(self._draw(self._batch_size, rng))(point)
        if math.isfinite(cost):
            self._latest = point
        self._count(cost, gradient)
        return cost, gradient

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if isinstance(self._source, PatchSampler):
            return self._source.sample(count, seed=rng)
        return self._source[rng.integers(len(self._source), size=count)]

    def _keep_end(self, run: Any) -> None:
        if getattr(run, "feasibility", 0.0) <= _VIOLATION:
            self._keep(run.point, self._on_all(run.point)[0])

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


def _choose_optimizer(optimizer: Any, in_batches: bool, limits: Sequence[Constraint]) -> Any:
    if optimizer is not None:
        check_optimizer(optimizer)
    if isinstance(optimizer, NelderMead | ParticleSwarm):
        raise TypeError(
            f"optimizer {optimizer} needs a population of starts, and learn has one start; use "
            "one that takes gradients, or run it yourself on learning_problem"
        )
    if limits:
        if in_batches:
            raise ValueError("max_coherence needs an array of patches, and no mini-batches")
        return AugmentedLagrangian(limits, optimizer, geodesic=True)
    if optimizer is None:
        settings: dict[str, Any] = {"max_iterations": _STEPS, "geodesic": True}
        if in_batches:
            return StochasticGradient(_decaying_step, adaptive=True, **settings)
        return NonmonotoneConjugateGradient(stopping_rules=[_levelled_off], **settings)
    needs_all = isinstance(optimizer, LineSearchOptimizer | AugmentedLagrangian)
    if in_batches and (needs_all or not isinstance(optimizer, Optimizer)):
        raise TypeError(
            f"optimizer {type(optimizer).__name__} cannot work on mini-batches; use "
            "StochasticGradient, or pass an array of patches and no batch_size"
        )
    return optimizer


def _levelled_off(state: State) -> Status | None:
    """Stop when ten steps gain almost nothing.

    The gradient is a poor guide: it falls slowly along valleys in which the cost hardly changes.
    """
    costs = state.history["cost"]
    gain = min(costs[:-10], default=math.inf) - min(costs)
    return Status.LEVELLED_OFF if gain < _LEVEL * abs(state.cost) else None


def _decaying_step(iteration: int) -> float:
    """The angle by which each row turns: it falls along a cosine to 0 at the last step."""
    return 0.02 * (1 + math.cos(math.pi * iteration / _STEPS)) / 2
