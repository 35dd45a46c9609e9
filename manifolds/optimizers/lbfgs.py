"""Riemannian limited-memory BFGS."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from ..arguments import require_integer
from ..vectors import Vector, add_scaled
from .descent import LineSearchOptimizer
from .line import Line, Trial
from .state import State
from .zhang_hager import ZhangHagerLineSearcher

_CAUTION = 1e-6


class _Pair(NamedTuple):
    step: Vector
    change: Vector
    curvature: float  # ⟨step, change⟩ when the pair was made


class LBFGS(LineSearchOptimizer):
    """Limited-memory BFGS with cautious updates.

    The inverse Hessian is built from γ·P, with the preconditioner P and γ = ⟨s, y⟩ / ⟨y, Py⟩, and
    from the latest steps s and gradient changes y, transported to the current point. A pair is
    kept only if ⟨s, y⟩ / |s|² > 10⁻⁶·|g| / ℓ. This is Li and Fukushima's test, made free of units
    by the length ℓ of the longest step so far. Where the cost is close to quadratic, each pair is
    made conjugate to the one before, after Vlček and Lukšan. That brings the convergence of exact
    line searches at one evaluation a step.

    Args:
        memory: The number of pairs (s, y) to keep. Each takes the space of two points.
        line_searcher: By default `ZhangHagerLineSearcher(curvature=0.9)`.
        **settings: Those of `LineSearchOptimizer` and `Optimizer`.
    """

    def __init__(self, memory: int = 30, *, line_searcher: Any = None, **settings: Any) -> None:
        if line_searcher is None:
            line_searcher = ZhangHagerLineSearcher(curvature=0.9)
        super().__init__(line_searcher=line_searcher, **settings)
        self._memory = require_integer("memory", memory, 1)

    def remember(self, state: State, line: Line, trial: Trial) -> None:
        """Transport the stored pairs, and add the new one if its curvature is safely positive."""
        memory, point = state.memory, trial.point
        inner = functools.partial(state.geometry.inner_product, point)
        stored = [state.gradient, *memory.get("steps", ()), *memory.get("changes", ())]
        old_gradient, *moved = state.geometry.transport_all(state.point, point, stored)
        curvatures, scale = memory.get("curvatures", ()), memory.get("scale")
        count = len(curvatures)
        pairs = list(map(_Pair, moved[:count], moved[count:], curvatures))

        step, change = trial.step * trial.direction, trial.gradient - old_gradient
        pair = _Pair(step, change, inner(step, change))
        length = trial.step * line.length
        longest = max(length, memory.get("longest", 0.0))
        if pair.curvature * longest > _CAUTION * state.gradient_norm * length * length:
            if pairs:
                pair = _conjugate(pair, pairs[-1], inner)
            if (square := inner(pair.change, state.precondition(point, pair.change))) > 0:
                pairs, scale = [*pairs, pair][-self._memory :], pair.curvature / square
        if pairs:
            steps, changes, curvatures = map(list, zip(*pairs, strict=True))
            memory.update(
                steps=steps, changes=changes, curvatures=curvatures, scale=scale, longest=longest
            )

    def direction(self, state: State) -> tuple[Vector, float]:
        """−H·g by the two-loop recursion, to be tried at full length."""
        point, memory, inner = state.point, state.memory, state.geometry.inner_product
        pairs = list(zip(memory["steps"], memory["changes"], memory["curvatures"], strict=True))
        direction, weights = -state.gradient, []
        for step, change, curvature in reversed(pairs):
            weights.append(inner(point, step, direction) / curvature)
            direction = add_scaled(direction, -weights[-1], change)
        direction = state.precondition(point, direction)
        direction *= memory["scale"]
        for step, change, curvature in pairs:
            weight = weights.pop() - inner(point, change, direction) / curvature
            direction = add_scaled(direction, weight, step)
        return direction, 1.0


def _conjugate(new: _Pair, last: _Pair, inner: Callable[[Vector, Vector], float]) -> _Pair:
    """Make `new` conjugate to `last`, in place, if one quadratic cost explains both.

    On a quadratic, ⟨s, y_last⟩ = ⟨s_last, y⟩, and the result is the pair that an exact search along
    the last line would have led to.
    """
    a, b = inner(new.step, last.change), inner(last.step, new.change)
    curvature = new.curvature - a * b / last.curvature
    asymmetry = (a - b) / new.curvature * (a - b) / last.curvature
    if not (asymmetry < 0.01 and curvature > 0.05 * new.curvature):
        return new
    step = add_scaled(new.step, -a / last.curvature, last.step)
    return _Pair(step, add_scaled(new.change, -b / last.curvature, last.change), curvature)
