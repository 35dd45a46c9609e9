"""Multilinear algebra for tensors in Tucker's form, X = C ×₁ U₁ ×₂ … ×_d U_d.

The form is held as the sequence (C, U₁, …, U_d). The unfolding C₍ₖ₎ is the matrix whose rows belong
to the indices along mode k.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .bases import least_singular_value

# A core and its factors, or velocities or derivatives of the same shapes.
Tucker: TypeAlias = Sequence[np.ndarray]
# A NumPy array, a sparse array of any order, or a `Tucker`. SciPy gives no type.
Tensor: TypeAlias = Any


def unfold(tensor: np.ndarray, mode: int) -> np.ndarray:
    """T₍ₖ₎."""
    return np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)


def mode_product(tensor: np.ndarray, matrix: np.ndarray, mode: int) -> np.ndarray:
    """T ×ₖ A, whose unfolding is A·T₍ₖ₎. It uses only what autograd can differentiate."""
    before = tensor.shape[:mode]
    after = tensor.shape[mode + 1 :]
    if after:
        product = matrix @ tensor.reshape(math.prod(before), -1, math.prod(after))
    else:
        product = tensor.reshape(math.prod(before), -1) @ matrix.T
    return product.reshape((*before, matrix.shape[0], *after))


def expand(core: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """C ×₁ A₁ ×₂ … ×_d A_d."""
    for mode, matrix in enumerate(matrices):
        core = mode_product(core, matrix, mode)
    return core


def velocity_as_tucker(point: Tucker, velocity: Tucker, start: float = 0.0) -> Tucker:
    """start·X + Ẋ, in Tucker's form with the factors [Uₖ, U̇ₖ] and a core of twice the size."""
    core, *factors = point
    core_velocity, *factor_velocities = velocity
    doubled = np.zeros([2 * rank for rank in core.shape], core.dtype)
    first_block = [slice(rank) for rank in core.shape]
    doubled[tuple(first_block)] = start * core + core_velocity
    for mode, rank in enumerate(core.shape):
        block = first_block.copy()
        block[mode] = slice(rank, None)
        doubled[tuple(block)] = core
    stacked = [np.hstack(pair) for pair in zip(factors, factor_velocities, strict=True)]
    return [doubled, *stacked]


def truncate(tucker: Tucker, ranks: Sequence[int]) -> tuple[np.ndarray, ...]:
    """The sequentially truncated higher-order SVD, with orthonormal factors of these ranks.

    A last pass turns each factor so that the rows of C₍ₖ₎ are orthogonal, which keeps a small row
    from being lost in the large ones. It also lifts singular values that rounding has wiped out.
    """
    core, *factors = tucker
    for mode, factor in enumerate(factors):
        factors[mode], weights = np.linalg.qr(factor)
        core = mode_product(core, weights, mode)

    for is_last_pass in (False, True):
        for mode, rank in enumerate(ranks):
            moved = np.moveaxis(core, mode, 0)
            left, values, right = np.linalg.svd(unfold(core, mode), full_matrices=False)
            if is_last_pass:
                values = np.maximum(values, least_singular_value(values[0], values.dtype))
            factors[mode] = factors[mode] @ left[:, :rank]
            rows = values[:rank, np.newaxis] * right[:rank]
            core = np.moveaxis(rows.reshape(rank, *moved.shape[1:]), 0, mode)
    return (np.ascontiguousarray(core), *factors)


def pull_back(point: Tucker, tensor: Tensor) -> list[np.ndarray]:
    """The derivatives of ⟨G, X⟩ by the core and by each factor, for a tensor G.

    With Gₖ the product of G with Uⱼᵀ along every mode but k, they are Gₖ ×ₖ Uₖᵀ and Gₖ₍ₖ₎·C₍ₖ₎ᵀ.
    """
    core, *factors = point
    derivatives = []
    for mode, factor in enumerate(factors):
        reduced = _reduce_other_modes(tensor, factors, mode)
        if mode == 0:
            derivatives.append((factor.T @ reduced).reshape(core.shape))
        derivatives.append(reduced @ unfold(core, mode).T)
    return derivatives


def pull_back_rate(point: Tucker, velocity: Tucker, tensor: Tensor) -> list[np.ndarray]:
    """The rate at which `pull_back` changes with the point, while the tensor stands still.

    Each derivative is linear in every array of the point but its own.
    """
    rates = [np.zeros_like(array) for array in point]
    for moved_index, moved_array in enumerate(velocity):
        moved = list(point)
        moved[moved_index] = moved_array
        for index, derivative in enumerate(pull_back(moved, tensor)):
            if index != moved_index:
                rates[index] = rates[index] + derivative
    return rates


def _reduce_other_modes(tensor: Tensor, factors: Sequence[np.ndarray], mode: int) -> np.ndarray:
    """The unfolding along `mode` of the tensor times Uⱼᵀ along every other mode j."""
    if sparse.issparse(tensor):
        return _reduce_sparse(tensor, factors, mode)
    others = [other for other in range(len(factors)) if other != mode]
    if isinstance(tensor, np.ndarray):
        for other in others:
            tensor = mode_product(tensor, factors[other].T, other)
        return unfold(tensor, mode)

    core, *own_factors = tensor
    for other in others:
        core = mode_product(core, factors[other].T @ own_factors[other], other)
    return own_factors[mode] @ unfold(core, mode)


def _reduce_sparse(tensor: Tensor, factors: Sequence[np.ndarray], mode: int) -> np.ndarray:
    """Each entry adds its value times the Kronecker product of its rows of the other factors."""
    entries = tensor.tocoo()
    count = entries.nnz
    products = np.ones((count, 1), factors[0].dtype)
    for other, factor in enumerate(factors):
        if other != mode:
            rows = factor[entries.coords[other]]
            outer = products[:, :, np.newaxis] * rows[:, np.newaxis, :]
            products = outer.reshape(count, outer.shape[1] * outer.shape[2])
    places = (entries.coords[mode], np.arange(count))
    summation = sparse.coo_array((entries.data, places), shape=(len(factors[mode]), count))
    return summation @ products
