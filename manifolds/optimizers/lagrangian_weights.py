"""The penalty weights and the tolerances of `AugmentedLagrangian`, free of the problem's units.

A constraint's weight is ρ = growth·κ / steepness², where κ is ten times the cost's curvature. Its
penalty then curves growth·κ, whatever the units of c. These entries of the state's memory hold the
parts of that formula:

    "size"           the start's size, at least 1
    "first_slope"    |grad f| at or near the start; over "size", it estimates the cost's curvature
    "steepness"      for each constraint, the largest `Constraint.steepness` so far
    "growths"        for each constraint, the factor by which its weight has grown

Two more describe the current iterate:

    "slope"          |grad f|
    "gaps"           for each constraint, the largest entry of |c(x) − z|
"""

import math
from collections.abc import Sequence

import numpy as np

from ..constraints import Constraint
from ..points import seeded
from ..vectors import Point
from .state import Evaluation, State
from .status import Status

# As in Birgin and Martínez's Algencan, a weight grows tenfold unless its gap has halved.
WEIGHT_GROWTH = 10.0
REQUIRED_REDUCTION = 0.5

# κ over the cost's curvature, so that the first inner run stays near the set. Chosen by hand.
_FIRST_CURVATURE_RATIO = 10.0

# A start was steep if the cost's gradient has fallen under this share of its first. Weights that
# were fitted to it shrink by the same factor. Chosen by hand.
_STEEP_START_SHARE = 1e-3

# The step to the point at which the scales are measured, as a share of the size. Chosen by hand.
_PROBE_STEP_SHARE = 0.01

# Any number that nobody would give as `seed`. Under the start's own seed, the probe's direction
# would be the start itself, whose tangent part on a sphere is zero.
_PROBE_DIRECTION_SEED = int.from_bytes(b"probe direction")


def measure_scales(state: State, constraints: Sequence[Constraint]) -> None:
    """Set the first weights, from the gradients of f and of each c.

    They are measured at a point near the start, since the start itself may be a minimum of f, or
    a point at which a constraint is flat.
    """
    geometry = state.geometry
    size = max(geometry.size(state.point), 1.0)
    slope = state.memory["slope"]
    point = state.point

    probe = _evaluate_nearby(state, _PROBE_STEP_SHARE * size)
    if probe is not None:
        point = probe.point
        slope = max(slope, geometry.norm(point, probe.gradient))

    state.memory.update(
        first_slope=_one_if_zero(slope),
        size=size,
        steepness=_steepnesses(state, constraints, point),
        growths=[1.0] * len(constraints),
    )


def update_steepness(state: State, constraints: Sequence[Constraint]) -> None:
    """Raise each constraint's steepness to its value at the iterate, if that is larger."""
    before = state.memory["steepness"]
    here = _steepnesses(state, constraints, state.point)
    state.memory["steepness"] = list(map(max, before, here))


def penalty_weights(state: State) -> list[float]:
    """ρ for each constraint, such that its curvature ρ·|J|² is in proportion to the cost's."""
    memory = state.memory
    curvature = _FIRST_CURVATURE_RATIO * memory["first_slope"] / memory["size"]
    weights = []
    for growth, steepness in zip(memory["growths"], memory["steepness"], strict=True):
        weights.append(growth * curvature / _one_if_zero(steepness) ** 2)
    return weights


def largest_growth(state: State) -> float:
    """The largest factor by which a weight exceeds its first value."""
    return max(state.memory["growths"])


def scale_weights(state: State, factor: float) -> None:
    """Multiply every weight by `factor`."""
    growths = state.memory["growths"]
    state.memory["growths"] = [growth * factor for growth in growths]


def adapt_weights(
    state: State,
    gaps: Sequence[float],
    tolerance: float,
    inner_status: Status,
) -> None:
    """Adapt the weights to the `gaps` that an inner run left, before the state moves there.

    The weight of a violated constraint grows unless its gap has halved. If none is violated, the
    weights may instead be too heavy: a steep start makes them so, and they hold the inner run up.
    """
    memory = state.memory
    limits = gap_tolerances(state, tolerance)
    is_met = [gap <= limit for gap, limit in zip(gaps, limits, strict=True)]

    if all(is_met):
        fitted_slope = min(largest_growth(state), 1.0) * memory["first_slope"]
        was_steep = memory["slope"] < _STEEP_START_SHARE * fitted_slope
        if was_steep and inner_status is not Status.CONVERGED:
            scale_weights(state, _STEEP_START_SHARE)
        return
    if state.iteration == 0:  # there is no earlier inner run to compare with
        return

    growths = list(memory["growths"])
    for index, gap in enumerate(gaps):
        is_slow = gap > REQUIRED_REDUCTION * memory["gaps"][index]
        if is_slow and not is_met[index]:
            growths[index] *= WEIGHT_GROWTH
    memory["growths"] = growths


def expected_step(state: State, gradient_norm: float) -> float:
    """The rough length of a Newton step on the merit function: its gradient over its curvature."""
    memory = state.memory
    return gradient_norm * memory["size"] / memory["first_slope"] / largest_growth(state)


def gradient_tolerance(state: State, tolerance: float) -> float:
    """The tolerance on the Lagrangian's gradient. It is tighter if that of f is shorter than 1."""
    slope = max(state.memory["first_slope"], state.memory["slope"])
    return tolerance * min(1.0, slope)


def gap_tolerances(state: State, tolerance: float) -> list[float]:
    """The tolerance on each gap. It is tighter if that constraint's gradient is shorter than 1."""
    tolerances = []
    for steepness in state.memory["steepness"]:
        tolerances.append(tolerance * min(1.0, _one_if_zero(steepness)))
    return tolerances


def _evaluate_nearby(state: State, distance: float) -> Evaluation | None:
    """Evaluate f at this distance in a fixed, generic direction, or give None if that fails."""
    geometry = state.geometry
    # A manifold of dimension 0 has no unit vector. Its NaN fails in `try_move`.
    with seeded(_PROBE_DIRECTION_SEED), np.errstate(invalid="ignore"):
        direction = geometry.manifold.random_tangent_vector(state.point)
    direction = geometry.copy(state.point, direction)
    nearby = geometry.try_move(state.point, direction, distance)
    if nearby is None:
        return None
    evaluation = state.evaluate(nearby)
    if not math.isfinite(evaluation.cost):
        return None
    return evaluation


def _steepnesses(state: State, constraints: Sequence[Constraint], point: Point) -> list[float]:
    return [constraint.steepness(state.geometry, point) for constraint in constraints]


def _one_if_zero(scale: float) -> float:
    """A scale to divide by. A function that is flat shows no unit, so it gets the unit 1."""
    return 1.0 if scale == 0 else scale
