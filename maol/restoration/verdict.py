"""Judging a result: did the solver fail, and does the residual look like the noise?

If the assumed σ and Φ are right, the residual Φx − y is about as large as the noise. One that is
far larger means that the data were not fitted. One that is far smaller means that σ was too high,
and then detail was smoothed away in place of noise. Either becomes a doubt in the report.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from manifolds import dot
from maol.noise import Gaussian
from maol.noise.sigma import estimate_sigma
from maol.restoration.first_guess import FirstGuess
from maol.restoration.problem import ScaledData
from maol.restoration.report import SOLVER_FAILURES, Report, StageReport
from maol.typing import BoolArray

# Sound results leave about 0.4 to 1.1 of σ in the residual. These limits lie well outside that.
_LEAST_RESIDUAL = 1 / 3
_MOST_RESIDUAL = 2.0

# As shares of the data's root mean square. A prior holds even exact data back by up to the first,
# and the second, chosen by hand, lies well above it.
_HELD_BACK_BY_PRIOR = 0.025
_MOST_MISFIT_OF_EXACT_DATA = 0.2

_FEWEST_VALUES = 500  # chance moves the mean square of this many values by under 10%
_MOST_WHITE_CORRELATION = 0.1  # of neighbours: twice what chance gives _FEWEST_VALUES


def judge(
    image: np.ndarray,
    data: ScaledData,
    guess: FirstGuess,
    sigma: float,
    unit: float,
    stages: Sequence[StageReport],
    follows_noise: bool,
) -> Report:
    """Report on a solution of Φx = y.

    Args:
        image: x, in multiples of `unit`.
        data: y, in multiples of `unit`.
        guess: Where the run started. It holds Φ.
        sigma: The assumed noise, in the data's own units; 0 for exact data.
        unit: The unit in which the problem was solved.
        stages: How each run of the optimizer ended.
        follows_noise: Whether the prior's weight followed from σ. If the user chose it, the
            residual says nothing about σ.
    """
    residual = _Residual(image, data, guess)
    doubts = solver_doubts(stages, residual.size)
    if _is_finite(stages, residual.size) and follows_noise and residual.count >= _FEWEST_VALUES:
        doubts += residual.doubts(sigma / unit)
    return Report(
        noise=Gaussian(sigma),
        stages=tuple(stages),
        residual=unit * residual.size,
        expected=sigma,
        count=residual.count,
        doubts=tuple(doubts),
    )


def solver_doubts(stages: Sequence[StageReport], residual: float, where: str = "") -> list[str]:
    """Say how the optimizer failed, if it did. `where` names a pass, as in " at a coarse scale"."""
    statuses = [stage.status for stage in stages]
    doubts = []
    for failure in SOLVER_FAILURES:
        if failure in statuses:
            doubts.append(f"the solver failed{where}: {failure.value}")
    if not _is_finite(stages, residual):
        doubts.append(f"a value is not finite{where}: check phi and the prior for NaN and overflow")
    return doubts


def _is_finite(stages: Sequence[StageReport], residual: float) -> bool:
    return math.isfinite(residual) and all(math.isfinite(stage.cost) for stage in stages)


class _Residual:
    """Φx − y over the measurements that hold noise, in the units in which it was solved.

    Attributes:
        count: The number of real values in it.
        size: Its root mean square.
    """

    def __init__(self, image: np.ndarray, data: ScaledData, guess: FirstGuess) -> None:
        self._image = image
        self._data = data
        self._phi = guess.phi

        self._values = data.residual(guess.phi, image).reshape(data.values.shape)
        self._counted: BoolArray | None = guess.phi.taken()
        if guess.noisy is not None:
            self._values *= guess.noisy
            self._counted = guess.noisy

        share = 1 if self._counted is None else self._counted.mean()
        parts = 2 if np.iscomplexobj(data.values) else 1
        self.count = round(data.values.size * share) * parts
        self.size = math.sqrt(dot(self._values, self._values) / max(self.count, 1))

    def doubts(self, sigma: float) -> list[str]:
        """Say if the residual is far larger or far smaller than noise of `sigma` explains."""
        norm = float(scipy.linalg.norm(self._data.values.ravel(), check_finite=False))
        data_size = norm / self._data.unit / math.sqrt(self.count)
        held_back = _HELD_BACK_BY_PRIOR * data_size

        if sigma == 0 and self.size > _MOST_MISFIT_OF_EXACT_DATA * data_size:
            return [_misfit_doubt(f"{self.size / data_size:.0%} of them")]
        if sigma > 0 and self.size > _MOST_RESIDUAL * sigma + held_back:
            return [_misfit_doubt(f"{self.size / sigma:.1f} times sigma")]
        if self.size < _LEAST_RESIDUAL * sigma and self._shows_less_noise(sigma, held_back):
            return [
                f"the data hold far less noise than assumed: the residual is "
                f"{self.size / sigma:.2f} of sigma, so detail may have been smoothed away. "
                "Check sigma and its units"
            ]
        return []

    def _shows_less_noise(self, sigma: float, held_back: float) -> bool:
        """Look for a second sign that σ was too high, since a small residual alone is natural.

        Among voxels it comes about where fine detail outweighs the noise, and so survives. Too few
        measurements of any other kind can be fitted however noisy they are, and then nothing is
        lost; their noise ends up in the image.
        """
        if self._phi.voxelwise:
            noisy = self._data.values
            if self._counted is not None:
                noisy = np.where(self._counted, noisy, np.nan)
            return not self._is_white() and estimate_sigma(noisy) < sigma / 2

        if self.size <= held_back:
            return False
        noise_in_image = estimate_sigma(self._phi.images(self._image)[0])
        return noise_in_image < _LEAST_RESIDUAL

    def _is_white(self) -> bool:
        """Whether neighbours are unrelated, so that no detail was removed with the noise."""
        covariances = []
        for axis in range(self._values.ndim):
            lines = np.moveaxis(self._values, axis, 0)
            covariances.append(dot(lines[1:], lines[:-1]))
        return max(covariances) < _MOST_WHITE_CORRELATION * dot(self._values, self._values)


def _misfit_doubt(amount: str) -> str:
    return (
        f"the result does not fit the data: the residual is {amount}. The noise may be "
        "stronger than assumed, phi may be wrong, or the prior too strong"
    )
