"""Judging a result: did the solver fail, and does the residual look like the noise?"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.linalg

from manifolds import dot
from maol.noise import Gaussian
from maol.noise.sigma import estimate_sigma
from maol.restoration.first_guess import FirstGuess
from maol.restoration.problem import Data
from maol.restoration.report import FAILURES, Report, StageReport

# Sound results leave about 0.4 to 1.1 of the noise in the residual, and up to 0.025 of the data's
# own size, by which the prior holds even exact data back. The limits lie well outside that.
_LOW, _HIGH, _HELD_BACK, _MISFIT = 1 / 3, 2.0, 0.025, 0.2
_RELATED = 0.1  # a correlation of neighbours that is twice what chance gives _ENOUGH values
_ENOUGH = 500  # values, for a mean square that chance moves by under 10%


def judge(
    image: np.ndarray,
    data: Data,
    guess: FirstGuess,
    sigma: float,
    unit: float,
    stages: Sequence[StageReport],
    follows_noise: bool,
) -> Report:
    """Report on a solution of Φx = y for noise of `sigma`; x and y are in multiples of `unit`."""
    y = data.values
    difference = data.residual(guess.phi, image).reshape(y.shape)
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
        size = (
            float(scipy.linalg.norm(y.ravel(), check_finite=False)) / data.unit / math.sqrt(count)
        )

        def shows_less_noise() -> bool:
            if guess.phi.voxelwise:
                noisy = y if taken is None else np.where(taken, y, np.nan)
                return not _is_white(difference) and estimate_sigma(noisy) < sigma / unit / 2
            # Too few measurements can be fitted however noisy they are, and then nothing was lost.
            lost = residual > _HELD_BACK * size
            return lost and estimate_sigma(guess.phi.images(image)[0]) < _LOW

        doubts += _residual_doubts(residual, sigma / unit, size, shows_less_noise)
    return Report(Gaussian(sigma), tuple(stages), unit * residual, sigma, count, tuple(doubts))


def _is_white(residual: np.ndarray) -> bool:
    """Whether neighbours are unrelated, so that no detail was removed with the noise."""
    lines = (np.moveaxis(residual, axis, 0) for axis in range(residual.ndim))
    return max(dot(line[1:], line[:-1]) for line in lines) < _RELATED * dot(residual, residual)


def _residual_doubts(
    residual: float, sigma: float, size: float, shows_less_noise: Callable[[], bool]
) -> Iterator[str]:
    if residual > (_HIGH * sigma + _HELD_BACK * size if sigma else _MISFIT * size):
        times = f"{residual / sigma:.1f} times sigma" if sigma else f"{residual / size:.0%} of them"
        yield (
            f"the result does not fit the data: the residual is {times}. The noise may be "
            "stronger than assumed, phi may be wrong, or the prior too strong"
        )
    # A small residual is natural where fine detail outweighs the noise, and so survives.
    elif residual < _LOW * sigma and shows_less_noise():
        yield (
            f"the data hold far less noise than assumed: the residual is {residual / sigma:.2f} "
            "of sigma, so detail may have been smoothed away. Check sigma and its units"
        )
