"""The noise that Φ's data do not show directly, found with measurements that are held out.

Some measurements are set aside, and the image is reconstructed from the others for a falling
series of assumed σ. The error on those set aside falls while the image gains true detail, and rises
once noise gathers into false detail. Where it is least, the residuals give σ: if a fit follows a
measurement by the share h, its residual has the variance σ²(1 − h), and σ²/(1 − h) when it is held
out. The geometric mean of the two is σ², whatever h is.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from maol.measurements import Measurement
from maol.prior.base import Regularizer, Stage
from maol.progress import Progress, attach_result
from maol.restoration.first_guess import FirstGuess
from maol.restoration.problem import ScaledData
from maol.restoration.stages import EvaluationCounter, run_stage
from maol.restoration.units import WorkingUnits
from maol.typing import BoolArray

# The assumed σ, as fractions of the first guess's spread: from data that are all noise, down to
# where the prior's least weight takes over.
_ASSUMED_FRACTIONS = [0.7 / 2**step for step in range(8)]
_TRIAL_EFFORT = 0.3  # of a stage's usual evaluations; a budget of time

# The median of this many residuals is off by about 6%. Small problems reach it in several folds.
_WANTED_RESIDUALS = 400
_MOST_FOLDS = 3  # a budget of time
_LEAST_FOLD_SHARE = 0.05  # of the measurements; chosen by hand, like the next three
_MOST_FOLD_SHARE = 0.15
_FEWEST_MEASUREMENTS = 20
_UNPREDICTABLE_SHARE = 0.03  # the largest measurements, such as the centre of k-space

# `python -m scripts.calibrate search` shows what these cost against knowing the true σ.
_CLEAR_RISE = 1.03  # times the least error: the search ends there
_TIE = 1.005  # times the least error: trials below that count as best
_LEAST_OF_ASSUMED = 0.7  # of the σ that the last best trial assumed; for noise that is not white

# The median modulus of noise whose parts have unit variance.
_MEDIAN_OF_REAL_NOISE = 0.6745
_MEDIAN_OF_COMPLEX_NOISE = math.sqrt(2 * math.log(2))


class _Trial(NamedTuple):
    """The outcome of reconstructing under one assumption."""

    assumed: float  # the σ that set the prior's strength
    error: float  # the mean modulus of the residuals that were held out
    shown: float  # the σ that the residuals show


class _Without(Measurement):
    """Φ without the measurements that are held out, which it sets to zero."""

    def __init__(self, phi: Measurement, held_out: BoolArray) -> None:
        self.phi = phi
        self.kept = ~held_out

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
    moduli = abs(guess.y)
    measured = moduli > 0  # exact zeros were not measured
    if np.count_nonzero(measured) < _FEWEST_MEASUREMENTS or guess.image.std() == 0:
        return 0.0
    largest_predictable = np.quantile(moduli[measured], 1 - _UNPREDICTABLE_SHARE)
    predictable = measured & (moduli <= largest_predictable)

    trials = []
    for trial in _trials(guess, prior, predictable, progress):
        trials.append(trial)
        # While the residuals are far below the assumed σ, a rise is no sign of false detail.
        assumed_too_much = trial.shown < trial.assumed / 2
        if _has_risen(trials) and not assumed_too_much:
            break
    sigma = _best_estimate(trials)

    # Even exact data get a prior of some weight. Noise that would not raise it counts as none.
    if _trial_stage(guess, prior, sigma).weight > _trial_stage(guess, prior, 0).weight:
        return sigma
    return 0.0


def _has_risen(trials: Sequence[_Trial]) -> bool:
    """Whether the latest error is clearly above the least one, or is NaN."""
    least = min(trial.error for trial in trials)
    return not trials[-1].error <= _CLEAR_RISE * least


def _best_estimate(trials: Sequence[_Trial]) -> float:
    """Return the σ that the first of the best trials shows, bounded below by the last of them."""
    least = min(trial.error for trial in trials)
    best = [trial for trial in trials if trial.error <= _TIE * least]
    if not best:
        return 0.0  # nothing is finite, which the report will say
    lower_bound = _LEAST_OF_ASSUMED * best[-1].assumed
    if not _has_risen(trials) and best[-1].shown < lower_bound:
        return 0.0  # keeping the data as they are does no harm, and they show no noise
    return max(best[0].shown, lower_bound)


def _trials(
    guess: FirstGuess, prior: Regularizer, predictable: BoolArray, progress: Progress | None
) -> Iterator[_Trial]:
    """Reconstruct without each fold for each assumed σ in turn, each from the last one's image."""
    spread = float(guess.image.std())
    units = WorkingUnits(guess, spread, keep_offset=not prior.blind_to_offset)
    spread_of_data = spread * math.sqrt(guess.gain)
    assumptions = [fraction * spread_of_data for fraction in _ASSUMED_FRACTIONS]
    stages = [_trial_stage(guess, prior, assumed) for assumed in assumptions]

    folds = _draw_folds(predictable)
    images = [units.start] * len(folds)
    evaluations = len(folds) * sum(stage.evaluations for stage in stages)
    counter = EvaluationCounter(progress, evaluations)

    for assumed, stage in zip(assumptions, stages, strict=True):
        fitted = []
        missed = []
        for fold, held_out in enumerate(folds):
            images[fold] = _fit_without(held_out, stage, units, images[fold], counter)
            residual = abs(units.data.residual(guess.phi, images[fold])).reshape(held_out.shape)
            fitted.append(residual[predictable & ~held_out])
            missed.append(residual[held_out])
        all_missed = np.concatenate(missed)
        shown = _noise_level(np.concatenate(fitted), all_missed, np.iscomplexobj(guess.y))
        yield _Trial(assumed, float(all_missed.mean()), spread * shown)


def _fit_without(
    held_out: BoolArray,
    stage: Stage,
    units: WorkingUnits,
    start: np.ndarray,
    counter: EvaluationCounter,
) -> np.ndarray:
    """Reconstruct from the other measurements, in working units."""
    phi = _Without(units.guess.phi, held_out)
    data = ScaledData(units.data.values * phi.kept, units.data.unit)
    try:
        image, _ = run_stage(stage, units, phi, data, start, counter)
    except KeyboardInterrupt as interrupt:
        attach_result(interrupt, units.to_user(start))
        raise
    return image


def _noise_level(fitted: np.ndarray, missed: np.ndarray, is_complex: bool) -> float:
    """Return σ from the moduli of both kinds of residual, by the geometric mean of the medians."""
    typical = math.sqrt(np.median(fitted) * np.median(missed))
    if is_complex:
        return typical / _MEDIAN_OF_COMPLEX_NOISE
    return typical / _MEDIAN_OF_REAL_NOISE


def _draw_folds(predictable: BoolArray) -> list[BoolArray]:
    """Draw the disjoint sets of measurements that are held out, one set at a time."""
    count = np.count_nonzero(predictable)
    share = np.clip(_WANTED_RESIDUALS / count, _LEAST_FOLD_SHARE, _MOST_FOLD_SHARE)
    fold_size = math.ceil(share * count)
    fold_count = np.clip(round(_WANTED_RESIDUALS / fold_size), 1, _MOST_FOLDS)

    fold_of = np.full(predictable.shape, -1, np.int8)
    fold_of[predictable] = np.random.default_rng(0).permutation(count) // fold_size
    return [fold_of == fold for fold in range(fold_count)]


def _trial_stage(guess: FirstGuess, prior: Regularizer, sigma: float) -> Stage:
    """Return the prior's last stage for noise of `sigma`, with the smaller budget of a trial."""
    task = guess.task(sigma, denoising=False, continuation=False)
    effort = _TRIAL_EFFORT * math.sqrt(task.effort)
    return prior.stages(task._replace(effort=effort))[-1]
