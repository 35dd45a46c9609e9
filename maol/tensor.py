"""The paper's tensor algebra, for any order: the n-mode product and the unfolding.

The two are linked by (S ×ₙ U)₍ₙ₎ = U·S₍ₙ₎. Modes count from 0, as NumPy's axes do.
"""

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
    tensor = np.asarray(tensor)
    matrix = np.asarray(matrix)
    mode = normalize_axis_index(mode, tensor.ndim, "mode")
    if matrix.ndim != 2 or matrix.shape[1] != tensor.shape[mode]:
        raise ValueError(
            f"matrix must have shape (any, {tensor.shape[mode]}) to act on mode {mode} of a "
            f"tensor of shape {tensor.shape}, got {matrix.shape}"
        )
    product = np.tensordot(matrix, tensor, (1, mode))  # has the new axis first
    return np.moveaxis(product, 0, mode)


def mode_products(tensor: ArrayLike, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """S ×₁ U₁ … ×_N U_N on the last N axes of `tensor`; leading axes index a batch."""
    product = np.asarray(tensor)
    first_mode = -len(matrices)
    for mode, matrix in enumerate(matrices, start=first_mode):
        product = mode_product(product, matrix, mode)
    return product


def unfold(tensor: ArrayLike, mode: int) -> np.ndarray:
    """The matrix S₍ₙ₎ whose rows run over `mode` (Definition 2).

    Its columns run over the other modes in their order, the last one fastest.
    """
    tensor = np.asarray(tensor)
    mode = normalize_axis_index(mode, tensor.ndim, "mode")
    mode_first = np.moveaxis(tensor, mode, 0)
    columns = math.prod(mode_first.shape[1:])
    return mode_first.reshape(len(mode_first), columns)


def fold(matrix: ArrayLike, mode: int, shape: Sequence[int]) -> np.ndarray:
    """The tensor of the given shape whose unfolding along `mode` is `matrix`."""
    matrix = np.asarray(matrix)
    other_lengths = list(shape)
    axis = normalize_axis_index(mode, len(other_lengths), "mode")
    length = other_lengths.pop(axis)
    unfolded_shape = (length, math.prod(other_lengths))
    if matrix.shape != unfolded_shape:
        raise ValueError(
            f"matrix must have shape {unfolded_shape} to fold along mode {mode} "
            f"into shape {tuple(shape)}, got {matrix.shape}"
        )
    mode_first = matrix.reshape(length, *other_lengths)
    return np.moveaxis(mode_first, 0, axis)
