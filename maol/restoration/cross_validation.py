"""The noise that Φ's data do not show directly, found with measurements that are held out.

Some measurements are set aside, and the image is reconstructed from the others for a falling
series of assumed σ. The error on those set aside falls while the image gains true detail, and rises
once noise gathers into false detail. Where it is least, the residuals give σ: if a fit follows a
measurement by the share h, its residual has the variance σ²(1 − h), and σ²/(1 − h) when it is held
out. The geometric mean of the two is σ², whatever h is.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from maol.measurements import Measurement
from maol.prior.base import Regularizer, Stage
from maol.progress import Progress
from maol.restoration.first_guess import FirstGuess
from maol.restoration.problem import Data
from maol.restoration.stages import Counter, run_stage

# The assumed σ, as fractions of the first guess's spread: from data that are all noise, down to
# where the prior's least weight takes over.
_ASSUMED = (0.7 / 2.0 ** np.arange(8)).tolist()
_EFFORT = 0.3  # of a stage's usual evaluations; a budget of time

# The median of this many residuals is off by about 6%. Small problems reach it in several folds.
_HELD_OUT, _MOST_FOLDS, _SHARES = 400, 3, (0.05, 0.15)
_FEWEST = 20  # measurements
_KEPT = 0.03  # the largest measurements, such as the centre of k-space, cannot be predicted

# The search ends when the error has risen by _RISE. Trials within _TIE of the least error count as
# best: the first gives the estimate, and _LEAST times the σ that the last assumed bounds it, for
# noise that is not white. `python -m scripts.calibrate search` shows the cost against the true σ.
_RISE, _TIE, _LEAST = 1.03, 1.005, 0.7

# The median modulus of real and of complex noise whose parts have unit variance.
_MEDIAN = {False: 0.6745, True: math.sqrt(2 * math.log(2))}


class _Trial(NamedTuple):
    assumed: float
    error: float  # the mean modulus of the residuals that were held out
    sigma: float


class _Without(Measurement):
    """Φ without some of its measurements."""

    def __init__(self, phi: Measurement, held: np.ndarray) -> None:
        self.phi, self.kept = phi, ~held

    def forward(self, image: np.ndarray) -> np.ndarray:
        return np.reshape(self.phi.forward(image), self.kept.shape) * self.kept

    def adjoint(self, measured: np.ndarray) -> np.ndarray:
        return self.phi.adjoint(measured * self.kept)

    def images(self, point: np.ndarray) -> np.ndarray:
        return self.phi.images(point)

    def smooth_phase(self, image: np.ndarray) -> np.ndarray | None:
        return self.phi.smooth_phase(image)


def held_out_noise(guess: FirstGuess, prior: Regularizer, progress: Progress | None) -> float:
    """Return the σ of the noise in the measurements, or 0 if they behave as exact ones.

    Raises:
        KeyboardInterrupt: On Ctrl-C, with the latest trial image in its attribute `result`.
    """
    sizes = abs(guess.y)
    scale = float(guess.image.std()) * math.sqrt(guess.gain)
    if np.count_nonzero(sizes) < _FEWEST or not scale:  # exact zeros were not measured
        return 0.0
    ordinary = (sizes > 0) & (sizes <= np.quantile(sizes[sizes > 0], 1 - _KEPT))
    trials: list[_Trial] = []
    for trial in _trials(guess, prior, scale, ordinary, progress):
        trials.append(trial)
        least = min(each.error for each in trials)
        # While the residuals are far below the assumed σ, a rise is no sign of false detail.
        if not (trial.error <= _RISE * least or trial.sigma < trial.assumed / 2):
            break
    if not (best := [each for each in trials if each.error <= _TIE * least]):
        return 0.0  # nothing is finite, which the report will say
    if trial.error <= _RISE * least and best[-1].sigma < _LEAST * best[-1].assumed:
        return 0.0  # keeping the data as they are does no harm, and they show no noise
    sigma = max(best[0].sigma, _LEAST * best[-1].assumed)
    felt = _stage(guess, prior, sigma).weight > _stage(guess, prior, 0).weight
    return sigma if felt else 0.0  # even exact data get a prior of some weight


def _trials(
    guess: FirstGuess,
    prior: Regularizer,
    scale: float,
    ordinary: np.ndarray,
    progress: Progress | None,
) -> Iterator[_Trial]:
    """Reconstruct without each fold for each assumed σ in turn, each from the last one's image."""
    folds, unit = _folds(ordinary), float(guess.image.std())
    start, data, restore = guess.normalised(unit, keep_offset=not prior.blind_to_offset)
    images = [start] * len(folds)
    stages = [_stage(guess, prior, fraction * scale) for fraction in _ASSUMED]
    counter = Counter(progress, len(folds) * sum(stage.evaluations for stage in stages))
    for fraction, stage in zip(_ASSUMED, stages, strict=True):
        fitted, missed = [], []
        for fold, held in enumerate(folds):
            phi, image = _Without(guess.phi, held), images[fold]
            y = Data(data.values * phi.kept, data.unit)
            counter.start(stage.evaluations)
            try:
                result = run_stage(stage, unit, y, phi, guess.gain, image, counter)
            except KeyboardInterrupt as interrupt:
                interrupt.result = restore(image)  # type: ignore[attr-defined]
                raise
            images[fold] = result.best_point
            residual = abs(data.residual(guess.phi, images[fold])).reshape(held.shape)
            fitted.append(residual[ordinary & phi.kept])
            missed.append(residual[held])
        inside, outside = np.concatenate(fitted), np.concatenate(missed)
        typical = (
            math.sqrt(np.median(inside) * np.median(outside)) / _MEDIAN[np.iscomplexobj(guess.y)]
        )
        yield _Trial(fraction * scale, float(outside.mean()), unit * typical)


def _folds(ordinary: np.ndarray) -> list[np.ndarray]:
    """Draw the sets of measurements that are held out, one at a time."""
    count = np.count_nonzero(ordinary)
    size = math.ceil(np.clip(_HELD_OUT / count, *_SHARES) * count)
    lot = np.full(ordinary.shape, -1, np.int8)
    lot[ordinary] = np.random.default_rng(0).permutation(count) // size
    return [lot == fold for fold in range(np.clip(round(_HELD_OUT / size), 1, _MOST_FOLDS))]


def _stage(guess: FirstGuess, prior: Regularizer, sigma: float) -> Stage:
    task = guess.task(sigma, denoising=False, continuation=False)
    return prior.stages(task._replace(effort=_EFFORT * math.sqrt(task.effort)))[-1]
