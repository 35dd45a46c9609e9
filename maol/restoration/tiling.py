"""Running a local filter over a large array piece by piece, with overlap."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..layout import bounding_box

Box = tuple[slice, ...]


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
        if read.prod() <= budget or (sides <= 2 * overlap + 1).all():
            return counts
        counts[np.argmax(sides / (2 * overlap + 1))] += 1


def map_chunks(
    function: Callable,
    arrays: Sequence[Any],
    overlap: Sequence[int],
    period: int = 1,
    **keywords: Any,
) -> Any:
    """Apply `function` lazily to overlapping chunks of Dask arrays, keeping the first's chunks.

    Chunks that are thin against the overlap, such as single slices, are merged for the work.
    If the overlap is a multiple of `period`, so is the start of each chunk that `function` sees.
    """
    import dask.array

    original = arrays[0].chunks
    chunks = tuple(
        _working_chunks(sizes, margin, period) if margin else sizes
        for sizes, margin in zip(original, overlap, strict=True)
    )
    arrays = [dask.array.asarray(array).rechunk(chunks) for array in arrays]
    depth = {
        axis: min(margin, arrays[0].shape[axis]) if arrays[0].numblocks[axis] > 1 else 0
        for axis, margin in enumerate(overlap)
    }
    result = dask.array.map_overlap(function, *arrays, depth=depth, boundary="none", **keywords)
    return result.rechunk(original)


def _working_chunks(sizes: Sequence[int], margin: int, period: int) -> tuple[int, ...]:
    side, total = max(sizes), sum(sizes)
    if side < 4 * margin:
        side *= math.ceil(6 * margin / side)
    cuts = range(0, max(total - margin, 0) + 1, math.ceil(side / period) * period)
    return tuple(np.diff([*cuts, total]).tolist())
