"""The Riemannian augmented Lagrangian method."""

import copy
import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymanopt
from pymanopt.optimizers.line_search import AdaptiveLineSearcher

from ..arguments import require_number, require_optimizer
from ..constraints import Constraint
from ..points import seeded
from ..problems import StochasticProblem, TangentProblem, preconditioner_of
from ..vectors import Point, Vector, dot, leaves, rounding_unit
from .lbfgs import LBFGS
from .optimizer import Optimizer, Result
from .state import Evaluation, OutOfEvaluations, State
from .status import Status

# As in Birgin and Martínez's Algencan, a weight grows tenfold unless |c − z| has halved.
_GROWTH, _PROGRESS = 10.0, 0.5
_FIRST_WEIGHT = 10.0  # times the cost's curvature, so that the first solve stays near the set
_HEAVIEST = 1e12  # growth of a weight, beyond which the cost is lost in its rounding
_INNER_SHARE = 0.01  # of its first gradient, at which an inner run stops
_PROBE = 0.01  # of the point's size: the step at which the scale of the gradient is sampled
# Any number that nobody would give as `seed`. Under the start's own seed, the probe's direction
# would be the start itself, whose tangent part on a sphere is zero.
_PROBE_SEED = int.from_bytes(b"probe direction")
_STEEP = 1e-3  # a start is steep if the cost's gradient falls under this share of its first
_PATIENCE = 6  # inner runs that may end in failure without a better residual
_FAILURES = (Status.STALLED, Status.LINE_SEARCH_FAILED, Status.NOT_FINITE)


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


class _Merit(NamedTuple):
    """The augmented Lagrangian at a point, and what it implies for each constraint."""

    smooth: Evaluation
    cost: float
    gradient: Vector
    values: list[np.ndarray]
    proximal_points: list[np.ndarray]
    multipliers: list[np.ndarray]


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
        inner: Any = None,
        *,
        tolerance: float = 1e-6,
        max_iterations: int | None = 100,
        **settings: Any,
    ) -> None:
        if replaced := {"relative_gradient_norm", "min_gradient_norm"} & set(settings):
            raise TypeError(f"{replaced.pop()} does not apply with constraints; give tolerance=")
        super().__init__(max_iterations=max_iterations, relative_gradient_norm=0, **settings)
        listed = list(constraints) if isinstance(constraints, Sequence) else [constraints]
        if not listed or not all(isinstance(each, Constraint) for each in listed):
            raise TypeError(f"constraints must be one Constraint or more, not {constraints!r}")
        if inner is not None:
            require_optimizer("inner", inner)
        self._constraints = listed
        self._inner = LBFGS(geodesic=self._geodesic) if inner is None else inner
        self._tolerance = require_number("tolerance", tolerance, ends="[)")

    def advance(self, state: State) -> tuple[float, Evaluation] | Status:
        """Run the inner solver, and update the multipliers and the weights."""
        memory = state.memory
        if "growths" not in memory:
            self._begin(state)
        if (verdict := self._give_up(state)) is not None:
            return verdict
        merit, status, length = self._solve(state)
        gaps = _gaps(merit)
        if status is Status.UNBOUNDED:  # too light a weight can be the cause
            if max(memory["growths"]) > _HEAVIEST:
                return status
            self._scale_weights(state, [_GROWTH**2] * len(gaps))
            return 0.0, Evaluation(state.point, state.cost, lambda: state.gradient)
        met = [gap <= limit for gap, limit in zip(gaps, self._gap_limits(state), strict=True)]
        if all(met):  # weights that a steep start made too heavy hold the inner solver up
            scale = min(max(memory["growths"]), 1.0) * memory["first_slope"]
            is_heavy = status is not Status.CONVERGED and memory["slope"] < _STEEP * scale
            factors = [_STEEP if is_heavy else 1.0] * len(gaps)
        else:
            before = memory["gaps"] if state.iteration else [math.inf] * len(gaps)
            slow = (a > _PROGRESS * b for a, b in zip(gaps, before, strict=True))
            factors = [_GROWTH if s and not m else 1.0 for s, m in zip(slow, met, strict=True)]
        self._scale_weights(state, factors)
        residual = max(state.geometry.norm(merit.smooth.point, merit.gradient), *gaps)
        if residual < _PROGRESS * memory["least_residual"]:
            memory.update(least_residual=residual, failures=[])
        elif status in _FAILURES:
            memory["failures"] = [*memory["failures"], status.name]
        memory["shifts"] = merit.multipliers
        return length, self._accept(state, merit)

    def _solve(self, state: State) -> tuple[_Merit, Status, float]:
        """The merit at the inner run's end, that run's status, and its distance."""
        memory, geometry, weights = state.memory, state.geometry, self._weights(state)

        def merit_at(point: Point) -> _Merit:
            return self._merit(state, state.evaluate(point), memory["shifts"], weights)

        first = last = lowest = merit_at(state.point)

        def cost_and_gradient(point: Point) -> tuple[float, Vector]:
            nonlocal last, lowest
            if not _same(point, last.smooth.point):
                last = merit_at(point)
                lowest = last if -math.inf < last.cost < lowest.cost else lowest
            return last.cost, last.gradient

        norm = geometry.norm(state.point, first.gradient)
        target = max(_INNER_SHARE * norm, self._gradient_limit(state) / _GROWTH)
        reach = norm * memory["size"] / memory["first_slope"] / max(memory["growths"])
        inner = _adjusted(self._inner, target, reach)
        problem = TangentProblem(
            geometry.manifold, cost_and_gradient, preconditioner=preconditioner_of(state.problem)
        )
        try:
            result = inner.run(problem, initial_point=state.point)
            cost_and_gradient(result.point)
            is_done = (
                math.isfinite(last.cost) and geometry.norm(result.point, last.gradient) <= target
            )
            end, status = (
                last,
                getattr(result, "status", Status.CONVERGED if is_done else Status.STALLED),
            )
        except OutOfEvaluations:
            end, status = lowest, Status.MAX_COST_EVALUATIONS
        if not math.isfinite(end.cost):
            end, status = lowest, Status.NOT_FINITE
        chords = (a - b for a, b in zip(leaves(end.smooth.point), leaves(state.point), strict=True))
        return end, status, math.sqrt(sum(dot(chord, chord) for chord in chords))

    @np.errstate(over="ignore", invalid="ignore")  # the inner search shortens such a step
    def _merit(
        self, state: State, smooth: Evaluation, shifts: Sequence[Any], weights: Sequence[float]
    ) -> _Merit:
        geometry, point, cost = state.geometry, smooth.point, smooth.cost
        if not math.isfinite(cost):
            return _Merit(smooth, cost, None, [], [], [])
        gradient, found = smooth.gradient, []
        for constraint, shift, weight in zip(self._constraints, shifts, weights, strict=True):
            values, adjoint = constraint.linearize(point)
            shifted = np.asarray(values + shift / weight)
            z = constraint.prox(shifted, 1 / weight)
            gap, multiplier = values - z, np.asarray(weight * (shifted - z))
            cost += constraint.value(z) + dot(gap, np.asarray(shift + weight / 2 * gap))
            pull = geometry.riemannian_gradient(point, adjoint(multiplier))
            gradient = gradient + geometry.copy(point, pull)
            found.append((values, z, multiplier))
        return _Merit(smooth, cost, gradient, *map(list, zip(*found, strict=True)))

    def _accept(self, state: State, merit: _Merit) -> Evaluation:
        """Keep what the result reports, and give the loop f + h and the Lagrangian's gradient."""
        cost, point = merit.smooth.cost, merit.smooth.point
        for each, c, z in zip(self._constraints, merit.values, merit.proximal_points, strict=True):
            cost += h if math.isfinite(h := each.value(c)) else each.value(z)
        state.memory.update(
            multipliers=merit.multipliers,
            proximal_points=merit.proximal_points,
            gaps=_gaps(merit),
            slope=state.geometry.norm(point, merit.smooth.gradient),
        )
        return Evaluation(point, cost, lambda: merit.gradient)

    def _evaluate_start(self, state: State, point: Point) -> Evaluation:
        for constraint in self._constraints:
            constraint.check(constraint.linearize(point)[0])
        smooth, count = state.evaluate(point), len(self._constraints)
        if not math.isfinite(smooth.cost):
            return smooth
        return self._accept(state, self._merit(state, smooth, [0.0] * count, [1.0] * count))

    def _begin(self, state: State) -> None:
        """Measure the scales, also at a point nearby, since the start may be a minimum of f."""
        geometry, point, count = state.geometry, state.point, len(self._constraints)
        size, slope = max(geometry.size(point), 1.0), state.memory["slope"]
        # A manifold of dimension 0 has no unit vector. Its NaN fails in try_move.
        with seeded(_PROBE_SEED), np.errstate(invalid="ignore"):
            nudge = geometry.copy(point, geometry.manifold.random_tangent_vector(point))
        near = geometry.try_move(point, nudge, _PROBE * size)
        if near is not None and math.isfinite((probe := state.evaluate(near)).cost):
            slope = max(slope, geometry.norm(near, probe.gradient))
        else:
            near = point
        state.memory.update(
            first_slope=slope or 1.0,
            size=size,
            steepness=[each.steepness(geometry, near) for each in self._constraints],
            growths=[1.0] * count,
            shifts=[0.0] * count,
            least_residual=math.inf,
            failures=[],
        )

    def _weights(self, state: State) -> list[float]:
        """ρ for each constraint, such that its curvature ρ·|J|² is in proportion to the cost's."""
        memory = state.memory
        found = (each.steepness(state.geometry, state.point) for each in self._constraints)
        memory["steepness"] = list(map(max, memory["steepness"], found))
        curvature = _FIRST_WEIGHT * memory["first_slope"] / memory["size"]
        pairs = zip(memory["growths"], memory["steepness"], strict=True)
        return [growth * curvature / (steepness or 1.0) ** 2 for growth, steepness in pairs]

    def _scale_weights(self, state: State, factors: Sequence[float]) -> None:
        state.memory["growths"] = np.multiply(state.memory["growths"], factors).tolist()

    def _gradient_limit(self, state: State) -> float:
        return self._tolerance * min(1.0, max(state.memory["first_slope"], state.memory["slope"]))

    def _gap_limits(self, state: State) -> list[float]:
        return [self._tolerance * min(1.0, each or 1.0) for each in state.memory["steepness"]]

    def _has_converged(self, state: State) -> bool:
        if not state.iteration or state.gradient_norm > self._gradient_limit(state):
            return False
        return all(map(float.__le__, state.memory["gaps"], self._gap_limits(state)))

    def _give_up(self, state: State) -> Status | None:
        memory = state.memory
        rounding = rounding_unit(state.point)
        limits = (math.sqrt(rounding) * memory["size"] * each for each in memory["steepness"])
        is_violated = any(map(float.__gt__, memory["gaps"], limits))
        failures = memory["failures"]
        if len(failures) >= _PATIENCE and not (is_violated and "STALLED" in failures):
            return Status[max(failures, key=failures.count)]
        if max(memory["growths"]) > _HEAVIEST * _GROWTH**2:
            return Status.INFEASIBLE if is_violated else Status.STALLED
        return None

    def _new_state(self, problem: pymanopt.Problem) -> State:
        if isinstance(problem, StochasticProblem):
            raise TypeError(f"{self} needs the same cost at every call, not a StochasticProblem")
        state = super()._new_state(problem)
        state.keeps_lowest = False
        return state

    def _logged_parameters(self) -> dict[str, Any]:
        return super()._logged_parameters() | {"inner": self._inner, "tolerance": self._tolerance}

    def _result(self, state: State) -> ConstrainedResult:
        feasibility = max(state.memory["gaps"])
        return ConstrainedResult(
            **vars(super()._result(state)),
            multipliers=state.memory["multipliers"],
            proximal_points=state.memory["proximal_points"],
            feasibility=feasibility,
            kkt_residual=max(feasibility, state.gradient_norm),
        )


def _adjusted(inner: Any, target: float, reach: float) -> Any:
    """A copy of an optimizer that stops at this gradient norm, and expects steps of this length."""
    inner = copy.copy(inner)
    inner._min_gradient_norm = target
    if isinstance(inner, Optimizer):
        inner._relative = 0.0
    elif isinstance(getattr(inner, "_line_searcher", None), AdaptiveLineSearcher):
        # It gives up after ten halvings, which from its length 1 never reach a warm start's step.
        inner._line_searcher = copy.copy(inner._line_searcher)
        inner._line_searcher._initial_step_size = reach
    return inner


def _gaps(merit: _Merit) -> list[float]:
    pairs = zip(merit.values, merit.proximal_points, strict=True)
    return [float(np.abs(values - z).max()) for values, z in pairs]


def _same(a: Point, b: Point) -> bool:
    return a is b or all(map(np.array_equal, leaves(a), leaves(b)))
