"""The outer iteration that trust regions and Levenberg-Marquardt share.

A model proposes a step within a radius Δ. The ratio ρ of the decrease that comes to the one that
the model promised decides whether the step is taken, and how Δ changes (Nocedal and Wright 2006,
algorithm 4.1). Rejected trials belong to the same iteration, so every iteration moves.

The state's memory holds the "radius".
"""

import abc
import math
from typing import Protocol

import numpy as np
import pymanopt

from ..vectors import Vector, leaves, rounding_unit
from . import stopping
from .faces import leave_wrong_face
from .line import COST_ROUNDING
from .optimizer import Optimizer, Outcome, require_fixed_cost
from .quadratic_model import Curvature, Step
from .state import Evaluation, State
from .status import Status

# The ratios ρ above which a step is taken, the radius kept, and the radius raised. Chosen by hand,
# at their customary values.
_LEAST_RATIO = 1e-4
_FAIR_RATIO = 0.25
GOOD_RATIO = 0.75

# The radius after a step, as a multiple of the step's extent. Chosen by hand.
_RADIUS_GROWTH = 2.0
_MILDEST_RADIUS_CUT = 0.5
_HARSHEST_RADIUS_CUT = 0.1

# A budget: the trials of one iteration.
_MOST_REGION_TRIALS = 60

# A change of up to this many units of the last digit may be a rounding error. Chosen by hand.
_LAST_DIGIT_UNITS = 4

# The same for a gradient, which sums many terms. Chosen by hand.
_GRADIENT_ROUNDING_UNITS = 100

# The share of the cost that a test of the gradient asks it to fall by. Chosen by hand, as far above
# any rounding error.
_UNMISTAKABLE_DECREASE = 100 * COST_ROUNDING

# The share of the cost by which the last look around a minimum expects it to rise. Chosen by hand.
_EXPECTED_RISE = 10 * COST_ROUNDING

# A budget: the steps tried along a direction of negative curvature, each a quarter of the last.
_MOST_ESCAPE_TRIALS = 10
_ESCAPE_CUT = 0.25


class Model(Protocol):
    """A model of the cost around the iterate."""

    def first_radius(self) -> float:
        """The radius to try while nothing is known of the model's merit."""

    def step(self, radius: float) -> Step:
        """A step that lowers the model as far as the radius allows, or nearly."""


class RegionOptimizer(Optimizer):
    """The base of solvers that trust a model within a radius, and do not end on a saddle."""

    @abc.abstractmethod
    def _model(self, state: State) -> Model:
        """The model at the iterate."""

    @abc.abstractmethod
    def _probe(self, state: State) -> Curvature:
        """Look for negative curvature of the cost at the iterate."""

    @abc.abstractmethod
    def _is_model_solved(self, state: State, has_stalled: bool) -> bool:
        """The default test of convergence, by what the model knows of the distance left."""

    def advance(self, state: State) -> Outcome:
        """Step within the region. Where the gradient leads no further, try to leave a saddle."""
        if self._is_stationary(state, has_stalled=False):
            return self._leave_saddle_or(state, Status.CONVERGED)
        escape = leave_wrong_face(state)
        if escape is not None:
            state.memory.pop("radius", None)
            return escape

        outcome = self._step_within_region(state)
        if outcome is not Status.STALLED:
            return outcome
        if self._is_stationary(state, has_stalled=True):
            return self._leave_saddle_or(state, Status.CONVERGED)
        return self._leave_saddle_or(state, Status.STALLED)

    def _is_stationary(self, state: State, has_stalled: bool) -> bool:
        """Whether a test of the gradient holds, which it does on a saddle too."""
        if stopping.is_at_wrong_face(state):
            return False
        if super()._has_converged(state):
            return True
        if self._relative is not None:
            return False
        has_stalled = has_stalled or _is_gradient_rounding(state)
        if has_stalled and stopping.is_near_minimum(state, has_stalled=True):
            return True
        return self._is_model_solved(state, has_stalled)

    def _has_converged(self, state: State) -> bool:
        """Never before `advance`, which alone may spend the evaluations that rule out a saddle."""
        return False

    def _step_within_region(self, state: State) -> Outcome:
        """Shrink the radius until a step succeeds. A step that is cut short changes no memory."""
        if state.gradient_norm == 0:  # by underflow
            return Status.STALLED
        model = self._model(state)
        radius = state.memory.get("radius")
        if radius is None:
            radius = model.first_radius()

        has_met_edge = False
        for _ in range(_MOST_REGION_TRIALS):
            step = _within_reach(state, model.step(radius))
            if not math.isfinite(step.decrease):
                return Status.NOT_FINITE
            trial = try_step(state, step.vector)
            step, trial = self._improve(state, radius, step, trial)
            ratio = _ratio(state, step, trial)
            radius = _next_radius(state, radius, step, trial, ratio)
            if ratio > _LEAST_RATIO:
                state.memory["radius"] = radius
                return state.geometry.norm(state.point, step.vector), trial
            has_met_edge = has_met_edge or math.isnan(ratio)
            if _is_lost_in_rounding(state, step, trial):
                break
        return _test_gradient(state, has_met_edge)

    def _improve(
        self, state: State, radius: float, step: Step, trial: Evaluation
    ) -> tuple[Step, Evaluation]:
        """A solver may correct a step by what its trial has shown, before the step is judged."""
        return step, trial

    def _leave_saddle_or(self, state: State, status: Status) -> Outcome:
        """Step along the direction of least curvature if the cost falls, or end with `status`."""
        curvature = self._probe(state)
        if math.isnan(curvature.least):
            return Status.NOT_FINITE
        if curvature.direction is None:
            return status
        if curvature.least < 0:
            outcome = _descend_along(state, curvature)
        else:
            outcome = _look_both_ways(state, curvature)
        if outcome is None:
            return status
        state.memory.pop("radius", None)
        return outcome

    def _new_state(self, problem: pymanopt.Problem) -> State:
        require_fixed_cost(self, problem)
        return super()._new_state(problem)


def _last_digits(state: State) -> float:
    """The share of a number that may be its rounding error, in the point's precision."""
    return _LAST_DIGIT_UNITS * rounding_unit(state.point)


def _is_gradient_rounding(state: State) -> bool:
    """Whether the gradient is lost in the last digits of the cost, and of the largest gradient.

    A step would then only follow rounding errors, far along any direction without curvature.
    """
    share = _GRADIENT_ROUNDING_UNITS * rounding_unit(state.point)
    if state.gradient_norm > share * max(state.history["gradient_norm"]):
        return False
    return state.gradient_norm * stopping.reach(state) <= share * abs(state.cost)


def _within_reach(state: State, step: Step) -> Step:
    """The step, shortened if it would land on the edge of the manifold."""
    if not math.isfinite(step.decrease):
        return step
    share = state.geometry.longest_step(state.point, step.vector)
    if share < 1:
        return step.shortened(share)
    return step


def try_step(state: State, vector: Vector) -> Evaluation:
    """Evaluate the end of a step. The cost is +∞ if the manifold cannot go so far."""
    end = state.geometry.try_move(state.point, vector)
    if end is None:
        return Evaluation(None, math.inf, lambda: None)
    return state.evaluate(end)


def _ratio(state: State, step: Step, trial: Evaluation) -> float:
    """ρ, the actual decrease over the promised one, or NaN if the trial is not finite.

    Close to a minimum both are lost in the cost's rounding. A step that then halves the least
    gradient norm so far counts as fair.
    """
    if not math.isfinite(trial.cost):
        return math.nan
    ratio = -math.inf
    if step.decrease > _last_digits(state) * abs(state.cost):
        ratio = (state.cost - trial.cost) / step.decrease

    noise = COST_ROUNDING * abs(state.cost)
    is_hidden = step.decrease <= noise and trial.cost <= state.best_cost + noise
    if ratio <= _LEAST_RATIO and not is_hidden:
        return ratio
    gradient_norm = state.geometry.norm(trial.point, trial.gradient)
    if not math.isfinite(gradient_norm):
        return math.nan
    if is_hidden and gradient_norm < min(state.history["gradient_norm"]) / 2:
        return max(ratio, _FAIR_RATIO)
    return ratio


def _next_radius(state: State, radius: float, step: Step, trial: Evaluation, ratio: float) -> float:
    """The radius after a trial. A poor one cuts it to the minimum of a parabola along the step."""
    if ratio > GOOD_RATIO:
        return max(radius, _RADIUS_GROWTH * step.extent)
    if ratio >= _FAIR_RATIO:
        return radius
    cut = _HARSHEST_RADIUS_CUT
    excess = trial.cost - state.cost - step.slope
    if not math.isnan(ratio) and excess > 0:
        cut = max(cut, -step.slope / (2 * excess))
    return min(cut, _MILDEST_RADIUS_CUT) * step.extent


def _is_lost_in_rounding(state: State, step: Step, trial: Evaluation) -> bool:
    """Whether a step changes only the last digit of the cost, or those of the point."""
    last_digits = _last_digits(state)
    if step.decrease <= last_digits * abs(state.cost):
        return True
    if trial.point is None:
        return False
    for start, end in zip(leaves(state.point), leaves(trial.point), strict=True):
        if np.any(np.abs(end - start) > last_digits * np.abs(start)):
            return False
    return True


def _test_gradient(state: State, has_met_edge: bool) -> Outcome:
    """Say why the model gave no step, by one step along −g that promises an unmistakable decrease.

    If that decrease comes, the model was at fault, and the step is taken. If it does not come
    though the slope holds over the whole step, the gradient is wrong. If the slope gives way,
    there is no such decrease to be had, and rounding hides what is left.
    """
    geometry = state.geometry
    last_digits = _last_digits(state)
    first_cost = state.history["cost"][0]
    promised = max(_UNMISTAKABLE_DECREASE * abs(state.cost), last_digits * abs(first_cost))
    length = promised / state.gradient_norm
    size = max(geometry.size(state.point), 1.0)
    if not promised > 0:  # the cost is 0, and gives no scale
        length = _UNMISTAKABLE_DECREASE * size
        promised = length * state.gradient_norm
    if length > size:
        return Status.STALLED

    descent = -state.gradient / state.gradient_norm
    trial = try_step(state, length * descent)
    if not math.isfinite(trial.cost):
        if not has_met_edge:
            return Status.STALLED
        return Status.UNBOUNDED if trial.point is None else Status.NOT_FINITE

    carried = geometry.transport(state.point, trial.point, descent)
    slope = geometry.inner_product(trial.point, trial.gradient, carried)
    if not math.isfinite(slope):
        return Status.NOT_FINITE
    if state.cost - trial.cost >= _FAIR_RATIO * promised:
        state.memory.pop("radius", None)
        return length, trial
    has_moved = length > last_digits * geometry.size(state.point)
    if has_moved and slope < -state.gradient_norm / 2:
        return Status.LINE_SEARCH_FAILED
    return Status.STALLED


def _descend_along(state: State, curvature: Curvature) -> Outcome | None:
    """A step along the direction of negative curvature κ that gains a fair share of −½κ·t².

    There is none if κ is only an error of the Hessian, or too slight for the cost to show it.
    """
    geometry = state.geometry
    direction = curvature.direction
    if geometry.inner_product(state.point, state.gradient, direction) > 0:
        direction = -direction
    length = max(geometry.size(state.point), 1.0)
    length = min(length, geometry.longest_step(state.point, direction))
    noise = _last_digits(state) * abs(state.cost)

    for _ in range(_MOST_ESCAPE_TRIALS):
        required = -_FAIR_RATIO * curvature.least * length * length / 2
        if required <= noise:
            return None
        trial = try_step(state, length * direction)
        if -math.inf < trial.cost <= state.cost - required:
            return length, trial
        length *= _ESCAPE_CUT
    return None


def _look_both_ways(state: State, curvature: Curvature) -> Outcome | None:
    """A step to a lower cost that the gradient does not show, as near a wrong gradient's zero.

    The step is so long that the curvature should clearly raise the cost. If the cost rises far more
    than that, it has a slope, and the other side is tried.
    """
    expected = _EXPECTED_RISE * abs(state.cost)
    size = state.geometry.size(state.point)
    length = max(size, 1.0)
    if curvature.least > 0:
        length = min(length, math.sqrt(2 * expected / curvature.least))
    if length <= math.sqrt(rounding_unit(state.point)) * size:
        return None

    explained = 2 * state.gradient_norm * length + COST_ROUNDING * abs(state.cost)
    for sign in (1, -1):
        trial = try_step(state, sign * length * curvature.direction)
        if -math.inf < trial.cost < state.cost - explained:
            return length, trial
        if trial.cost <= state.cost + 2 * expected:
            break
    return None
