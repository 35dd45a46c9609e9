"""Tensor algebra of any order. Modes count from 0, as NumPy axes do."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.array_utils import normalize_axis_index
from numpy.typing import ArrayLike


def mode_product(tensor: ArrayLike, matrix: ArrayLike, mode: int) -> np.ndarray:
    """The n-mode product, (S ×ₙ U)[…, j, …] = Σᵢ S[…, i, …]·U[j, i] (Definition 1).

    Args:
        tensor: S, of length I along `mode`.
        matrix: U, of shape (J, I).
        mode: The axis n that is summed over, and has length J in the result.
    """
    tensor, matrix = np.asarray(tensor), np.asarray(matrix)
    mode = normalize_axis_index(mode, tensor.ndim, "mode")
    if matrix.ndim != 2 or matrix.shape[1] != tensor.shape[mode]:
        raise ValueError(
            f"matrix must have shape (any, {tensor.shape[mode]}) to act on mode {mode} of a "
            f"tensor of shape {tensor.shape}, got {matrix.shape}"
        )
    return np.moveaxis(np.tensordot(matrix, tensor, (1, mode)), 0, mode)


def mode_products(tensor: ArrayLike, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """S ×₁ U₁ … ×_N U_N on the last N axes of `tensor`; leading axes index a batch."""
    product = np.asarray(tensor)
    for mode, matrix in enumerate(matrices, start=-len(matrices)):
        product = mode_product(product, matrix, mode)
    return product


def unfold(tensor: ArrayLike, mode: int) -> np.ndarray:
    """The matrix S₍ₙ₎ whose rows run over `mode` (Definition 2).

    Its columns run over the other modes in their order, the last one fastest.
    """
    tensor = np.asarray(tensor)
    moved = np.moveaxis(tensor, normalize_axis_index(mode, tensor.ndim, "mode"), 0)
    return moved.reshape(len(moved), math.prod(moved.shape[1:]))


def fold(matrix: ArrayLike, mode: int, shape: Sequence[int]) -> np.ndarray:
    """The tensor of the given shape whose unfolding along `mode` is `matrix`."""
    matrix, others = np.asarray(matrix), list(shape)
    length = others.pop(normalize_axis_index(mode, len(others), "mode"))
    if matrix.shape != (length, math.prod(others)):
        raise ValueError(
            f"matrix must have shape {(length, math.prod(others))} to fold along mode {mode} "
            f"into shape {tuple(shape)}, got {matrix.shape}"
        )
    return np.moveaxis(matrix.reshape(length, *others), 0, mode)
