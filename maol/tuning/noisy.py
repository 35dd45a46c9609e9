"""Tuning on images with white noise of level 1, and judging the outcome on voxels held out.

There is no clean target, so each example makes two images with independent noise out of one. The
tuned prior then meets its start in a trial, on voxels that were never a target, and the one with
the lower estimated error wins.
"""

import copy
import math
from collections.abc import Iterable
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from maol.kernels import parallel_map
from maol.layout import Layout
from maol.prior import Prior, Regularizer
from maol.restoration.denoiser import Denoiser
from maol.restoration.risk import random_signs, stein_errors
from maol.tuning.descent import Descent
from maol.tuning.example import Example, crop_box, crop_sides
from maol.tuning.excerpts import Excerpt
from maol.tuning.held_out import SplitExcerpt, split_excerpt
from maol.typing import Box

# α, chosen by hand: 0.5 and 0.8 did about as well on validation images. More noise makes the target
# steadier, but tunes for a worse image than the one at hand.
_EXTRA_NOISE = 0.7
_FEWEST_HELD_OUT_VOXELS = 250  # for a trial; chosen by hand

# These are budgets of time, which hold for an image of any size.
_MOST_EXCERPTS = 32
_TRIAL_VOXELS = 2**18
_MOST_PROBES_PER_EXCERPT = 4


class TrialOutcome(NamedTuple):
    """The prior to use, and whether that is the tuned one rather than its start."""

    prior: Prior
    won: bool


class _ProbedExcerpt(NamedTuple):
    """An excerpt in the trial, with the random signs that Stein's estimate probes it by."""

    excerpt: SplitExcerpt
    probe: np.ndarray


class NoisyImages:
    """A bounded sample of excerpts, each with scattered blocks that tuning never scores.

    Args:
        excerpts: They are read only until the sample is full.
        seed: For the blocks and the trial.
    """

    def __init__(self, excerpts: Iterable[Excerpt], seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        splits = (split_excerpt(excerpt, self._rng) for excerpt in excerpts)
        self.excerpts = list(islice(chain.from_iterable(splits), _MOST_EXCERPTS))

    def tuned(self, start: Prior, descent: Descent, try_one_scale: bool = False) -> TrialOutcome:
        """Tune a prior, and keep the result if its held-out error is lower than that of `start`.

        Args:
            start: The prior to begin with, and to beat.
            descent: The settings of the tuning.
            try_one_scale: Whether the tuned prior also competes without the coarse scales of
                denoising, which dilute a tuned texture.
        """
        held_out_voxels = sum(np.count_nonzero(excerpt.held_out) for excerpt in self.excerpts)
        if held_out_voxels < _FEWEST_HELD_OUT_VOXELS:
            return TrialOutcome(start, won=False)

        tuned = descent.run(start, self.example, noisy=True)
        candidates = [tuned]
        if try_one_scale:
            one_scale = copy.copy(tuned)
            one_scale.multiscale = False
            candidates.append(one_scale)

        start_error, *errors = self.errors(start, *candidates)
        best = candidates[int(np.argmin(errors))]
        best_error = min(errors)
        best.settings["held_out_errors"] = [start_error, best_error]
        if best_error < start_error:
            return TrialOutcome(best, won=True)
        return TrialOutcome(start, won=False)

    def example(self, rng: np.random.Generator) -> Example:
        """With fresh noise n, y + αn and y − n/α have independent noise (Pang et al. 2021).

        So the second is as good a target for denoising the first as the clean image, on average.
        Both are divided by √(1 + α²), which brings the noise of the first back to level 1.
        """
        excerpt, box = self._random_crop(rng)
        crop = excerpt.image[box]

        level = math.hypot(1, _EXTRA_NOISE)
        y = (crop - crop.mean()) / level
        fresh_noise = rng.standard_normal(y.shape, np.float32) / level

        noisier = y + _EXTRA_NOISE * fresh_noise
        target = y - fresh_noise / _EXTRA_NOISE
        target = np.where(excerpt.training[box], target, np.nan)
        return Example(target, noisier)

    def errors(self, *priors: Regularizer) -> list[float]:
        """Stein's unbiased estimate of each prior's mean squared error on the held-out voxels.

        The priors share the probes, so that chance cancels.
        """
        trial = self._trial()
        return parallel_map(partial(_held_out_error, trial), priors)

    def _random_crop(self, rng: np.random.Generator) -> tuple[SplitExcerpt, Box]:
        """Draw an excerpt by its weight, and a crop around one of its training voxels."""
        weights = np.array([excerpt.weight for excerpt in self.excerpts])
        number = rng.choice(len(weights), p=weights / weights.sum())
        excerpt = self.excerpts[number]

        shape = excerpt.image.shape
        voxel = rng.choice(np.flatnonzero(excerpt.training))
        centre = np.unravel_index(voxel, shape)
        sides = crop_sides(excerpt.image)
        corner = np.clip(centre - sides // 2, 0, shape - sides)
        return excerpt, crop_box(corner, sides)

    def _trial(self) -> list[_ProbedExcerpt]:
        """Fill the trial's budget, weightiest excerpts first; a small sample is probed again."""
        ranked = sorted(self.excerpts, key=lambda excerpt: -excerpt.weight)
        trial = []
        voxels = 0
        for excerpt in ranked * _MOST_PROBES_PER_EXCERPT:
            if voxels >= _TRIAL_VOXELS:
                break
            probe = random_signs(excerpt.image, self._rng)
            trial.append(_ProbedExcerpt(excerpt, probe))
            voxels += excerpt.image.size
        return trial


def _held_out_error(trial: Iterable[_ProbedExcerpt], prior: Regularizer) -> float:
    """Return the mean of Stein's estimate over the trial's held-out voxels."""
    denoise = partial(_denoised, prior)
    held_out_errors = []
    for excerpt, probe in trial:
        errors = stein_errors(denoise, excerpt.image, probe)
        held_out_errors.append(errors[excerpt.held_out])
    return float(np.concatenate(held_out_errors).mean(dtype=float))


def _denoised(prior: Regularizer, noisy: np.ndarray) -> np.ndarray:
    """Remove white noise of level 1 as `denoise` does from one tile, coarse scales included."""
    layout = Layout(noisy.shape, range(noisy.ndim))
    squeezed = layout.squeeze(noisy)
    everywhere = np.ones(squeezed.shape, bool)
    denoised, _ = Denoiser(prior, layout).solve(squeezed, everywhere, 1, None)
    return layout.expand(denoised)
