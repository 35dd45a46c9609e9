"""Compare a claimed derivative with central differences, at whatever precision they reach."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .verdict import Finding, Verdict

_STEPS = 2.0 ** -np.arange(1, 31)
_LEAST_TOLERANCE = 1e-5  # derivatives computed in single precision pass
_MOST_TOLERANCE = 1e-2  # differences too noisy to tell right from wrong do not


def check_derivative(
    name: str, curve: Callable[[float], Any], derivatives: Sequence[Any], scale: float = 1.0
) -> Verdict:
    """Check the last of the first one or two claimed `derivatives` of a curve at 0.

    The estimate is taken at the step where successive differences agree best. Their disagreement
    sets the tolerance, so the curve's precision need not be known.

    Args:
        name: The name of the finding.
        curve: t -> a number or an array.
        derivatives: [c′(0)] or [c′(0), c″(0)].
        scale: Twice the longest step.
    """
    order, steps = len(derivatives), scale * _STEPS
    claims = [np.ravel(derivative) for derivative in derivatives]
    with np.errstate(all="ignore"):
        origin = np.ravel(curve(0.0))
        ahead, behind = (np.array([np.ravel(curve(float(t))) for t in s * steps]) for s in (1, -1))
        t = steps[:, np.newaxis]
        if order == 1:
            estimates = (ahead - behind) / (2 * t)
        else:
            estimates = ((ahead - origin) + (behind - origin)) / t**2
        model = sum(claim * t**k / math.factorial(k) for k, claim in enumerate(claims, 1))
        remainders = _norms(ahead - origin - model)

        # Estimates can agree by chance, so each also answers for the noise seen at shorter steps,
        # and none is trusted beyond the last digit of the values.
        jumps = np.pad(_norms(np.diff(estimates, axis=0)), (0, 3))
        windows = np.lib.stride_tricks.sliding_window_view(jumps, 5)
        doubts = np.max(windows / np.array([1, 1, 2, 4, 8]) ** order, axis=1)
        doubts += _resolution(np.vstack([origin, ahead, behind])) / steps[1:-1] ** order
        doubts = np.nan_to_num(doubts, nan=math.inf, posinf=math.inf)
        best = _steadiest(doubts, _norms(estimates[1:-1]))
        estimate, doubt = estimates[best + 1], doubts[best]

        # A derivative that vanishes is measured against how far the curve moves.
        reach = np.nan_to_num(_norms(ahead[best] - origin), posinf=0) / scale**order
        size = np.max([_norms(estimate), _norms(claims[-1]), 1e-3 * reach]) or 1.0
        error, tolerance = _norms(estimate - claims[-1]) / size, 10 * doubt / size
    tolerance = np.clip(np.nan_to_num(tolerance), _LEAST_TOLERANCE, _MOST_TOLERANCE)
    noise = doubt * steps[best + 1] ** order
    finding = Finding(float(error), float(tolerance))
    return Verdict({name: finding}, _slope(steps, remainders, noise), steps, remainders)


def _norms(rows: np.ndarray) -> np.ndarray:
    return np.linalg.norm(rows, axis=-1)


def _steadiest(doubts: np.ndarray, sizes: np.ndarray) -> int:
    """The index of the least doubt, before rounding makes the doubts grow again.

    At still shorter steps a single-precision term of the curve stands still, and the estimates
    agree once more, on a wrong value.
    """
    best = 0
    for index, doubt in enumerate(doubts):
        if doubt < doubts[best]:
            best = index
        elif doubt > 30 * doubts[best] and doubts[best] < _MOST_TOLERANCE * sizes[best]:
            break
    return best


def _resolution(values: np.ndarray) -> float:
    """The rounding unit of the first row, in single precision if all rows fit into that."""
    fits = np.array_equal(values.real, values.real.astype(np.float32), equal_nan=True)
    return float(np.finfo(np.float32 if fits else np.float64).eps * _norms(values[0]))


def _slope(steps: np.ndarray, remainders: np.ndarray, noise: float) -> float:
    """The slope over the four shortest steps before the remainder sinks into the noise."""
    clear = np.flatnonzero(np.isfinite(remainders) & (remainders > 20 * noise))[-4:]
    if len(clear) < 2:
        return math.nan
    return float(np.polyfit(np.log(steps[clear]), np.log(remainders[clear]), 1)[0])
