"""Splitting an excerpt into the voxels to tune on, and those that are held out to judge by."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from maol.layout import fill_gaps
from maol.tuning.excerpts import Excerpt
from maol.typing import BoolArray, Shape

# These are chosen by hand.
_HELD_OUT_BLOCK_SIDE = 8  # voxels
_BLOCKS_PER_HELD_OUT_BLOCK = 4  # so a quarter of the voxels are held out
_CONTRAST_WINDOW = 5  # voxels; the side of the mean that lets the signal stand out from the noise
_BLANK_CONTRAST = 0.1  # of an excerpt with nothing but noise, such as the air around a head
_LARGEST_TUNED_VALUE = 1e4  # in units of the noise, which float32 must still resolve


class SplitExcerpt(NamedTuple):
    """An excerpt, ready for tuning.

    Attributes:
        image: A real image with white noise of level 1, and no gaps.
        training: True at the voxels to tune on.
        held_out: True at the voxels to judge by.
        weight: How often to draw from it: its training voxels times its contrast.
    """

    image: np.ndarray
    training: BoolArray
    held_out: BoolArray
    weight: float


def split_excerpt(excerpt: Excerpt, rng: np.random.Generator) -> Iterator[SplitExcerpt]:
    """Yield the real and any imaginary part, split alike; nothing if no voxel can be tuned on."""
    image, wanted = excerpt
    known = ~np.isnan(image)
    wanted = wanted & known
    if not wanted.any():
        return
    if not known.all():
        image = fill_gaps(image, known)

    blocks = _held_out_blocks(image.shape, rng)
    training = wanted & ~blocks
    held_out = wanted & blocks
    training_voxels = np.count_nonzero(training)
    if training_voxels == 0:
        return

    parts = [image.real]
    if image.imag.any():
        parts.append(image.imag)
    for part in parts:
        single = _in_single_precision(part)
        weight = training_voxels * _contrast(single, wanted)
        yield SplitExcerpt(single, training, held_out, weight)


def _held_out_blocks(shape: Shape, rng: np.random.Generator) -> BoolArray:
    """Cut an image into blocks, and mark the voxels of a random quarter of them."""
    counts = np.ceil(np.array(shape) / _HELD_OUT_BLOCK_SIDE).astype(int)
    ranks = rng.permutation(counts.prod()).reshape(counts)
    # The last of every four, so that an image of very few blocks keeps them for training.
    chosen = (ranks + 1) % _BLOCKS_PER_HELD_OUT_BLOCK == 0
    block_of_voxel = [np.arange(size) // _HELD_OUT_BLOCK_SIDE for size in shape]
    return chosen[np.ix_(*block_of_voxel)]


def _in_single_precision(image: np.ndarray) -> np.ndarray:
    """Return the image in float32, without the offset and outliers that would drown the noise."""
    centred = image - np.median(image)
    clipped = np.clip(centred, -_LARGEST_TUNED_VALUE, _LARGEST_TUNED_VALUE)
    return clipped.astype(np.float32, order="C")


def _contrast(image: np.ndarray, wanted: BoolArray) -> float:
    """Rate the signal in an image, up to 1 where it varies about as much as the noise or more."""
    smooth = ndimage.uniform_filter(image, _CONTRAST_WINDOW)
    variance = float(smooth[wanted].var())
    return min(_BLANK_CONTRAST + variance, 1)
