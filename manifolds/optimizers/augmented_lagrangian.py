"""The Riemannian augmented Lagrangian method.

This is the method of multipliers (Birgin and Martínez 2014; on manifolds, Liu and Boumal 2020),
with each constraint or penalty given by a proximal map. This file holds the outer iteration.
lagrangian_subproblem.py holds the inner runs, and lagrangian_weights.py the penalty weights.

Beside the entries that lagrangian_weights.py lists, the state's memory holds:

    "shifts"             for each constraint, the multiplier y of the next inner run
    "multipliers"        the same as the result reports it, which differs only at the start
    "proximal_points"    for each constraint, z at the iterate
    "least_residual"     the KKT residual when it last halved
    "failures"           the names of the statuses of the inner runs that have failed since
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pymanopt
from pymanopt.optimizers import optimizer as stock

from ..arguments import require_number, require_optimizer
from ..constraints import Constraint
from ..problems import StochasticProblem
from ..vectors import Point, dot, leaves, rounding_unit
from . import lagrangian_weights as weights
from .lagrangian_subproblem import Merit, Subproblem, Term, merit_at
from .lbfgs import LBFGS
from .optimizer import Optimizer, Outcome
from .result import Result
from .settings import LoopSettings
from .state import Evaluation, State
from .status import FAILURES, Status

# An inner run stops at this share of its first gradient norm. Chosen by hand.
_INNER_GRADIENT_REDUCTION = 0.01

# It need never get further than this factor under the outer tolerance. Chosen by hand.
_INNER_TOLERANCE_MARGIN = 10.0

# The growth of a weight beyond which the cost is lost in the penalty's rounding. Chosen by hand.
_MOST_WEIGHT_GROWTH = 1e12

# The growth of all weights after an inner run that found no minimum. Chosen by hand.
_GROWTH_IF_UNBOUNDED = weights.WEIGHT_GROWTH**2

# A budget: the inner runs that may fail while the KKT residual does not halve.
_MOST_INNER_FAILURES = 6


@dataclasses.dataclass(kw_only=True)
class ConstrainedResult(Result):
    """A `Result` whose `cost` is f + h, and whose `gradient_norm` is that of the Lagrangian.

    Attributes:
        multipliers: For each constraint, y ∈ ∂h(z), such that grad f + Jᴴy is that gradient. It is
            positive at an upper bound, and negative at a lower one.
        proximal_points: For each constraint, z. It meets bounds exactly, and has ℓ1's exact zeros.
        feasibility: The largest entry of any |c(x) − z|. No bound is violated by more.
        kkt_residual: The larger of `gradient_norm` and `feasibility`.
    """

    multipliers: list[np.ndarray] = dataclasses.field(repr=False)
    proximal_points: list[np.ndarray] = dataclasses.field(repr=False)
    feasibility: float
    kkt_residual: float


class AugmentedLagrangian(Optimizer):
    """Minimizes f(x) + Σ h(c(x)), for the problem's cost f and one term for each `Constraint`.

    Each step runs the inner solver on the smooth cost f(x) + h(z) + ⟨y, c − z⟩ + ½ρ·|c − z|²,
    where z = prox(c(x) + y/ρ, 1/ρ). It then sets the multiplier y to y + ρ·(c − z), and raises the
    weight ρ of each constraint whose violation |c − z| has not halved.
    The start does not have to meet the constraints.

    Args:
        constraints: A `Constraint`, or a list of them.
        inner: Any of our optimizers or pymanopt's; by default `LBFGS()`. Its limits apply to each
            inner run, and its gradient tolerances are replaced.
        tolerance: Converge at this KKT residual. It is scaled down for a cost or a constraint
            whose gradient is shorter than 1, and never up.
        max_iterations: The most inner runs.
        **settings: Those of `Optimizer`, other than its two gradient tolerances.
    """

    def __init__(
        self,
        constraints: Constraint | Sequence[Constraint],
        inner: stock.Optimizer | None = None,
        *,
        tolerance: float = 1e-6,
        max_iterations: int | None = 100,
        **settings: Unpack[LoopSettings],
    ) -> None:
        for name in ("relative_gradient_norm", "min_gradient_norm"):
            if name in settings:
                raise TypeError(f"{name} does not apply with constraints; give tolerance=")
        super().__init__(max_iterations=max_iterations, relative_gradient_norm=0, **settings)
        self._constraints = _checked_constraints(constraints)
        if inner is None:
            inner = LBFGS(geodesic=self._geodesic)
        require_optimizer("inner", inner)
        self._inner = inner
        self._tolerance = require_number("tolerance", tolerance, ends="[)")

    def advance(self, state: State) -> Outcome:
        """Run the inner solver, and update the multipliers and the weights."""
        if "growths" not in state.memory:
            self._prepare_first_run(state)
        verdict = _reason_to_give_up(state)
        if verdict is not None:
            return verdict

        merit, inner_status = self._solve_subproblem(state)
        if inner_status is Status.UNBOUNDED:
            return _retry_with_heavier_weights(state)

        gaps = merit.gaps()
        weights.adapt_weights(state, gaps, self._tolerance, inner_status)
        gradient_norm = state.geometry.norm(merit.smooth.point, merit.gradient)
        _note_progress(state, max(gradient_norm, *gaps), inner_status)
        state.memory["shifts"] = merit.multipliers

        length = _chord_length(state.point, merit.smooth.point)
        return length, self._accept(state, merit)

    def _prepare_first_run(self, state: State) -> None:
        """Choose the first weights, and start from multipliers of zero."""
        weights.measure_scales(state, self._constraints)
        state.memory.update(
            shifts=[0.0] * len(self._constraints),
            least_residual=math.inf,
            failures=[],
        )

    def _solve_subproblem(self, state: State) -> tuple[Merit, Status]:
        """Minimize the merit function for the present multipliers and weights, but only roughly."""
        weights.update_steepness(state, self._constraints)
        multipliers = state.memory["shifts"]
        parts = zip(self._constraints, multipliers, weights.penalty_weights(state), strict=True)
        subproblem = Subproblem(state, [Term(*part) for part in parts])

        first_norm = subproblem.first_gradient_norm
        outer_tolerance = weights.gradient_tolerance(state, self._tolerance)
        inner_tolerance = max(
            _INNER_GRADIENT_REDUCTION * first_norm,
            outer_tolerance / _INNER_TOLERANCE_MARGIN,
        )
        expected_step = weights.expected_step(state, first_norm)
        return subproblem.solve(self._inner, inner_tolerance, expected_step)

    def _accept(self, state: State, merit: Merit) -> Evaluation:
        """Keep what the result reports, and give the loop f + h and the Lagrangian's gradient."""
        point = merit.smooth.point
        cost = merit.smooth.cost
        for index, constraint in enumerate(self._constraints):
            penalty = constraint.value(merit.values[index])
            if not math.isfinite(penalty):  # c(x) is still outside the domain of h
                penalty = constraint.value(merit.proximal_points[index])
            cost += penalty
        state.memory.update(
            multipliers=merit.multipliers,
            proximal_points=merit.proximal_points,
            gaps=merit.gaps(),
            slope=state.geometry.norm(point, merit.smooth.gradient),
        )
        return Evaluation(point, cost, lambda: merit.gradient)

    def _evaluate_start(self, state: State, point: Point) -> Evaluation:
        """Check the constraints, and report on the start as for y = 0 and ρ = 1."""
        for constraint in self._constraints:
            values, _ = constraint.linearize(point)
            constraint.check(values)
        smooth = state.evaluate(point)
        if not math.isfinite(smooth.cost):
            return smooth
        terms = [Term(constraint, multiplier=0.0, weight=1.0) for constraint in self._constraints]
        return self._accept(state, merit_at(state.geometry, smooth, terms))

    def _has_converged(self, state: State) -> bool:
        """Whether the KKT conditions hold. The start has no multipliers to test them with."""
        if state.iteration == 0:
            return False
        if state.gradient_norm > weights.gradient_tolerance(state, self._tolerance):
            return False
        gaps = state.memory["gaps"]
        limits = weights.gap_tolerances(state, self._tolerance)
        return all(gap <= limit for gap, limit in zip(gaps, limits, strict=True))

    def _new_state(self, problem: pymanopt.Problem) -> State:
        if isinstance(problem, StochasticProblem):
            raise TypeError(f"{self} needs the same cost at every call, not a StochasticProblem")
        state = super()._new_state(problem)
        state.keeps_lowest = False  # a low cost outside the constraints proves nothing
        return state

    def _logged_parameters(self) -> dict[str, object]:
        return super()._logged_parameters() | {
            "inner": self._inner,
            "tolerance": self._tolerance,
        }

    def _result(self, state: State) -> ConstrainedResult:
        unconstrained = super()._result(state)
        feasibility = max(state.memory["gaps"])
        return ConstrainedResult(
            **vars(unconstrained),
            multipliers=state.memory["multipliers"],
            proximal_points=state.memory["proximal_points"],
            feasibility=feasibility,
            kkt_residual=max(feasibility, state.gradient_norm),
        )


def _checked_constraints(constraints: Constraint | Sequence[Constraint]) -> list[Constraint]:
    """The constraints as a list, or an error if there is none, or something else among them."""
    listed = list(constraints) if isinstance(constraints, Sequence) else [constraints]
    are_constraints = all(isinstance(item, Constraint) for item in listed)
    if not listed or not are_constraints:
        raise TypeError(f"constraints must be one Constraint or more, not {constraints!r}")
    return listed


def _retry_with_heavier_weights(state: State) -> Outcome:
    """Stay at the iterate after an unbounded inner run, which too light a weight can cause."""
    if weights.largest_growth(state) > _MOST_WEIGHT_GROWTH:
        return Status.UNBOUNDED
    weights.scale_weights(state, _GROWTH_IF_UNBOUNDED)
    return 0.0, Evaluation(state.point, state.cost, lambda: state.gradient)


def _note_progress(state: State, kkt_residual: float, inner_status: Status) -> None:
    """Keep the list of the inner runs that have failed since the KKT residual last halved."""
    memory = state.memory
    if kkt_residual < weights.REQUIRED_REDUCTION * memory["least_residual"]:
        memory.update(least_residual=kkt_residual, failures=[])
    elif inner_status in FAILURES:
        memory["failures"] = [*memory["failures"], inner_status.name]


def _reason_to_give_up(state: State) -> Status | None:
    """The status to end with if inner runs keep failing, or if the weights can grow no more."""
    failures = state.memory["failures"]
    is_violated = _is_clearly_violated(state)

    # Inner runs stall outside the constraints if these cannot be met. Heavier weights will tell.
    may_be_infeasible = is_violated and Status.STALLED.name in failures
    if len(failures) >= _MOST_INNER_FAILURES and not may_be_infeasible:
        most_frequent = max(failures, key=failures.count)
        return Status[most_frequent]

    # The margin lets an unbounded problem be found out first.
    if weights.largest_growth(state) > _MOST_WEIGHT_GROWTH * _GROWTH_IF_UNBOUNDED:
        return Status.INFEASIBLE if is_violated else Status.STALLED
    return None


def _is_clearly_violated(state: State) -> bool:
    """Whether a gap is more than an error in the latter half of the point's digits could make."""
    memory = state.memory
    point_error = math.sqrt(rounding_unit(state.point)) * memory["size"]
    for gap, steepness in zip(memory["gaps"], memory["steepness"], strict=True):
        if gap > point_error * steepness:
            return True
    return False


def _chord_length(start: Point, end: Point) -> float:
    """The Euclidean distance between the arrays of two points."""
    squares = []
    for start_array, end_array in zip(leaves(start), leaves(end), strict=True):
        chord = end_array - start_array
        squares.append(dot(chord, chord))
    return math.sqrt(sum(squares))
