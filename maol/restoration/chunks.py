"""Running a local filter lazily over the overlapping chunks of a Dask array."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np


def map_chunks(
    function: Callable[..., tuple[np.ndarray, Any]],
    arrays: Sequence[Any],
    overlap: Sequence[int],
    period: int,
    dtype: Any,
    argument: Any,
) -> tuple[Any, Any]:
    """Apply `function(chunks, origin, argument)`, which returns an array and a note about it.

    Chunks that are thin against the overlap, such as single slices, are merged for the work.
    If the overlap is a multiple of `period`, so is the origin of each chunk that `function` sees.

    Returns:
        The result, with the chunks of the first array; and a Dask array that holds the notes.
    """
    import dask.array

    original, order = arrays[0].chunks, arrays[0].ndim
    chunks = tuple(
        _working_chunks(sizes, margin, period) if margin else sizes
        for sizes, margin in zip(original, overlap, strict=True)
    )
    depth = {axis: margin * (len(chunks[axis]) > 1) for axis, margin in enumerate(overlap)}
    wide = [
        dask.array.overlap.overlap(dask.array.asarray(array).rechunk(chunks), depth, "none")
        for array in arrays
    ]
    starts = [np.maximum(np.cumsum([0, *sizes]) - depth[a], 0) for a, sizes in enumerate(chunks)]
    anything = np.empty((0,) * order, object)
    work = partial(_at_origin, function, starts)
    pairs = dask.array.map_blocks(work, *wide, meta=anything, argument=argument)
    result = pairs.map_blocks(_array, meta=anything.astype(dtype))
    notes = pairs.map_blocks(_note, meta=anything, chunks=(1,) * order)
    return dask.array.overlap.trim_internal(result, depth, "none").rechunk(original), notes


def _at_origin(
    function: Callable, starts: list, *chunks: np.ndarray, argument: Any, block_id: Any = None
) -> Any:
    origin = [int(start[block]) for start, block in zip(starts, block_id, strict=True)]
    return function(chunks, origin, argument)


def _array(pair: tuple[np.ndarray, Any]) -> np.ndarray:
    return pair[0]


def _note(pair: tuple[np.ndarray, Any]) -> np.ndarray:
    return np.full((1,) * pair[0].ndim, pair[1], object)


def _working_chunks(sizes: Sequence[int], margin: int, period: int) -> tuple[int, ...]:
    side, total = max(sizes), sum(sizes)
    if side < 4 * margin:
        side *= math.ceil(6 * margin / side)
    cuts = range(0, max(total - margin, 0) + 1, math.ceil(side / period) * period)
    return tuple(np.diff([*cuts, total]).tolist())
