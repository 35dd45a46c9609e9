"""The loop that all our optimizers share."""

import abc
import dataclasses
import math
import os
import secrets
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymanopt
from pymanopt.optimizers import optimizer as stock

from ..arguments import require_callable, require_instance, require_integer, require_number
from ..geometry import geometry_of
from ..points import as_point, seeded
from ..vectors import Point, leaves
from . import checkpoint, stopping
from .state import Evaluation, OutOfEvaluations, State
from .status import Status

_HISTORY = ("iteration", "cost", "gradient_norm", "step_size", "cost_evaluations", "time")
_LONG_RUN = 1000  # steps; a shorter run that is still falling may only have been cut short


@dataclasses.dataclass(kw_only=True)
class Result(stock.OptimizerResult):
    """pymanopt's result, whose `point` is the last iterate, and more.

    Attributes:
        status: Why the run ended.
        best_point: The point with the lowest cost evaluated, `best_cost`. On mini-batches it is the
            last iterate, with the mean cost of the last tenth of the steps (at most 101 of them).
        gradient_evaluations: Calls of the gradient.
        history: Lists of scalars, with one entry for the start and one for each step.
        state: The run itself, to save or to resume. Pickling drops it, since it holds the problem.
    """

    status: Status
    best_point: Point = dataclasses.field(repr=False)
    best_cost: float
    gradient_evaluations: int
    history: dict[str, list] = dataclasses.field(repr=False)
    state: State = dataclasses.field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"state": None}


class Optimizer(stock.Optimizer):
    """The base of our optimizers: it holds settings, and a `State` holds each run.

    A new solver implements `advance`. Limits count from the start of a run, also once resumed.

    Args:
        max_iterations: The most steps, or None for no limit.
        relative_gradient_norm: Converge when the gradient norm falls under this share of the first.
            By default it must fall to 10⁻⁶ of the first, and the estimated distance to the
            minimum must stay small for several steps, which a steep start cannot fake.
        min_gradient_norm: Converge when the gradient norm falls under this value.
        min_step_size: Stop after a step shorter than this.
        max_cost_evaluations: The most calls of the cost. It is never exceeded.
        max_time: Start no step after this many seconds.
        stopping_rules: More rules, state -> a `Status` or true to stop. They see the start too.
        callback: Called with the state after each step. A true result stops the run.
        geodesic: True steps along geodesics where the manifold has `exp`, and False always uses
            its retraction. By default, steps follow geodesics except on orthonormal matrices.
        seed: Seeds the random start and mini-batches.
        verbosity: 1 prints the outcome, and 2 each step too.
        log_verbosity: 1 offers the history as pymanopt's `result.log["iterations"]`, and 2 adds
            every point to it.

    Attributes:
        interrupted: After Ctrl-C, the `Result` so far. The KeyboardInterrupt is still raised.
    """

    def __init__(
        self,
        *,
        max_iterations: int | None = 1000,
        relative_gradient_norm: float | None = None,
        min_gradient_norm: float = 0.0,
        min_step_size: float = 0.0,
        max_cost_evaluations: int | None = None,
        max_time: float | None = None,
        stopping_rules: Sequence[stopping.StoppingRule] = (),
        callback: Callable[[State], Any] | None = None,
        geodesic: bool | None = None,
        seed: int | None = None,
        verbosity: int = 0,
        log_verbosity: int = 0,
    ) -> None:
        super().__init__(
            max_iterations=_limit("max_iterations", max_iterations, 0),
            max_cost_evaluations=_limit("max_cost_evaluations", max_cost_evaluations, 1),
            max_time=_limit("max_time", max_time, 0),
            min_gradient_norm=require_number("min_gradient_norm", min_gradient_norm),
            min_step_size=require_number("min_step_size", min_step_size),
            verbosity=verbosity,
            log_verbosity=log_verbosity,
        )
        if relative_gradient_norm is not None:
            require_number("relative_gradient_norm", relative_gradient_norm)
        self._relative = relative_gradient_norm
        if callable(stopping_rules):
            raise TypeError("stopping_rules must be a list of functions; write [rule]")
        self._stopping_rules = list(stopping_rules)
        for rule in self._stopping_rules:
            require_callable("each of stopping_rules", rule, "state -> Status or None")
        if callback is not None:
            require_callable("callback", callback, "state -> true to stop")
        self._callback = callback
        self._geodesic = None if geodesic is None else bool(geodesic)
        self._seed = None if seed is None else require_integer("seed", seed, 0)
        self.interrupted: Result | None = None

    @abc.abstractmethod
    def advance(self, state: State) -> tuple[float, Evaluation] | Status:
        """Find the next iterate.

        Returns:
            The step's length and `state.evaluate(next_point)`, or the status to end the run with.
        """

    def run(
        self, problem: pymanopt.Problem, initial_point: Point = None, *, seed: int | None = None
    ) -> Result:
        """Minimize `problem` from `initial_point`, or from a random point.

        A `seed` replaces the optimizer's own for this run.
        """
        if seed is None:
            return self.resume(self.start(problem, initial_point))
        return self.resume(self.start(problem, initial_point, seed=seed))

    def start(
        self, problem: pymanopt.Problem, initial_point: Point = None, *, seed: int | None = None
    ) -> State:
        """Check and evaluate the start, and return the state of a run that has taken no step."""
        began = time.perf_counter()
        state = self._new_state(problem)
        if seed is not None:
            state.seed = require_integer("seed", seed, 0)
        if initial_point is None:
            with seeded(self._seed if seed is None else seed):
                point = problem.manifold.random_point()
        else:
            point = as_point(problem.manifold, initial_point, "initial_point")
        if not state.move_to(self._evaluate_start(state, point)):
            raise ValueError(
                "the cost or its gradient is not finite at the start; pass an initial_point "
                "inside the cost's domain"
            )
        state.time = time.perf_counter() - began
        self._record(state)
        state.status = self._status(state)
        return state

    def step(self, state: State) -> None:
        """Take one step, and set `state.status` to say whether another should follow."""
        began = time.perf_counter()
        state.evaluation_limit = self._max_cost_evaluations
        try:
            outcome = self.advance(state)
        except OutOfEvaluations:
            outcome = Status.MAX_COST_EVALUATIONS
        finally:
            state.time += time.perf_counter() - began
        if isinstance(outcome, Status):
            state.status = self._reason(state, outcome)
        elif not state.move_to(outcome[1]):
            state.status = self._reason(state, Status.NOT_FINITE)
        else:
            state.iteration, state.step_size = state.iteration + 1, float(outcome[0])
            self._record(state)
            state.status = self._status(state)
            if self._callback and self._callback(state) and state.status is Status.RUNNING:
                state.status = Status.STOPPED

    def resume(self, state: State) -> Result:
        """Step until a stopping rule of this optimizer holds. `state` is updated as it goes."""
        self._require_own(state.optimizer, "state")
        try:
            state.status = self._status(state)
            while state.status is Status.RUNNING:
                self.step(state)
        except KeyboardInterrupt as interrupt:
            state.status = Status.INTERRUPTED
            self.interrupted = self._result(state)
            interrupt.add_note(f"The best point so far is in {self}'s .interrupted.best_point")
            raise
        result = self._result(state)
        if self._verbosity >= 1:
            print(result.stopping_criterion)
        return result

    def load(self, path: str | os.PathLike[str], problem: pymanopt.Problem) -> State:
        """Read a state written by `State.save` during a run of this kind on `problem`."""
        state = self._new_state(problem)
        fields = checkpoint.read(path, problem.manifold)
        self._require_own(fields["optimizer"], str(path))
        as_point(problem.manifold, fields["point"], f"the point in {path}")
        vars(state).update(fields)
        state.status = self._status(state)
        return state

    def _evaluate_start(self, state: State, point: Point) -> Evaluation:
        return state.evaluate(point)

    def _status(self, state: State) -> Status:
        """Apply the stopping rules, in the order of precedence."""
        if self._has_converged(state):
            return Status.CONVERGED
        for rule in self._stopping_rules:
            if (verdict := rule(state)) and verdict is not Status.RUNNING:
                return verdict if isinstance(verdict, Status) else Status.STOPPED
        if stopping.has_escaped(state):
            return Status.UNBOUNDED
        if state.step_size < self._min_step_size:
            return Status.MIN_STEP_SIZE
        if state.iteration >= self._max_iterations:
            is_hopeless = state.iteration >= _LONG_RUN and stopping.has_plunged(state)
            return Status.UNBOUNDED if is_hopeless else Status.MAX_ITERATIONS
        if state.cost_evaluations >= self._max_cost_evaluations:
            return Status.MAX_COST_EVALUATIONS
        return Status.MAX_TIME if state.time >= self._max_time else Status.RUNNING

    def _has_converged(self, state: State) -> bool:
        norm = state.gradient_norm
        if norm < self._min_gradient_norm:
            return True
        if norm == 0 and not state.is_stochastic:  # which it also is if its square underflows
            return not any(map(np.any, leaves(state.gradient)))
        if self._relative is None:
            return stopping.is_near_minimum(state)
        return norm < self._relative * state.history["gradient_norm"][0]

    def _reason(self, state: State, status: Status) -> Status:
        """The true reason why no further step was found."""
        if status not in (Status.STALLED, Status.LINE_SEARCH_FAILED, Status.NOT_FINITE):
            return status
        if stopping.has_plunged(state, has_overflowed=status is Status.NOT_FINITE):
            return Status.UNBOUNDED
        # A run that reaches the last digit has no further steps with which to confirm it.
        if self._relative is None and status is Status.STALLED:
            is_near = stopping.is_near_minimum(state, has_stalled=True)
            return Status.CONVERGED if is_near else status
        return status

    def _logged_parameters(self) -> dict[str, Any]:
        """The settings that pymanopt's log calls the optimizer's parameters."""
        return {"geodesic": self._geodesic, "seed": self._seed}

    def _stock_log(self, history: dict[str, list]) -> dict[str, Any]:
        limits = "max_time max_iterations min_gradient_norm min_step_size max_cost_evaluations"
        criteria = {name: getattr(self, f"_{name}") for name in limits.split()}
        return {
            "optimizer": str(self),
            "stopping_criteria": criteria | {"relative_gradient_norm": self._relative},
            # Functions are named, since a result must pickle.
            "optimizer_parameters": {
                name: value if isinstance(value, int | float | str | list | None) else _name(value)
                for name, value in self._logged_parameters().items()
            },
            "iterations": history if self._log_verbosity else None,
        }

    def _new_state(self, problem: pymanopt.Problem) -> State:
        require_instance("problem", problem, pymanopt.Problem)
        seed = secrets.randbits(63) if self._seed is None else self._seed
        geometry = geometry_of(problem.manifold, self._geodesic)
        return State(type(self).__name__, problem, geometry, seed)

    def _require_own(self, optimizer: str, source: str) -> None:
        if optimizer != type(self).__name__:
            raise ValueError(
                f"{source} belongs to a run of {optimizer}, not of {self}; resume it with "
                f"{optimizer}, or pass its point as initial_point"
            )

    def _record(self, state: State) -> None:
        for name in (*_HISTORY, "point") if self._log_verbosity >= 2 else _HISTORY:
            state.history.setdefault(name, []).append(getattr(state, name))
        if self._verbosity >= 2:
            print(f"{state.iteration:6d}  cost {state.cost:+.12e}  |g| {state.gradient_norm:.4e}")

    def _result(self, state: State) -> Result:
        history = {name: list(values) for name, values in state.history.items()}
        return Result(
            point=state.point,
            cost=state.cost,
            iterations=state.iteration,
            stopping_criterion=f"Ended after {state.iteration} iterations: {state.status.value}.",
            time=state.time,
            cost_evaluations=state.cost_evaluations,
            step_size=state.step_size,
            gradient_norm=state.gradient_norm,
            log=self._stock_log(history),
            status=state.status,
            best_point=state.best_point,
            best_cost=state.best_cost,
            gradient_evaluations=state.gradient_evaluations,
            history=history,
            state=state,
        )


def _name(value: Any) -> str:
    return getattr(value, "__name__", type(value).__name__)


def _limit(name: str, value: float | None, minimum: int) -> float:
    return math.inf if value is None else require_number(name, value, minimum)
