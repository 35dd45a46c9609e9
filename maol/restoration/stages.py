"""Running a prior's stages, each from where the last one ended."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.fft

from manifolds import Status

from ..kernels import get_num_threads
from ..noise.sigma import estimate_sigma
from ..prior.base import Energy, Stage
from .first_guess import FirstGuess
from .problem import inverse_problem, on_both_parts
from .report import Report, StageReport
from .verdict import judge

Progress = Callable[[int, int], None]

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
    unit = stages[-1].level if stages else float(abs(guess.image).max()) or 1.0
    keep_offset = not all(stage.prior.blind_to_offset for stage in stages)
    image, measured, restore = guess.normalised(unit, keep_offset)
    counter, runs = _Counter(progress, stages), list[StageReport]()
    for stage in stages:
        if runs and not sigma:
            stage = _above_noise(stage, stages[0].level, unit, image)
        energy = stage.prior.prepare(image, stage.level / unit, stage.weight / unit**2)
        energy = on_both_parts(energy, image, guess.phi.smooth_phase(image))
        energy = counter.start(stage, energy)
        problem = inverse_problem(measured, guess.phi, energy, image, guess.gain)
        solver = optimizer or stage.optimizer
        try:
            with scipy.fft.set_workers(get_num_threads()):
                result = solver.run(problem, initial_point=image)
        except KeyboardInterrupt as interrupt:
            best = getattr(getattr(solver, "interrupted", None), "best_point", image)
            interrupt.result = restore(best)  # type: ignore[attr-defined]
            raise
        image = getattr(result, "best_point", result.point)
        runs.append(StageReport.of(result, counter.calls))
        del result, problem, energy  # their buffers, before the next stage makes its own
        if runs[-1].status is Status.STOPPED:
            break
    counter.finish()
    follows_noise = all(stage.prior.follows_noise for stage in stages)
    return restore(image), judge(image, measured, guess, sigma, unit, runs, follows_noise)


def _above_noise(stage: Stage, highest: float, unit: float, image: np.ndarray) -> Stage:
    """Keep a stage above the level at which noise in the data would gather into false detail."""
    margin = stage.prior.schedule.noise_margin
    if not margin or image.size < _ENOUGH_VOXELS:
        return stage
    level = max(stage.level, min(unit * margin * estimate_sigma(image), highest))
    return stage._replace(level=level, weight=stage.weight * (level / stage.level) ** 2)


class _Counter:
    """Counts a stage's evaluations, whichever optimizer asks, and reports them as progress."""

    def __init__(self, progress: Progress | None, stages: Sequence[Stage]) -> None:
        self._report = progress or (lambda done, total: None)
        self._total = sum(stage.evaluations for stage in stages) or 1
        self._end = self.calls = 0

    def start(self, stage: Stage, energy: Energy) -> Energy:
        first, self._end, self.calls = self._end, self._end + stage.evaluations, 0

        def counted(image: np.ndarray) -> tuple[float, np.ndarray]:
            self._report(min(first + self.calls, self._end - 1), self._total)
            self.calls += 1
            return energy(image)

        return counted

    def finish(self) -> None:
        self._report(self._total, self._total)
