"""Running a command on Dask: on this machine or a cluster, with progress, and resumably."""

import hashlib
import logging
import os
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import maol
from maol.cli.files import files_of, option_files
from maol.cli.terminal import logger, progress_bar
from maol.io import Image
from maol.io.checks import describe
from maol.io.formats import is_store, split_name
from maol.io.reading import locate
from maol.io.writing import write_resumably

_CONNECT_SECONDS = 10
_BLOCKS_AT_ONCE = 4  # each takes about 300 MB, and the kernels use all the threads in any case
_NOTES = 10  # how often progress is noted where no bar can be drawn
_NO_EFFECT = {"input", "inputs", "output", "quiet", "threads", "scheduler", "max_voxels", "dtype"}


@contextmanager
def scheduler(options: Namespace) -> Iterator[None]:
    """Make Dask compute on --scheduler if it was given, and else on threads of this process."""
    with ExitStack() as stack:
        if options.scheduler:
            stack.enter_context(_client(options.scheduler))
        elif any(map(_is_zarr, [options.output, *options.inputs])):
            stack.enter_context(_threads())
        yield


def runs_on_dask(options: Namespace, image: Image) -> bool:
    """Whether the work goes block by block: from a store, to a store, or on a cluster."""
    lazy = not isinstance(image.data, np.ndarray)
    if lazy and not _is_zarr(options.output) and image.data.size > options.max_voxels:
        raise ValueError(
            f"{options.input} ({describe(image.data.shape)}) would have to fit in memory to be "
            f"written as {options.output}; write a .zarr, or raise --max-voxels"
        )
    return lazy or _is_zarr(options.output) or bool(options.scheduler)


def in_blocks(image: Image, axes: Sequence[int]) -> Image:
    """The image as a Dask array, in blocks that suit work along `axes`."""
    from maol.io.zarr.blocks import as_blocks
    from maol.io.zarr.store import open_blocks

    if image.format == "zarr_store":
        return replace(image, data=open_blocks(image.header, axes))
    if image.format == "bart" and not image.data.imag.any():
        image = replace(image, data=image.data.real)
    return replace(image, data=as_blocks(image.data, axes))


def write_blocks(options: Namespace, result: Any, like: Image) -> None:
    """Compute a Dask array into the output, skipping what an interrupted run has written."""
    noted = 0

    def note(done: int, total: int) -> None:
        nonlocal noted
        if total > 1 and (step := _NOTES * done // total) > noted:
            noted = step
            logger.info("%d of %d blocks are done (%d%%)", done, total, 100 * done // total)

    with progress_bar("denoising") as bar:
        write_resumably(options.output, result, like, options.dtype, _recipe(options), bar or note)


def _is_zarr(name: str) -> bool:
    return split_name(Path(name))[1] == ".zarr" or is_store(locate(name)[0])


def _recipe(options: Namespace) -> dict[str, Any]:
    """All that decides the result: the version, the options, and the state of each file read."""
    settings = {key: value for key, value in vars(options).items() if key not in _NO_EFFECT}
    settings |= {key: _stamp(name) for key, name in option_files(options).items()}
    flags = {f"--{key.replace('_', '-')}": repr(value) for key, value in settings.items()}
    return {"version": maol.__version__, "input": _stamp(options.input), **flags}


def _stamp(name: str) -> str:
    """A digest of the sizes and times of a file, or of all those of a store."""
    path, array = locate(name)
    digest = hashlib.sha256(repr(array).encode())
    for file in sorted(path.rglob("*")) if path.is_dir() else files_of(path):
        if file.is_file():
            status = file.stat()
            state = os.path.relpath(file, path), status.st_size, status.st_mtime_ns
            digest.update(repr(state).encode())
    return digest.hexdigest()


@contextmanager
def _threads() -> Iterator[None]:
    from maol.kernels import get_num_threads

    try:
        import dask
    except ImportError as error:
        raise ImportError("Zarr needs Dask; install maol's 'dask' extra") from error
    count = min(get_num_threads(), _BLOCKS_AT_ONCE)
    with ThreadPoolExecutor(count) as pool, dask.config.set(scheduler="threads", pool=pool):
        yield


@contextmanager
def _client(address: str) -> Iterator[None]:
    try:
        import distributed
    except ImportError as error:
        raise ImportError("--scheduler needs Dask; install maol's 'dask' extra") from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its errors are raised as well
    warnings.filterwarnings("ignore", "Sending large graph")  # an image that was read whole
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address} ({error})") from error
    with client:
        if not client.nthreads():
            logger.warning("warning: the scheduler has no workers yet; waiting for one")
        try:
            yield
        except (distributed.KilledWorker, CancelledError) as error:
            raise OSError(
                f"the cluster gave up ({error}); the same command resumes a Zarr output"
            ) from error
