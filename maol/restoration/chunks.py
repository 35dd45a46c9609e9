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


def read_again(array: Any, gate: Any) -> Any:
    """The same Dask array, from tasks of its own that wait for the Dask value `gate`.

    Its chunks are then read a second time, and not all held until `gate` is known. Dask's own
    `bind` is meant for this, but loses dependencies in graphs that were sliced or fused.
    """
    import dask.array
    from dask._task_spec import convert_legacy_graph
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import DataNode, Task, TaskRef

    done = dask.delayed(_last)(gate, None)
    name = "again-" + dask.base.tokenize(array.name, done.key)
    graph = convert_legacy_graph(dict(array.__dask_graph__()))
    tasks = [key for key, node in graph.items() if not isinstance(node, DataNode)]
    renamed = {key: (f"{name}-read", number) for number, key in enumerate(tasks)}
    for key, new in renamed.items():
        inputs = {old: renamed[old] for old in graph[key].dependencies if old in renamed}
        node = graph.pop(key).substitute(inputs, key=new)
        graph[new] = node if inputs else Task(new, _last, TaskRef(done.key), node)
    for index in np.ndindex(array.numblocks):
        key = (array.name, *index)
        graph[name, *index] = Task((name, *index), _last, TaskRef(renamed.get(key, key)))
    return dask.array.Array(
        HighLevelGraph.from_collections(name, graph, [done]), name, array.chunks, meta=array
    )


def _last(*values: Any) -> Any:
    return values[-1]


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
