"""The nonmonotone line search of Zhang and Hager (2004)."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from pymanopt.manifolds.manifold import Manifold

from ..arguments import require_integer, require_number
from ..geometry import geometry_of
from ..vectors import Point, Vector
from .line import ROUNDING, Line, Trial
from .state import Evaluation

_LAST_DIGITS = 1e-14  # of a cost: some tens of rounding errors in double precision


class _Sample(NamedTuple):
    step: float
    cost: float
    slope: float


class ZhangHagerLineSearcher:
    """Accepts a step whose cost lies sufficiently far below an average C of the past costs.

    A step t passes if φ(t) ≤ C + δ·t·φ′(0). The Wolfe form also asks for |φ′(t)| ≤ σ·|φ′(0)|, and
    settles for the lowest trial with a sufficient decrease if it finds no such step. From C = f₀
    and Q = 1, each accepted cost f updates Q′ = ηQ + 1 and C′ = (ηQC + f) / Q′, so that f ≤ C
    and C never rises. Costs that are not finite never pass. Where a step changes only the
    cost's last two digits, the Wolfe form with η > 0 goes by the slope alone, which stays accurate
    for longer (Hager and Zhang's approximate Wolfe conditions).

    It also works as the `line_searcher` of pymanopt's solvers. They pass no gradient, so there
    φ′(t) is that of the parabola through φ(0), φ′(0) and φ(t).

    Args:
        eta: η, the weight of the past. 0 gives a monotone search.
        sufficient_decrease: δ.
        curvature: σ, or None for the Armijo form, which only shortens its first trial.
        max_iterations: The most trials on one line.
        initial_step_size: The length of a run's first trial, unless the optimizer proposes one.
    """

    def __init__(
        self,
        *,
        eta: float = 0.85,
        sufficient_decrease: float = 1e-4,
        curvature: float | None = 0.3,
        max_iterations: int = 25,
        initial_step_size: float = 1.0,
    ) -> None:
        self.eta = require_number("eta", eta, 0, 1)
        self.sufficient_decrease = require_number(
            "sufficient_decrease", sufficient_decrease, 0, 1, "()"
        )
        if curvature is not None:
            curvature = require_number("curvature", curvature, sufficient_decrease, 1, "()")
        self.curvature = curvature
        self.max_iterations = require_integer("max_iterations", max_iterations, 1)
        self.initial_step_size = require_number("initial_step_size", initial_step_size, ends="()")
        self._memory: dict[str, Any] = {}  # only for stock solvers, which copy the searcher

    def __call__(self, line: Line) -> Trial | None:
        """Return the accepted trial, or None. C and Q are "reference" and "weight" in memory."""
        memory = line.memory
        reference = max(memory.get("reference", line.cost), line.cost)
        trial = self._find(line, reference)
        if trial is not None:
            weight = self.eta * memory.get("weight", 1.0) + 1
            average = reference + (trial.cost - reference) / weight if self.eta else trial.cost
            memory.update(reference=max(average, trial.cost), weight=weight)
            # The secant through both slopes says which step would have been best.
            fall = 1 - trial.slope / line.slope
            memory.update(
                step=trial.step / min(max(fall, 0.25), 4), slope=line.slope, length=line.length
            )
        return trial

    def search(
        self,
        objective: Callable[[Point], float],
        manifold: Manifold,
        x: Point,
        d: Vector,
        f0: float,
        df0: float,
    ) -> tuple[float, Point]:
        """pymanopt's interface: return the step's length and end, or (0, x) if there is none."""
        if not df0 < 0:
            return 0.0, x

        def evaluate(point: Point) -> Evaluation:
            return Evaluation(point, float(objective(point)), lambda: None)

        geometry = geometry_of(manifold, None)
        line = Line(evaluate, geometry, x, d, float(f0), float(df0), None, self._memory)
        trial = self(line) if line.length > 0 else None
        return (0.0, x) if trial is None else (trial.step * line.length, trial.point)

    def _first_step(self, line: Line) -> float:
        if line.guess is not None:
            return line.guess
        memory = line.memory
        if "step" not in memory:
            return self.initial_step_size / line.length
        # Expect the last line's curvature: t = −φ′(0) / (κ·|d|²).
        return memory["step"] * line.slope / memory["slope"] * (memory["length"] / line.length) ** 2

    def _find(self, line: Line, reference: float) -> Trial | None:
        """Extend the step until a minimum is bracketed, then narrow the bracket."""
        rounding = ROUNDING * abs(line.cost)
        is_lenient = self.eta and self.curvature is not None
        leeway = _LAST_DIGITS * abs(line.cost) if is_lenient else -math.inf
        previous = low = _Sample(0.0, line.cost, line.slope)
        high, fallback, contradictions = None, None, 0
        step = self._first_step(line)
        for _ in range(self.max_iterations):
            step = min(step, line.longest)
            trial = line(step)
            sample = _Sample(step, trial.cost, trial.slope)
            decrease = self.sufficient_decrease * step * line.slope
            passes = sample.cost <= reference + decrease and math.isfinite(sample.slope)
            is_level = max(sample.cost - line.cost, -step * line.slope) <= leeway
            if (passes or is_level) and self._is_flat_enough(sample, line):
                return trial
            if passes and step == line.longest and sample.slope < 0 and sample.cost < line.cost:
                return trial
            if passes and sample.cost < min(line.cost + decrease, (fallback or line).cost):
                fallback = trial
            del trial  # its arrays, before the next trial makes its own
            # Slopes that point down while the cost rises by a rounding error: no step will help.
            if sample.cost >= line.cost and sample.slope < -line.slope / 2:
                contradictions += max(sample.cost - line.cost, -step * line.slope) <= rounding
                if contradictions == 3:
                    return fallback if fallback and fallback.cost < line.cost - rounding else None
            if passes and sample.slope < 0 and sample.cost <= low.cost + rounding:
                previous, low = low, sample
            else:
                high = sample
            if high and high.step - low.step <= 1e-3 * high.step:
                break
            step = _interpolate(low, high, rounding) if high else _extrapolate(previous, low)
        return fallback

    def _is_flat_enough(self, sample: _Sample, line: Line) -> bool:
        return self.curvature is None or abs(sample.slope) <= -self.curvature * line.slope


def _secant(a: _Sample, b: _Sample) -> float:
    """The zero of the line through both slopes, or infinity if they do not rise."""
    rise = b.slope - a.slope
    return a.step - a.slope * (b.step - a.step) / rise if rise > 0 else math.inf


def _extrapolate(previous: _Sample, low: _Sample) -> float:
    step = _secant(previous, low)
    return 4 * low.step if math.isinf(step) else min(max(step, 1.1 * low.step), 100 * low.step)


def _interpolate(low: _Sample, high: _Sample, rounding: float) -> float:
    """The minimizer of the cubic through both ends, kept away from them."""
    width = high.step - low.step
    if not math.isfinite(high.slope):
        return low.step + width / 4
    if abs(high.cost - low.cost) <= rounding and high.slope > 0:
        share = (_secant(low, high) - low.step) / width  # slopes stay accurate longer than costs
    else:
        bend = low.slope + high.slope - 3 * (high.cost - low.cost) / width
        root = math.sqrt(max(bend * bend - low.slope * high.slope, 0))
        denominator = high.slope - low.slope + 2 * root
        share = (root + bend - low.slope) / denominator if denominator else math.nan
    if not 0 <= share <= 1:
        share = 0.5
    return low.step + width * min(max(share, 0.1 if low.step else 0.01), 0.9)
