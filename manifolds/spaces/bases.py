"""The orthonormal bases that low-rank matrices and tensors are made of."""

import functools

import numpy as np

from ..matrices import polar_factor

# Seeds the matrices that `alignment` turns a basis towards. Chosen by hand; any number would do.
_REFERENCE_SEED = 314159
# A budget: the shapes whose reference matrices are kept.
_KEPT_REFERENCES = 16


def alignment(basis: np.ndarray) -> np.ndarray:
    """The orthogonal Q for which U·Q depends only on the span of U, and smoothly so.

    Singular vectors change sign from one point to the next, and turn fast where two singular values
    are close. Coordinates that refer to U·Q do neither. Q is the polar factor of UᵀΩ for a fixed
    Gaussian matrix Ω, so it jumps only where that product is singular.
    """
    return polar_factor(basis.T @ _reference(basis.shape, basis.dtype))


def random_basis(size: int, rank: int) -> np.ndarray:
    """A uniformly distributed matrix with orthonormal columns, from NumPy's global generator."""
    return polar_factor(np.random.normal(size=(size, rank)))


def least_singular_value(largest: float, dtype: np.dtype) -> float:
    """The floor that keeps a rank from dropping: the rounding error of the largest singular value.

    Where that vanishes too, the floor keeps products of a few singular values from underflowing.
    """
    precision = np.finfo(dtype)
    return float(max(precision.eps * largest, precision.tiny**0.4))


@functools.lru_cache(_KEPT_REFERENCES)
def _reference(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    generator = np.random.default_rng(_REFERENCE_SEED)
    return generator.normal(size=shape).astype(dtype)
