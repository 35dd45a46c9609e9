"""Tuning the prior of a `Denoiser` on the very array that it is about to denoise."""

import logging
import math
from dataclasses import replace

import numpy as np

from maol.kernels import MAX_ORDER
from maol.noise import NoiseModel
from maol.prior import Prior
from maol.progress import between
from maol.restoration.denoiser import Denoiser
from maol.tuning.clean import CROPS
from maol.tuning.descent import BATCH, Descent
from maol.tuning.noisy import NoisyImages
from maol.tuning.tiles import Source, oriented
from maol.typing import AnyArray

_STEPS = {1: 200, 2: 250, 3: 120, 4: 120}  # by order: a budget of time
_STEP_SIZE = 0.05  # better than 0.02 on validation images
_TOTAL = 1000  # of progress


def adapted(
    denoiser: Denoiser,
    start: Prior,
    image: AnyArray,
    region: "AnyArray | None",
    noise: NoiseModel,
    joint: bool,
) -> Denoiser:
    """Return the denoiser with the better prior: `start`, or `start` tuned on the image."""
    rng = np.random.default_rng(0)
    if (order := start.order) > MAX_ORDER:
        raise ValueError(f"adapt filters at most {MAX_ORDER} axes; choose them with axes=")
    source = Source(image, region, denoiser.layout, noise)
    tiles = source.components(rng) if joint else source.volumes(rng)
    work = 2 * BATCH * _STEPS[order] * math.prod(CROPS[order])  # voxels solved
    middle = round(_TOTAL * work / (work + image.size))
    first = between(denoiser.progress, 0, middle, _TOTAL)
    descent = Descent(_STEPS[order], _STEP_SIZE, progress=first)
    prior, won = NoisyImages(oriented(tiles, source.layout, order), 0).tuned(start, descent, True)
    outcome = "won, and is used" if won else "did not win, and is not used"
    logging.getLogger("maol").info("on held-out voxels the adapted prior %s", outcome)
    rest = between(denoiser.progress, middle, _TOTAL, _TOTAL)
    return replace(denoiser, prior=prior, progress=rest)
