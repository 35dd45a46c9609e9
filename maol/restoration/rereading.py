"""Reading a Dask array a second time, after a value that depends on it is known.

Blind denoising passes over the data twice: once to estimate the noise, and once to remove it. If
both passes used the same tasks, Dask would read each chunk once and hold all of them in memory
until the estimate was done. So the second pass gets its own copy of the tasks, which waits for the
estimate. Dask's `bind` is meant for this, but loses dependencies in sliced or fused graphs.
"""

import numpy as np

from maol.lazy import Pending
from maol.typing import DaskArray


def read_again(array: DaskArray, gate: Pending[object]) -> DaskArray:
    """Return the same array, made by new tasks that start only once `gate` is computed."""
    import dask.array
    from dask._task_spec import convert_legacy_graph
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import DataNode, Task, TaskRef

    gate_is_open = dask.delayed(_last)(gate, None)
    name = "again-" + dask.base.tokenize(array.name, gate_is_open.key)
    graph = convert_legacy_graph(dict(array.__dask_graph__()))

    # Dask merges tasks with equal keys, so each gets a new one. Plain data need no copy.
    old_keys = [key for key, node in graph.items() if not isinstance(node, DataNode)]
    new_key = {key: (f"{name}-read", number) for number, key in enumerate(old_keys)}

    for key in old_keys:
        task = graph.pop(key)
        inputs = {each: new_key[each] for each in task.dependencies if each in new_key}
        task = task.substitute(inputs, key=new_key[key])
        if not inputs:  # it reads from the source, so it is where the waiting starts
            task = Task(new_key[key], _last, TaskRef(gate_is_open.key), task)
        graph[new_key[key]] = task

    # A Dask array finds its chunks under the keys (name, *index).
    for index in np.ndindex(array.numblocks):
        old_chunk = (array.name, *index)
        new_chunk = (name, *index)
        source = new_key.get(old_chunk, old_chunk)
        graph[new_chunk] = Task(new_chunk, _last, TaskRef(source))

    layers = HighLevelGraph.from_collections(name, graph, [gate_is_open])
    return dask.array.Array(layers, name, array.chunks, meta=array)


def _last(*values: object) -> object:
    """A task that waits for all its arguments, and passes the last one on."""
    return values[-1]
