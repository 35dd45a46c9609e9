"""Optimizers that search along one direction at each step."""

import abc
import copy
import math
from typing import Any

import pymanopt

from ..arguments import require_number
from ..problems import StochasticProblem
from ..vectors import Point, Vector
from . import stopping
from .line import Line, Trial
from .optimizer import Optimizer
from .state import Evaluation, State
from .status import Status
from .zhang_hager import ZhangHagerLineSearcher


class LineSearchOptimizer(Optimizer):
    """The base of solvers that choose a direction and search along it.

    A new one implements `remember` and `direction`. While `state.memory` is empty, the direction
    is the preconditioned steepest descent. The memory is emptied, as a restart, whenever
    `direction` does not lead down or the search along it fails.

    Args:
        line_searcher: A function `Line` -> `Trial` or None, or one of pymanopt's line searchers.
            The default is a `ZhangHagerLineSearcher`.
        initial_step: The first trial step t of a run, which moves by −t·P·g for the gradient g
            and the preconditioner P. Use 1 if P·Hessian is near the identity. By default, and
            always with pymanopt's searchers, the line searcher chooses.
        **settings: Those of `Optimizer`.
    """

    def __init__(
        self, *, line_searcher: Any = None, initial_step: float | None = None, **settings: Any
    ) -> None:
        super().__init__(**settings)
        if line_searcher is None:
            line_searcher = ZhangHagerLineSearcher()
        if isinstance(line_searcher, type) or not (
            callable(line_searcher) or hasattr(line_searcher, "search")
        ):
            raise TypeError(
                "line_searcher must be a function of a Line, or an instance such as "
                f"ZhangHagerLineSearcher(), not {line_searcher!r}"
            )
        self._line_searcher = line_searcher
        if initial_step is not None:
            initial_step = require_number("initial_step", initial_step, ends="()")
        self._initial_step = initial_step

    @abc.abstractmethod
    def remember(self, state: State, line: Line, trial: Trial) -> None:
        """Update `state.memory` for the accepted `trial`, while `state` is still at its start."""

    @abc.abstractmethod
    def direction(self, state: State) -> tuple[Vector, float | None]:
        """Return a direction from `state.memory`, and the first step to try or None."""

    def advance(self, state: State) -> tuple[float, Evaluation] | Status:
        """Search along the solver's direction and, failing that, along the steepest descent."""
        if state.memory:
            outcome = self._search(state, *self.direction(state))
            if not isinstance(outcome, Status):
                return outcome
            state.memory.clear()
        steepest = -state.precondition(state.point, state.gradient)
        return self._search(state, steepest, None if state.iteration else self._initial_step)

    def _search(
        self, state: State, direction: Vector, guess: float | None
    ) -> tuple[float, Evaluation] | Status:
        geometry, point, memory = state.geometry, state.point, state.search_memory
        slope = geometry.inner_product(point, state.gradient, direction)
        if slope == -math.inf:
            return Status.NOT_FINITE
        if state.gradient_norm == 0:  # underflow
            return Status.STALLED
        if not slope < 0:
            return Status.LINE_SEARCH_FAILED
        line = Line(state.evaluate, geometry, point, direction, state.cost, slope, guess, memory)
        if line.length == 0:  # underflow
            return Status.STALLED
        searcher = self._line_searcher
        trial = searcher(line) if callable(searcher) else _stock_search(searcher, line)
        if trial is None:
            return line.diagnose()
        if not math.isfinite(trial.slope):
            return Status.NOT_FINITE
        self.remember(state, line, trial)
        return trial.step * line.length, trial.evaluation

    def _status(self, state: State) -> Status:
        status = super()._status(state)
        if status is Status.RUNNING and stopping.is_stagnant(state):
            return self._reason(state, Status.STALLED)
        return status

    def _logged_parameters(self) -> dict[str, Any]:
        own = {"line_searcher": self._line_searcher, "initial_step": self._initial_step}
        return super()._logged_parameters() | own

    def _new_state(self, problem: pymanopt.Problem) -> State:
        if isinstance(problem, StochasticProblem):
            raise TypeError(
                f"{self} needs the same cost at every call, and problem is a StochasticProblem; "
                "use StochasticGradient"
            )
        return super()._new_state(problem)


def _stock_search(searcher: Any, line: Line) -> Trial | None:
    """Run a searcher with pymanopt's interface, whose attributes live in the line's memory."""
    searcher = copy.deepcopy(searcher)
    vars(searcher).update(line.memory)
    last: list[Evaluation] = []

    def objective(point: Point) -> float:
        last[:] = [line.evaluate(point)]
        return last[0].cost

    manifold = line.geometry.manifold
    length, point = searcher.search(
        objective, manifold, line.point, line.direction, line.cost, line.slope
    )
    if not length > 0:
        return None
    line.memory.update({k: v for k, v in vars(searcher).items() if not callable(v)})
    evaluation = last[0] if last and last[0].point is point else line.evaluate(point)
    return Trial(line, float(length) / line.length, evaluation)
