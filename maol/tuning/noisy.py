"""Tuning on images with white noise of level 1, and judging the outcome on voxels held out."""

import copy
import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from maol.kernels import parallel_map
from maol.layout import Layout, fill_gaps
from maol.prior import Prior, Regularizer
from maol.restoration.denoiser import Denoiser
from maol.restoration.risk import random_signs, stein_errors
from maol.tuning.clean import CROPS
from maol.tuning.descent import Descent
from maol.tuning.loss import Example

# α: more noise makes the target steadier, but tunes for a worse image than the one at hand.
_EXTRA_NOISE = 0.7  # 0.5 and 0.8 did about as well on validation images
_MOST_TILES, _TRIAL_VOXELS = 32, 2**18  # budgets of time, which hold for an image of any size
_HELD_SIDE, _ONE_IN = 8, 4  # the side of the blocks, and how many of them are held out
_FEWEST_HELD = 250  # voxels
_BLANK = 0.1  # the weight of a tile with nothing but noise, such as the air around a head


class Tile(NamedTuple):
    """A real image with white noise of level 1, and the voxels to tune on and to judge by."""

    image: np.ndarray
    training: np.ndarray
    held: np.ndarray
    weight: float


class NoisyImages:
    """A bounded sample of whitened tiles, each with scattered blocks that tuning never scores.

    Args:
        tiles: Pairs of an image, with NaN where it holds no noise, and where it is wanted.
        seed: For the blocks and the trial.
    """

    def __init__(self, tiles: Iterable[tuple[np.ndarray, np.ndarray]], seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self.tiles = list(islice((t for pair in tiles for t in self._split(*pair)), _MOST_TILES))

    def tuned(self, start: Prior, descent: Descent, any_scales: bool = False) -> tuple[Prior, bool]:
        """Return the tuned prior and True if it wins the trial; otherwise `start` and False.

        With `any_scales` it also competes without coarse scales, which dilute a tuned texture.
        """
        if sum(np.count_nonzero(tile.held) for tile in self.tiles) < _FEWEST_HELD:
            return start, False
        rivals = [descent.run(start, self.example, noisy=True)]
        if any_scales:
            rivals.append(copy.copy(rivals[0]))
            rivals[1].multiscale = False
        before, *errors = self.errors(start, *rivals)
        prior, after = rivals[int(np.argmin(errors))], min(errors)
        prior.settings["held_out_errors"] = [before, after]
        return (prior, True) if after < before else (start, False)

    def example(self, rng: np.random.Generator) -> Example:
        """With fresh noise n, y + αn and y − n/α have independent noise (Pang et al. 2021).

        So the second is as good a target for denoising the first as the clean image, on average.
        """
        weights = np.array([tile.weight for tile in self.tiles])
        tile = self.tiles[rng.choice(len(weights), p=weights / weights.sum())]
        shape = tile.image.shape
        sides = np.minimum(shape, CROPS[len(shape)])
        centre = np.unravel_index(rng.choice(np.flatnonzero(tile.training)), shape)
        corner = np.clip(centre - sides // 2, 0, shape - sides)
        box = tuple(map(slice, corner, corner + sides))
        level = math.hypot(1, _EXTRA_NOISE)
        crop = (tile.image[box] - tile.image[box].mean()) / level
        fresh = rng.standard_normal(crop.shape, np.float32) / level
        target = np.where(tile.training[box], crop - fresh / _EXTRA_NOISE, np.nan)
        return target, crop + _EXTRA_NOISE * fresh

    def errors(self, *priors: Regularizer) -> list[float]:
        """Stein's unbiased estimate of each prior's squared error on the held-out voxels.

        The priors share the probes, so that chance cancels.
        """
        ranked = sorted(self.tiles, key=lambda tile: -tile.weight)
        trials, voxels = [], 0
        for tile in islice(cycle(ranked), 4 * len(ranked)):
            if voxels < _TRIAL_VOXELS:
                trials.append((tile, random_signs(tile.image, self._rng)))
                voxels += tile.image.size

        def error(prior: Regularizer) -> float:
            terms = []
            for tile, probe in trials:
                stein = stein_errors(partial(_denoised, prior), tile.image, probe)
                terms.append(stein[tile.held])
            return float(np.concatenate(terms).mean(dtype=float))

        return parallel_map(error, priors)

    def _split(self, image: np.ndarray, wanted: np.ndarray) -> Iterator[Tile]:
        known = ~np.isnan(image)
        if not (wanted := wanted & known).any():
            return
        image = image if known.all() else fill_gaps(image, known)
        blocks = -(-np.array(image.shape) // _HELD_SIDE)
        held = self._rng.permutation(blocks.prod()).reshape(blocks) % _ONE_IN == _ONE_IN - 1
        held = held[np.ix_(*(np.arange(size) // _HELD_SIDE for size in image.shape))]
        for part in (image.real, image.imag) if image.imag.any() else (image.real,):
            part = np.clip(part - np.median(part), -1e4, 1e4).astype(np.float32, order="C")
            contrast = min(_BLANK + float(ndimage.uniform_filter(part, 5)[wanted].var()), 1)
            if count := np.count_nonzero(wanted & ~held):
                yield Tile(part, wanted & ~held, wanted & held, count * contrast)


def _denoised(prior: Regularizer, noisy: np.ndarray) -> np.ndarray:
    layout = Layout(noisy.shape, range(noisy.ndim))
    noisy = layout.squeeze(noisy)
    return layout.expand(
        Denoiser(prior, layout).solve(noisy, np.ones(noisy.shape, bool), 1, None)[0]
    )
