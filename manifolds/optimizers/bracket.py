"""The choice of a line search's next trial step.

The step is extended until it passes a minimum of φ. The interval around that minimum is then
narrowed by cubic interpolation (Nocedal and Wright 2006, section 3.5).
"""

import math
from typing import NamedTuple

# Safeguards that make each trial gain ground, whatever the models predict. All chosen by hand.
_LEAST_EXTENSION = 1.1  # times the longest step so far
_MOST_EXTENSION = 100  # times the same
_BLIND_EXTENSION = 4  # times the same, if the slopes do not rise and so predict nothing
_LEAST_SHARE = 0.1  # of the interval's width, from its lower end
_LEAST_SHARE_FROM_ZERO = 0.01  # the same while that end is t = 0: a first trial may be far too long
_MOST_SHARE = 0.9  # of the interval's width, from its lower end
_BLIND_SHARE = 0.25  # the same, if the upper end has no finite slope
_CLOSED_WIDTH = 1e-3  # of the upper end's step: a narrower interval is not worth searching


class Sample(NamedTuple):
    """The numbers t, φ(t) and φ′(t) of a trial, without its arrays."""

    step: float
    cost: float
    slope: float


class Bracket:
    """An interval of steps that holds a minimum of φ. At first it is [0, ∞).

    Args:
        cost: φ(0).
        slope: φ′(0), which is negative.
        rounding: The largest difference of two costs that may be a rounding error.
    """

    def __init__(self, cost: float, slope: float, rounding: float) -> None:
        self._lower = Sample(0.0, cost, slope)
        self._previous_lower = self._lower
        self._upper: Sample | None = None
        self._rounding = rounding

    def add(self, sample: Sample, is_low: bool) -> None:
        """Make a rejected trial one of the ends. `is_low` says that its cost was acceptable."""
        is_falling = sample.slope < 0 and sample.cost <= self._lower.cost + self._rounding
        if is_low and is_falling:
            self._previous_lower = self._lower
            self._lower = sample
        else:
            self._upper = sample

    def has_closed(self) -> bool:
        """Whether the ends are too close for another trial."""
        if self._upper is None:
            return False
        width = self._upper.step - self._lower.step
        return width <= _CLOSED_WIDTH * self._upper.step

    def next_step(self) -> float:
        """The step to try next."""
        if self._upper is None:
            return _extrapolate(self._previous_lower, self._lower)
        return _interpolate(self._lower, self._upper, self._rounding)


def _extrapolate(previous: Sample, latest: Sample) -> float:
    """A step beyond two that both slope down: where their slopes suggest the minimum."""
    step = _secant_zero(previous, latest)
    if math.isinf(step):
        return _BLIND_EXTENSION * latest.step
    step = max(step, _LEAST_EXTENSION * latest.step)
    return min(step, _MOST_EXTENSION * latest.step)


def _interpolate(lower: Sample, upper: Sample, rounding: float) -> float:
    """A step between the ends: the minimum of a model of φ, kept away from both."""
    width = upper.step - lower.step
    if not math.isfinite(upper.slope):
        return lower.step + width * _BLIND_SHARE

    costs_are_level = abs(upper.cost - lower.cost) <= rounding
    if costs_are_level and upper.slope > 0:  # slopes stay accurate for longer than costs
        share = (_secant_zero(lower, upper) - lower.step) / width
    else:
        share = _cubic_minimum(lower, upper)
    if not 0 <= share <= 1:  # the model has no minimum in between, so bisect
        share = 0.5

    least_share = _LEAST_SHARE_FROM_ZERO if lower.step == 0 else _LEAST_SHARE
    share = min(max(share, least_share), _MOST_SHARE)
    return lower.step + width * share


def _secant_zero(first: Sample, second: Sample) -> float:
    """The zero of the line through both slopes, or infinity if they do not rise."""
    rise = second.slope - first.slope
    if not rise > 0:
        return math.inf
    width = second.step - first.step
    return first.step - first.slope * width / rise


def _cubic_minimum(lower: Sample, upper: Sample) -> float:
    """The minimum of the cubic with both ends' costs and slopes, as a share of the width, or NaN.

    For the ends a and b, it is (d₂ + d₁ − φ′(a)) / (φ′(b) − φ′(a) + 2·d₂), where
    d₁ = φ′(a) + φ′(b) − 3·(φ(b) − φ(a)) / (b − a) and d₂ = √(d₁² − φ′(a)·φ′(b)).
    """
    width = upper.step - lower.step
    rise = upper.cost - lower.cost
    d1 = lower.slope + upper.slope - 3 * rise / width
    discriminant = d1 * d1 - lower.slope * upper.slope
    d2 = math.sqrt(max(discriminant, 0))
    denominator = upper.slope - lower.slope + 2 * d2
    if denominator == 0:
        return math.nan
    return (d2 + d1 - lower.slope) / denominator
