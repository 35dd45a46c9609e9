"""Compare a claimed derivative with central differences, at whatever precision they reach.

The derivative of a curve c at 0 is estimated at steps t that halve again and again:

    c′(0) ≈ (c(t) − c(−t)) / 2t        c″(0) ≈ (c(t) − 2·c(0) + c(−t)) / t²

Truncation spoils the long steps and rounding the short ones. In between, successive estimates agree
best. The estimate there is compared with the claim, and what is left of their disagreement is its
error bar. That sets the tolerance, so the curve's precision need not be known.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from .verdict import Finding, Verdict

Curve = Callable[[float], ArrayLike]

# The steps, as fractions of the scale. A budget: 30 halvings pass the point where rounding wins.
_STEP_FRACTIONS = 2.0 ** -np.arange(1, 31)
# The steps of the five jumps that make an error bar are shorter by these factors than the
# estimate's own. Derived: the two jumps next to the estimate, and three more halvings.
_JUMP_SHORTENINGS = np.array([1, 1, 2, 4, 8])

# The rest are chosen by hand.
# The tolerance, in error bars of the estimate.
_ERROR_BARS_ALLOWED = 10
# The tolerance is at least this, so that derivatives computed in single precision pass.
_LEAST_DERIVATIVE_TOLERANCE = 1e-5
# It is at most this, so that differences too noisy to tell right from wrong do not.
_MOST_DERIVATIVE_TOLERANCE = 1e-2
# A derivative counts as vanishing below this share of how far the curve moves.
_VANISHING_DERIVATIVE_SHARE = 1e-3
# An error bar this many times the least so far shows that rounding has taken over.
_ERROR_BAR_REBOUND = 30
# A Taylor remainder this many times the noise of the values is clear of that noise.
_REMAINDER_CLEARANCE = 20
# The remainders that the slope is fitted to.
_SLOPE_FIT_POINTS = 4


class _CurveValues(NamedTuple):
    """A curve's values, flattened: c(0), and a row of c(t) and of c(−t) for each step t."""

    steps: np.ndarray
    origin: np.ndarray
    ahead: np.ndarray
    behind: np.ndarray


def check_derivative(
    name: str, curve: Curve, derivatives: Sequence[ArrayLike], scale: float = 1.0
) -> Verdict:
    """Check the last of the first one or two claimed `derivatives` of a curve at 0.

    Args:
        name: The name of the finding.
        curve: t -> a number or an array.
        derivatives: [c′(0)] or [c′(0), c″(0)].
        scale: Twice the longest step.

    Returns:
        A verdict with one finding, the claim's relative error. It also holds the remainders of the
        Taylor model that the claims make, and their slope, which do not decide the verdict.
    """
    order = len(derivatives)
    claims = [np.ravel(derivative) for derivative in derivatives]
    steps = scale * _STEP_FRACTIONS
    with np.errstate(all="ignore"):  # long steps may leave the curve's domain
        values = _evaluate(curve, steps)
        remainders = _taylor_remainders(values, claims)
        estimates = _central_differences(values, order)

        # The first and last estimates lack a neighbour, so they have no error bar.
        error_bars = _error_bars(values, estimates, order)
        best = _steadiest(error_bars, _row_norms(estimates[1:-1]))
        error_bar = error_bars[best]
        estimate = estimates[best + 1]
        step = steps[best + 1]

        # How far the curve moves over twice that step gives a size to a derivative of zero.
        movement = _row_norms(values.ahead[best] - values.origin)
        movement = np.nan_to_num(movement, posinf=0) / scale**order
        size = _derivative_size(estimate, claims[-1], movement)
        error = _row_norms(estimate - claims[-1]) / size
        tolerance = np.nan_to_num(_ERROR_BARS_ALLOWED * error_bar / size)

    tolerance = np.clip(tolerance, _LEAST_DERIVATIVE_TOLERANCE, _MOST_DERIVATIVE_TOLERANCE)
    finding = Finding(float(error), float(tolerance))
    noise = error_bar * step**order
    slope = _remainder_slope(steps, remainders, noise)
    return Verdict({name: finding}, slope, steps, remainders)


def _evaluate(curve: Curve, steps: np.ndarray) -> _CurveValues:
    origin = np.ravel(curve(0.0))
    ahead = np.array([np.ravel(curve(t)) for t in steps.tolist()])
    behind = np.array([np.ravel(curve(-t)) for t in steps.tolist()])
    return _CurveValues(steps, origin, ahead, behind)


def _taylor_remainders(values: _CurveValues, claims: Sequence[np.ndarray]) -> np.ndarray:
    """|c(t) − c(0) − Σₖ c⁽ᵏ⁾(0)·tᵏ / k!| at each step, with the claimed derivatives."""
    t = values.steps[:, np.newaxis]
    terms = []
    for k, claim in enumerate(claims, start=1):
        terms.append(claim * t**k / math.factorial(k))
    return _row_norms(values.ahead - values.origin - sum(terms))


def _central_differences(values: _CurveValues, order: int) -> np.ndarray:
    """Estimate the first or the second derivative, in a row for each step."""
    t = values.steps[:, np.newaxis]
    if order == 1:
        return (values.ahead - values.behind) / (2 * t)
    rise_ahead = values.ahead - values.origin
    rise_behind = values.behind - values.origin
    return (rise_ahead + rise_behind) / t**2


def _error_bars(values: _CurveValues, estimates: np.ndarray, order: int) -> np.ndarray:
    """An error bar for each estimate but the first and the last; infinite if it is not finite.

    It is the larger of the jumps to the two neighbouring estimates. Neighbours can agree by
    chance, so the next three jumps count too, scaled back since noise grows as 1 / tᵒʳᵈᵉʳ. The
    rounding of the values is added, since no estimate can be trusted beyond their last digit.
    """
    window = len(_JUMP_SHORTENINGS)
    jumps = _row_norms(np.diff(estimates, axis=0))
    jumps = np.pad(jumps, (0, window - 2))  # the shortest steps have no further jumps
    scaled_jumps = sliding_window_view(jumps, window) / _JUMP_SHORTENINGS**order
    error_bars = np.max(scaled_jumps, axis=1)
    error_bars += _rounding_error(values) / values.steps[1:-1] ** order
    return np.nan_to_num(error_bars, nan=math.inf, posinf=math.inf)


def _rounding_error(values: _CurveValues) -> float:
    """ε·|c(0)|, with the ε of single precision if all of the values fit into that."""
    rows = np.vstack([values.origin, values.ahead, values.behind])
    rounded = rows.real.astype(np.float32)
    is_single = np.array_equal(rows.real, rounded, equal_nan=True)
    precision = np.float32 if is_single else np.float64
    return float(np.finfo(precision).eps * _row_norms(rows[0]))


def _steadiest(error_bars: np.ndarray, sizes: np.ndarray) -> int:
    """The index of the least error bar, before rounding makes the error bars grow again.

    At still shorter steps a single-precision term of the curve stands still, and the estimates
    agree once more, on a wrong value.
    """
    best = 0
    for index, error_bar in enumerate(error_bars):
        least = error_bars[best]
        if error_bar < least:
            best = index
            continue
        has_rebounded = error_bar > _ERROR_BAR_REBOUND * least
        is_precise_enough = least < _MOST_DERIVATIVE_TOLERANCE * sizes[best]
        if has_rebounded and is_precise_enough:
            break
    return best


def _derivative_size(estimate: np.ndarray, claim: np.ndarray, movement: float) -> float:
    """The size that errors are relative to: that of the estimate or of the claim.

    A derivative that vanishes is measured against the `movement` of the curve instead.
    """
    least_size = _VANISHING_DERIVATIVE_SHARE * movement
    size = np.max([_row_norms(estimate), _row_norms(claim), least_size])
    if size == 0:
        return 1.0
    return size


def _remainder_slope(steps: np.ndarray, remainders: np.ndarray, noise: float) -> float:
    """The log-log slope over the shortest steps before the remainder sinks into the noise."""
    is_clear = np.isfinite(remainders) & (remainders > _REMAINDER_CLEARANCE * noise)
    fitted = np.flatnonzero(is_clear)[-_SLOPE_FIT_POINTS:]
    if len(fitted) < 2:
        return math.nan
    log_steps = np.log(steps[fitted])
    log_remainders = np.log(remainders[fitted])
    slope, _ = np.polyfit(log_steps, log_remainders, deg=1)
    return float(slope)


def _row_norms(rows: np.ndarray) -> np.ndarray:
    return np.linalg.norm(rows, axis=-1)
