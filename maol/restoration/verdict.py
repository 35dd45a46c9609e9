"""Judging a result: did the solver fail, and does the residual look like the noise?"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from manifolds.vectors import dot

from ..noise import Gaussian
from ..noise.sigma import estimate_sigma
from .first_guess import FirstGuess
from .report import FAILURES, Report, StageReport

# Sound results leave about 0.4 to 1.1 of the noise in the residual, and up to 0.025 of the data's
# own size, by which the prior holds even exact data back. The limits lie well outside that.
_LOW, _HIGH, _HELD_BACK, _MISFIT = 1 / 3, 2.0, 0.025, 0.2
_ENOUGH = 500  # values, for a mean square that chance moves by under 10%


def judge(
    image: np.ndarray,
    y: np.ndarray,
    guess: FirstGuess,
    sigma: float,
    unit: float,
    stages: Sequence[StageReport],
    follows_noise: bool,
) -> Report:
    """Report on a solution of Φx = y for noise of `sigma`; x and y are in multiples of `unit`."""
    difference = np.reshape(guess.phi.forward(image), y.shape) - y
    taken = guess.phi.taken()
    if guess.noisy is not None:
        difference *= guess.noisy
        taken = guess.noisy
    count = round(y.size * (1 if taken is None else taken.mean())) * (1 + np.iscomplexobj(y))
    residual = math.sqrt(dot(difference, difference) / max(count, 1))
    statuses = [stage.status for stage in stages]
    doubts = [f"the solver failed: {status.value}" for status in FAILURES if status in statuses]
    if not (math.isfinite(residual) and all(math.isfinite(stage.cost) for stage in stages)):
        doubts.append("a value is not finite: check phi and the prior for NaN and overflow")
    elif follows_noise and count >= _ENOUGH:
        size = math.sqrt(dot(y, y) / count)
        # Too few measurements can be fitted however noisy they are, and then nothing was lost.
        if guess.phi.voxelwise or residual > _HELD_BACK * size:
            doubts += _residual_doubts(guess.phi.images(image)[0], residual, sigma / unit, size)
    return Report(Gaussian(sigma), tuple(stages), unit * residual, sigma, count, tuple(doubts))


def _residual_doubts(
    image: np.ndarray, residual: float, sigma: float, size: float
) -> Iterator[str]:
    if residual > (_HIGH * sigma + _HELD_BACK * size if sigma else _MISFIT * size):
        times = f"{residual / sigma:.1f} times sigma" if sigma else f"{residual / size:.0%} of them"
        yield (
            f"the result does not fit the data: the residual is {times}. The noise may be "
            "stronger than assumed, phi may be wrong, or the prior too strong"
        )
    # A small residual is natural where fine detail outweighs the noise, and so survives.
    elif residual < _LOW * sigma and estimate_sigma(image) < _LOW:
        yield (
            f"the data hold far less noise than assumed: the residual is {residual / sigma:.2f} "
            "of sigma, so detail may have been smoothed away. Check sigma and its units"
        )
