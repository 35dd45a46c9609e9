"""Stopping rules: functions of the state that return a `Status` to stop, and None to go on."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..problems import StochasticProblem
from ..vectors import leaves
from .line import ROUNDING
from .state import State
from .status import Status

StoppingRule = Callable[[State], Any]

_WINDOW = 10


def at_least(attribute: str, limit: float, status: Status) -> StoppingRule:
    """Stop once an attribute of the state has reached `limit`."""
    return lambda state: status if getattr(state, attribute) >= limit else None


def gradient_below(absolute: float, relative: float) -> StoppingRule:
    """Stop once |g| < max(absolute, relative·|g₀|)."""

    def rule(state: State) -> Status | None:
        tolerance = max(absolute, relative * state.history["gradient_norm"][0])
        return Status.CONVERGED if state.gradient_norm < tolerance else None

    return rule


def step_below(length: float) -> StoppingRule:
    """Stop after a step shorter than `length`."""
    return lambda state: Status.MIN_STEP_SIZE if state.step_size < length else None


def stationary(state: State) -> Status | None:
    """Stop where the gradient is exactly zero, unless it is that of one mini-batch."""
    is_exact = not isinstance(state.problem, StochasticProblem)
    return Status.CONVERGED if is_exact and state.gradient_norm == 0 else None


def stagnant(state: State) -> Status | None:
    """Stop when the cost only jitters, and the gradient has stopped falling."""
    if state.iteration < 2 * _WINDOW:
        return None
    costs, norms = state.history["cost"], state.history["gradient_norm"]
    recent, earlier = slice(-_WINDOW, None), slice(-2 * _WINDOW, -_WINDOW)
    last_digit = min(float(np.finfo(leaf.dtype).eps) for leaf in leaves(state.point))
    gain = min(costs[earlier]) - min(costs[recent])
    if gain > 2 * last_digit * abs(state.cost) or min(norms[recent]) < min(norms[earlier]) / 2:
        return None
    jitter = max(costs[recent]) - min(costs[recent])
    return Status.STALLED if jitter <= ROUNDING * max(abs(costs[0]), abs(state.cost)) else None
