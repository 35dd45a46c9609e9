"""Arithmetic on points and tangent vectors, which are arrays or nested sequences of arrays."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.linalg import blas

Point = Any
Vector = Any

# BLAS stays on one thread at this length. Its idle threads spin, which slows a threaded cost.
BLOCK = 8192
_AXPY = {"f": blas.saxpy, "d": blas.daxpy, "F": blas.caxpy, "D": blas.zaxpy}


class ProductVector(list):
    """A tangent vector of a product manifold. Unlike pymanopt's, it does not grow under `+=`."""

    __array_ufunc__ = None  # NumPy scalars then leave multiplication to __rmul__

    def __add__(self, other: Any) -> "ProductVector":
        return ProductVector([a + b for a, b in zip(self, other, strict=True)])

    def __sub__(self, other: Any) -> "ProductVector":
        return ProductVector([a - b for a, b in zip(self, other, strict=True)])

    def __mul__(self, scalar: Any) -> "ProductVector":
        return ProductVector([float(scalar) * part for part in self])

    def __truediv__(self, scalar: float) -> "ProductVector":
        return ProductVector([part / float(scalar) for part in self])

    def __neg__(self) -> "ProductVector":
        return ProductVector([-part for part in self])

    __iadd__ = __radd__ = __add__
    __imul__ = __rmul__ = __mul__


def leaves(value: Any) -> list[np.ndarray]:
    """The arrays in a point or vector, in order."""
    if isinstance(value, list | tuple):
        return [leaf for part in value for leaf in leaves(part)]
    return [value]


def rounding_unit(point: Point) -> float:
    """The machine epsilon of the least precise array in a point."""
    return max(float(np.finfo(leaf.dtype).eps) for leaf in leaves(point))


def rebuild(kind: type, parts: Iterable[Any]) -> Any:
    """A list, tuple or named tuple of the given class."""
    return kind(*parts) if hasattr(kind, "_fields") else kind(parts)


def map_leaves(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply `function` to each array in `value`, keeping the containers."""
    if isinstance(value, list | tuple):
        return rebuild(type(value), [map_leaves(function, part) for part in value])
    return function(value)


def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Re⟨a, b⟩ on one thread, with the sums of blocks added in double precision."""
    if a.size <= BLOCK:
        return float(np.vdot(a, b).real)
    a, b = a.ravel(), b.ravel()
    end = a.size - a.size % BLOCK
    blocks = np.vecdot(a[:end].reshape(-1, BLOCK), b[:end].reshape(-1, BLOCK))
    return float(blocks.real.sum(dtype=np.float64)) + dot(a[end:], b[end:])


def add_scaled(target: Vector, scale: float, vector: Vector) -> Vector:
    """Return target + scale·vector, in one pass that may overwrite `target`."""
    if isinstance(target, ProductVector):
        return ProductVector([add_scaled(a, scale, b) for a, b in zip(target, vector, strict=True)])
    if not (
        isinstance(target, np.ndarray)
        and target.dtype == vector.dtype
        and target.dtype.char in _AXPY
    ):
        return target + scale * vector
    axpy, x, y = _AXPY[target.dtype.char], vector.ravel(), target.ravel()
    for start in range(0, y.size, BLOCK):
        y = axpy(x, y, min(BLOCK, y.size - start), scale, start, 1, start, 1)
    return y.reshape(target.shape)
