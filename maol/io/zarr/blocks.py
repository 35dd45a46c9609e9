"""The blocks in which a large image is read, worked on and written, and running them on Dask."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import dask.array
import dask.base
import dask.callbacks
import numpy as np
from dask.typing import Key

from maol.io.checks import UnreadableError
from maol.progress import Progress
from maol.typing import AnyArray, Box, DaskArray, Shape

BlockIndex: TypeAlias = tuple[int, ...]  # a block's place along each axis
Result = TypeVar("Result")  # what a task computes, which a Dask graph does not declare

_MOST_VOXELS_PER_BLOCK = 128**3  # with its overlap, such a block takes the denoiser about 300 MB
_THIN = 64  # at this side, an overlap of 8 voxels already doubles the work on a cube
_ENOUGH_BLOCKS = 16  # small chunks are merged only while this many remain to share out
_MAX_BLOCKS = 10**6  # Dask's graph takes some kilobytes for each


def block_shape(shape: Sequence[int], chunks: Sequence[int], axes: Sequence[int]) -> list[int]:
    """A block that is thick along `axes`; each side is whole chunks, or else less than one."""
    block = [min(chunk, size) for chunk, size in zip(chunks, shape, strict=True)]
    for axis in axes:
        block[axis] = min(block[axis] * math.ceil(_THIN / block[axis]), shape[axis])
    while math.prod(block) > _MOST_VOXELS_PER_BLOCK:
        others = [axis for axis, side in enumerate(block) if axis not in axes and side > 1]
        axis = max(others or axes, key=block.__getitem__)
        whole = chunks[axis] if block[axis] > chunks[axis] else 1
        block[axis] = math.ceil(block[axis] / 2 / whole) * whole

    def count() -> int:
        return math.prod(-(-size // side) for size, side in zip(shape, block, strict=True))

    while 2 * math.prod(block) <= _MOST_VOXELS_PER_BLOCK and count() >= 2 * _ENOUGH_BLOCKS:
        short = [axis for axis in axes if chunks[axis] <= block[axis] < shape[axis]]
        if not short:
            break
        axis = min(short, key=block.__getitem__)
        block[axis] = min(2 * block[axis], shape[axis])
    if count() > _MAX_BLOCKS:
        raise UnreadableError(f"it makes {count():,} blocks, and the limit is {_MAX_BLOCKS:,}")
    return block


def as_blocks(data: AnyArray, axes: Sequence[int]) -> DaskArray:
    """Cut an array in memory into a Dask array; a Dask array only gets blocks of even size."""
    if isinstance(data, np.ndarray):
        return dask.array.from_array(data, tuple(block_shape(data.shape, data.shape, axes)))
    return data.rechunk(data.chunksize)


def block_of(array: DaskArray) -> Shape:
    """The shape of a whole block. Dask allows for unknown sizes, which an image never has."""
    return tuple(int(side) for side in array.chunksize)


def region_of(index: Sequence[int], block: Sequence[int], shape: Sequence[int]) -> Box:
    """The slices of one block."""
    spans = zip(index, block, shape, strict=True)
    return tuple(slice(i * side, min((i + 1) * side, size)) for i, side, size in spans)


def run_tasks(
    graph: Mapping[Key, object],
    indices: Mapping[Key, BlockIndex],
    receive: Callable[[BlockIndex, Result], None],
) -> None:
    """Compute the keys of `indices` together on Dask's current scheduler.

    `receive(index, result)` is called for each, as soon as it is done.
    """
    get = dask.base.get_scheduler(cls=dask.array.Array)
    keys = list(indices)
    if not keys:
        return
    client = getattr(get, "__self__", None)
    if client is not None and hasattr(client, "scheduler_info"):
        from distributed import as_completed

        # A result is let go at once, or the death of its worker would have it computed again.
        for future in as_completed(get(graph, keys, sync=False), loop=client.loop):
            receive(indices[future.key], future.result())
            future.release()
        return
    wanted = set(keys)

    def after(key: Key, result: Result, *_: object) -> None:
        if key in wanted:
            wanted.remove(key)
            receive(indices[key], result)

    with dask.callbacks.Callback(posttask=after):
        results = get(graph, keys)
    for key, result in zip(keys, results, strict=True):
        after(key, result)  # those that were data, and so were never run


def run_blocks(
    array: DaskArray,
    indices: Sequence[BlockIndex],
    receive: Callable[[BlockIndex, Result], None],
) -> None:
    """Compute some blocks of a Dask array in one graph, calling `receive(index, block)`."""
    by_key: dict[Key, BlockIndex] = {(array.name, *index): index for index in indices}
    graph = array.__dask_optimize__(array.__dask_graph__(), list(by_key)) if by_key else {}
    run_tasks(graph, by_key, receive)


def gather(array: DaskArray, progress: Progress | None = None) -> np.ndarray:
    """Compute a Dask array into memory."""
    array, done = as_blocks(array, ()), []
    result = np.empty(array.shape, array.dtype)

    def place(index: BlockIndex, block: np.ndarray) -> None:
        result[region_of(index, block_of(array), array.shape)] = block
        done.append(index)
        if progress:
            progress(len(done), array.npartitions)

    run_blocks(array, list(np.ndindex(array.numblocks)), place)
    return result
