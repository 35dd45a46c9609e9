"""The one-dimensional problem that a line search solves."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..geometry import Geometry
from ..geometry.base import BREAKDOWN
from ..vectors import Point, Vector, leaves
from .state import Evaluation
from .status import Status

# Relative changes of a cost below this may be rounding errors. It is set for single precision,
# because a cost may be computed in that whatever the precision of the point.
ROUNDING = 1e-6


class Trial:
    """A step t along a line, with its `point`, its `cost` φ(t) and its `slope` φ′(t)."""

    def __init__(self, line: "Line", step: float, evaluation: Evaluation) -> None:
        self.step = step
        self.evaluation = evaluation
        self.point, self.cost = evaluation.point, evaluation.cost
        self._line = line
        self._direction: Vector = None

    @property
    def gradient(self) -> Vector:
        """The Riemannian gradient at this point."""
        return self.evaluation.gradient

    @property
    def direction(self) -> Vector:
        """The line's direction, transported to this point."""
        if self._direction is None:
            line = self._line
            self._direction = line.geometry.transport(line.point, self.point, line.direction)
        return self._direction

    @property
    def slope(self) -> float:
        """⟨gradient, direction⟩ at this point, or NaN where the cost is not finite."""
        line = self._line
        if not math.isfinite(self.cost):
            return math.nan
        if self.step not in line.slopes:
            gradient = self.gradient
            if gradient is None:  # a stock solver gives costs only: use the parabola through them
                slope = 2 * (self.cost - line.cost) / self.step - line.slope
            else:
                try:
                    slope = line.geometry.inner_product(self.point, gradient, self.direction)
                except BREAKDOWN:
                    slope = math.nan
            line.slopes[self.step] = slope
        return line.slopes[self.step]


class Line:
    """The cost φ(t) along a descent direction d. Calling it with a step t gives a `Trial`.

    A line search is a function that takes a line and returns the trial it accepts, or None.

    Attributes:
        cost: φ(0).
        slope: φ′(0), which is negative.
        length: |d|, so that a step t covers the distance t·|d|.
        longest: The longest step that is worth trying. On most manifolds it is infinite.
        guess: The step that the optimizer proposes, or None if it has no opinion.
        memory: A dict in which the search keeps what it needs from one line to the next.
    """

    def __init__(
        self,
        evaluate: Callable[[Point], Evaluation],
        geometry: Geometry,
        point: Point,
        direction: Vector,
        cost: float,
        slope: float,
        guess: float | None,
        memory: dict[str, Any],
    ) -> None:
        self.evaluate = evaluate
        self.geometry = geometry
        self.point = point
        self.direction = direction
        self.cost = cost
        self.slope = slope
        self.length = geometry.norm(point, direction)
        self.longest = geometry.longest_step(point, direction)
        self.guess = guess
        self.memory = memory
        self.costs: dict[float, float] = {}
        self.slopes: dict[float, float] = {}
        self._has_left_manifold = False

    def __call__(self, step: float) -> Trial:
        """Evaluate the cost at the end of the step t·d; +∞ if the manifold cannot go so far."""
        step = float(step)
        end = self.geometry.try_move(self.point, self.direction, step)
        if end is not None:
            return self.trial_at(step, end)
        self._has_left_manifold = True
        self.costs[step] = math.inf
        return Trial(self, step, Evaluation(self.point, math.inf, lambda: None))

    def trial_at(self, step: float, point: Point) -> Trial:
        """Evaluate the cost at `point`, to which the step t·d is known to lead."""
        trial = Trial(self, step, self.evaluate(point))
        self.costs[step] = trial.cost
        return trial

    def diagnose(self) -> Status:
        """Say why a search found no step.

        A decrease that the slopes promised and the costs did not show is put down to rounding if
        it is a tiny share of the cost, or not far above the least change that the cost can make.
        Steps shorter than four units of the point's last digit promise nothing.
        """
        costs = {step: cost for step, cost in self.costs.items() if math.isfinite(cost)}
        is_falling = all(self.slopes.get(step, -1) < 0 for step in costs)
        if len(costs) < len(self.costs) and is_falling and self._is_consistent(costs):
            return Status.UNBOUNDED if self._has_left_manifold else Status.NOT_FINITE
        if not costs or any(map(math.isnan, self.slopes.values())):
            return Status.NOT_FINITE
        digit = 4 * max(float(np.spacing(np.abs(leaf).max())) for leaf in leaves(self.point))
        downhill = [t for t in costs if self.slopes.get(t, -1) < 0 and t * self.length > digit]
        promised = -self.slope * max(downhill, default=0)
        changes = [abs(cost - self.cost) for cost in costs.values() if cost != self.cost]
        resolution = max(ROUNDING * abs(self.cost), min(changes, default=0))
        return Status.STALLED if promised <= 10 * resolution else Status.LINE_SEARCH_FAILED

    def _is_consistent(self, costs: dict[float, float]) -> bool:
        return all(cost <= self.cost + ROUNDING * abs(self.cost) for cost in costs.values())
