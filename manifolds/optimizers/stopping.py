"""The tests that end a run. Each gives the same answer if the cost is multiplied by a constant."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..vectors import leaves, rounding_unit
from .line import ROUNDING
from .state import State

StoppingRule = Callable[[State], Any]

# The default test. Its constants were chosen on far starts of Rosenbrock's function and on CUTEst
# problems with 5 to 10 variables, which the benchmark does not use.
_RELATIVE_GRADIENT = 1e-6  # of the first gradient norm
_NEAR = 1e-5  # of the point's size, where the cost is flat
_FLAT = 1e-6  # of the cost: what the gradient may promise over the point's size
_VERY_NEAR = 1e-9  # of the point's size, where the cost tends to zero and so is never flat
_CONFIRMATIONS = 5  # steps, which a run in a narrow valley needs to find that the floor slopes
_RECENT = 100  # steps from which the least curvature is taken
_WINDOW = 10  # steps in which a run must gain something
_LONG_WINDOW = 40  # the same in double precision, where slopes lead on after costs have settled
_RUNAWAY = 1e10  # a fall of the cost in units of its start, or a length, that suggests no minimum


def is_near_minimum(state: State, has_stalled: bool = False) -> bool:
    """The default test: the gradient has fallen, and what is left of it leads nowhere far.

    After a steep start the first part proves nothing. So the distance left is estimated as |g|
    over the least recent curvature, which is the least ratio of a gradient to the step it caused.
    It must be small for several iterates in a row, unless no further step can be found. A run can
    crawl without seeing the least curvature, so the cost must also be flat or about to reach zero.
    """
    norms, steps = state.history["gradient_norm"], state.history["step_size"]
    count = 1 if has_stalled else _CONFIRMATIONS + 1
    if not state.gradient_norm < _RELATIVE_GRADIENT * norms[0] or len(norms) < count:
        return False
    recent = zip(steps[:-_RECENT:-1], norms[-2 : -_RECENT - 1 : -1], strict=False)
    largest = max(norms[-count:])
    distance = max(largest / norm * step for step, norm in recent if norm)
    size = min(sum(steps[1:]), max(state.geometry.size(state.point), 1.0))
    if state.gradient_norm * size <= _FLAT * abs(state.cost):
        return distance <= _NEAR * size
    if has_stalled:
        return distance <= max(_VERY_NEAR, 100 * rounding_unit(state.point)) * size
    return max(distance, abs(state.cost) / state.gradient_norm) <= _VERY_NEAR * size


def is_stagnant(state: State) -> bool:
    """Whether the cost only jitters, and the gradient has stopped falling."""
    costs, norms = state.history["cost"], state.history["gradient_norm"]
    noise = ROUNDING * max(abs(costs[0]), abs(state.cost))
    if state.iteration < 2 * _WINDOW or costs[-_WINDOW] - state.cost > noise:
        return False
    last_digit = min(float(np.finfo(leaf.dtype).eps) for leaf in leaves(state.point))
    window = _WINDOW if last_digit > ROUNDING**2 else _LONG_WINDOW
    recent, earlier = slice(-window, None), slice(-2 * window, -window)
    if state.iteration < 2 * window or min(norms[recent]) < min(norms[earlier]) / 2:
        return False
    if min(costs[earlier]) - min(costs[recent]) > 2 * last_digit * abs(state.cost):
        return False
    return max(costs[recent]) - min(costs[recent]) <= noise


def has_escaped(state: State) -> bool:
    """Whether the steps have grown so long that squared lengths are about to overflow."""
    if not state.step_size > _RUNAWAY or not state.cost < state.history["cost"][0]:
        return False
    largest = min(float(np.finfo(leaf.dtype).max) for leaf in leaves(state.point))
    size = state.geometry.size(state.point)
    return state.step_size > largest**0.45 and size > sum(state.history["step_size"][1:]) / 2


def has_plunged(state: State, has_overflowed: bool = False) -> bool:
    """Whether the cost has fallen out of all proportion to its start, and is as steep as ever."""
    start = abs(state.history["cost"][0]) + state.history["gradient_norm"][0]
    if not state.best_cost < -_RUNAWAY * start:
        return False
    size = state.geometry.size(state.point)
    is_steep = state.gradient_norm * size > math.sqrt(ROUNDING) * abs(state.cost)
    return has_overflowed or (is_steep and size > _RUNAWAY)
