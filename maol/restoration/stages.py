"""Running a prior's stages, each from where the last one ended."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft

from manifolds import Status
from maol.kernels import get_num_threads
from maol.measurements import Measurement
from maol.noise.sigma import estimate_sigma
from maol.prior.base import Stage
from maol.progress import Progress
from maol.restoration.first_guess import FirstGuess
from maol.restoration.problem import Data, cast_as, inverse_problem, on_images
from maol.restoration.report import Report, StageReport
from maol.restoration.verdict import judge
from maol.validation import check_optimizer

_ENOUGH_VOXELS = 10_000  # a smaller image may have no flat area in which to see the noise


def run_stages(
    guess: FirstGuess,
    stages: Sequence[Stage],
    sigma: float,
    optimizer: Any = None,
    progress: Progress | None = None,
) -> tuple[np.ndarray, Report]:
    """Return the image and its report. The work is in float32, in units of the last level.

    Raises:
        KeyboardInterrupt: On Ctrl-C, with the best image so far in its attribute `result`.
    """
    if optimizer is not None:
        check_optimizer(optimizer)
    unit = stages[-1].level if stages else float(abs(guess.image).max()) or 1.0
    keep_offset = not all(stage.prior.blind_to_offset for stage in stages)
    image, measured, restore = guess.normalised(unit, keep_offset)
    counter = Counter(progress, sum(stage.evaluations for stage in stages))
    runs = list[StageReport]()
    for stage in stages:
        if runs and not sigma:
            stage = _above_noise(stage, stages[0].level, unit, image)
        stage = stage._replace(optimizer=optimizer or stage.optimizer)
        counter.start(stage.evaluations)
        try:
            result = run_stage(stage, unit, measured, guess.phi, guess.gain, image, counter)
        except KeyboardInterrupt as interrupt:
            best = getattr(getattr(stage.optimizer, "interrupted", None), "best_point", image)
            interrupt.result = restore(best)  # type: ignore[attr-defined]
            raise
        image = getattr(result, "best_point", result.point)
        runs.append(StageReport.of(result, counter.calls))
        if 2 * counter.undefined > counter.calls:  # a line search only backs away from NaN
            runs[-1] = runs[-1]._replace(status=Status.NOT_FINITE)
        del result  # its buffers, before the next stage makes its own
        if runs[-1].status is Status.STOPPED:
            break
    counter.finish()
    follows_noise = all(stage.prior.follows_noise for stage in stages)
    report = judge(image, measured, guess, sigma, unit, runs, follows_noise)
    if sigma and stages and not guess.phi.voxelwise:
        image = _given_back(stages[-1].prior.schedule.given_back, image, measured, guess)
    return restore(image), report


def run_stage(
    stage: Stage,
    unit: float,
    measured: Data,
    phi: Measurement,
    gain: float,
    image: np.ndarray,
    counter: "Counter",
) -> Any:
    """Return the optimizer's result from `image`, which like `measured` is in multiples of `unit`.

    The counter sees each evaluation, whichever optimizer asks.
    """
    energy = on_images(stage.prior, stage.level / unit, stage.weight / unit**2, phi, image)

    def counted(image: np.ndarray) -> tuple[float, np.ndarray]:
        counter.tick()
        cost, gradient = energy(image)
        counter.undefined += math.isnan(cost)
        return cost, gradient

    with scipy.fft.set_workers(get_num_threads()):
        problem = inverse_problem(measured.values, phi, counted, image, gain, measured.unit)
        return stage.optimizer.run(problem, initial_point=image)


def _above_noise(stage: Stage, highest: float, unit: float, image: np.ndarray) -> Stage:
    """Keep a stage above the level at which noise in the data would gather into false detail."""
    margin = stage.prior.schedule.noise_margin
    if not margin or image.size < _ENOUGH_VOXELS:
        return stage
    level = max(stage.level, min(unit * margin * estimate_sigma(image), highest))
    return stage._replace(level=level, weight=stage.weight * (level / stage.level) ** 2)


def _given_back(share: float, image: np.ndarray, y: Data, guess: FirstGuess) -> np.ndarray:
    """Add a share of the residual, which holds the faint texture that the prior took for noise.

    Unlike a weaker prior, this is linear, so the noise that comes with it stays a fine grain.
    """
    if not share:
        return image
    change = guess.phi.adjoint(y.residual(guess.phi, image))
    return image - share / guess.gain * cast_as(change, image)


class Counter:
    """Counts the evaluations of one stage after another, and reports them as progress."""

    def __init__(self, progress: Progress | None, total: int) -> None:
        self._report = progress or (lambda done, total: None)
        self._total = total or 1
        self._first = self._end = self.calls = self.undefined = 0

    def start(self, evaluations: int) -> None:
        """Begin a stage with this budget."""
        self._first, self._end = self._end, self._end + evaluations
        self.calls = self.undefined = 0  # the evaluations, and those whose cost was NaN

    def tick(self) -> None:
        """Count one evaluation."""
        self._report(min(self._first + self.calls, self._end - 1), self._total)
        self.calls += 1

    def finish(self) -> None:
        """Report the end."""
        self._report(self._total, self._total)
