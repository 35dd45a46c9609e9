"""Cutting a large array into overlapping tiles for a local filter."""

import itertools
from collections.abc import Sequence

import numpy as np

from maol.layout import bounding_box

Box = tuple[slice, ...]

# A kernel pads a thin axis to about this length, and buffers many planes of a long one.
_LEAST_SIDE, _LONGEST = 16, 4096


def plan_tiles(
    wanted: np.ndarray,
    overlap: Sequence[int],
    budget: int,
    sides: Sequence[int] | None = None,
    period: int = 1,
) -> list[tuple[Box, Box]]:
    """Cover the true entries of `wanted` with tiles of even size.

    Args:
        wanted: True where a result is needed.
        overlap: How far a tile reads beyond what it writes, along each axis.
        budget: The most voxels that a tile should read.
        sides: The largest sides that a tile writes; this replaces `budget`.
        period: Each tile starts to read at a multiple of this.

    Returns:
        For each tile, the box that it writes and the box that it reads.
    """
    if not wanted.any():
        return []
    box = bounding_box(wanted)
    extent = np.array(wanted[box].shape)
    if sides is None:
        counts = _fewest_cuts(extent, np.array(overlap), np.array(wanted.shape), budget)
    else:
        counts = -(-extent // sides)
    edges = [
        span.start + np.arange(count + 1) * size // count
        for span, size, count in zip(box, extent, counts, strict=True)
    ]
    tiles = []
    for spans in itertools.product(*map(itertools.pairwise, edges)):
        cell = wanted[tuple(slice(*span) for span in spans)]
        if cell.any():
            core = shift(bounding_box(cell), [start for start, _ in spans])
            outer = (
                slice(max(span.start - margin, 0) // period * period, span.stop + margin)
                for span, margin in zip(core, overlap, strict=True)
            )
            tiles.append((core, tuple(outer)))
    return tiles


def shift(box: Box, offsets: Sequence[int]) -> Box:
    """Move a box."""
    return tuple(slice(s.start + by, s.stop + by) for s, by in zip(box, offsets, strict=True))


def _fewest_cuts(
    extent: np.ndarray, overlap: np.ndarray, shape: np.ndarray, budget: int
) -> np.ndarray:
    """Cut the longest side until a tile fits: tiles near a cube waste the least on overlap."""
    counts = np.ones_like(extent)
    while True:
        sides = -(-extent // counts)
        read = np.minimum(sides + 2 * overlap, shape)
        short = len(read) == 1 or read.max() <= _LONGEST
        fits = short and np.maximum(read, _LEAST_SIDE).prod() <= budget
        if fits or (sides <= 2 * overlap + 1).all():
            return counts
        counts[np.argmax(sides / (2 * overlap + 1))] += 1
