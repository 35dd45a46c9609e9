"""Riemannian limited-memory BFGS."""

from typing import Any

from ..arguments import require_integer
from ..vectors import Vector, add_scaled
from .descent import LineSearchOptimizer
from .line import Line, Trial
from .state import State
from .zhang_hager import ZhangHagerLineSearcher

_CAUTION = 1e-6


class LBFGS(LineSearchOptimizer):
    """Limited-memory BFGS with cautious updates.

    The inverse Hessian is built from γ·P, with the preconditioner P and γ = ⟨s, y⟩ / ⟨y, Py⟩, and
    from the latest steps s and gradient changes y, transported to the current point. A pair is
    kept only if ⟨s, y⟩ / |s|² > 10⁻⁶·|g| / ℓ. This is Li and Fukushima's test, made free of units
    by the length ℓ of the longest step so far.

    Args:
        memory: The number of pairs (s, y) to keep. Each takes the space of two points.
        line_searcher: By default `ZhangHagerLineSearcher(curvature=0.9)`.
        **settings: Those of `LineSearchOptimizer` and `Optimizer`.
    """

    def __init__(self, memory: int = 20, *, line_searcher: Any = None, **settings: Any) -> None:
        if line_searcher is None:
            line_searcher = ZhangHagerLineSearcher(curvature=0.9)
        super().__init__(line_searcher=line_searcher, **settings)
        self._memory = require_integer("memory", memory, 1)

    def remember(self, state: State, line: Line, trial: Trial) -> None:
        """Transport the stored pairs, and add the new one if its curvature is safely positive."""
        geometry, memory, point = state.geometry, state.memory, trial.point
        stored = [state.gradient, *memory.get("steps", ()), *memory.get("changes", ())]
        old_gradient, *moved = geometry.transport_all(state.point, point, stored)
        steps, changes = moved[: len(moved) // 2], moved[len(moved) // 2 :]
        curvatures, scale = list(memory.get("curvatures", ())), memory.get("scale")

        step = trial.direction if trial.step == 1 else trial.step * trial.direction
        change = trial.gradient - old_gradient
        curvature = geometry.inner_product(point, step, change)
        square = geometry.inner_product(point, change, state.precondition(point, change))
        length = trial.step * line.length
        longest = max(length, memory.get("longest", 0.0))
        if square > 0 and curvature * longest > _CAUTION * state.gradient_norm * length * length:
            steps.append(step)
            changes.append(change)
            curvatures.append(curvature)
            scale = curvature / square
        if steps:
            kept = slice(-self._memory, None)
            memory.update(
                steps=steps[kept],
                changes=changes[kept],
                curvatures=curvatures[kept],
                scale=scale,
                longest=longest,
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
