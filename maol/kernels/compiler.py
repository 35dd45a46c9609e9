"""From a kernel's description to machine code, cached on disk."""

import hashlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from .vector import Program

# numba notices changes to this file alone, so the kernels' own source goes into its cache key.
_SOURCES = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
_VERSION = hashlib.sha256(_SOURCES).hexdigest()
_VECTOR_BYTES = 64 if binding.get_host_cpu_features().get("avx512f") else 32


def lanes(dtype: DTypeLike) -> int:
    """The number of floats in one of this processor's vectors."""
    return _VECTOR_BYTES // np.dtype(dtype).itemsize


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class Call:
    """A compiled kernel bound to its arguments: integers, and contiguous arrays kept alive here."""

    def __init__(self, kernel: Callable[[np.ndarray], None], *arguments: np.ndarray | int) -> None:
        self._kernel, self._arguments = kernel, arguments
        words = [item.ctypes.data if isinstance(item, np.ndarray) else item for item in arguments]
        self._words = np.array(words, np.int64)

    def __call__(self) -> None:
        self._kernel(self._words)

    def __reduce__(self) -> tuple:
        raise TypeError("a compiled kernel holds addresses: build it anew in place of a copy")


@cache
def compile_kernel(write: Callable[..., None], dtype: str, *sizes: Any, width: int = 0) -> Callable:
    """Compile `write(program, *sizes)` into a function for `Call`, or load it from the cache.

    Its vectors hold `width` floats, by default as many as the processor's.
    """
    width = width or lanes(dtype)
    recipe = repr((write.__module__, write.__name__, dtype, width, sizes, _VERSION))

    def write_body(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _announce()
        words = context.make_array(signature.args[0])(context, builder, values[0]).data
        write(Program(builder, words, dtype, width), *sizes)

    @intrinsic
    def body(context: Any, words: Any) -> tuple:
        return numba.void(words), write_body

    # The body is a global of the function, not a closure cell, which numba would have to pickle.
    # A name of its own gives each kernel its own cache file, so that processes never share one.
    kernel = FunctionType(_template.__code__, {"_body": body, "__name__": __name__})
    kernel.__qualname__ = "kernel_" + hashlib.sha256(recipe.encode()).hexdigest()[:16]
    try:
        return numba.njit("void(int64[::1])", nogil=True, cache=True)(kernel)
    except (RuntimeError, OSError):  # no folder can hold the cache
        return numba.njit("void(int64[::1])", nogil=True)(kernel)


@cache
def _announce() -> None:
    """Say it once in a process, however many kernels follow."""
    logging.getLogger("maol").info("compiling kernels; later runs load them from a cache")


def _template(words: np.ndarray) -> None:
    _body(words)  # type: ignore[name-defined]  # noqa: F821
