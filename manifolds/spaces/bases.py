"""What low-rank matrices and tensors share: orthonormal bases, and two forms of derivative."""

import functools

import numpy as np
from scipy import sparse

from ..matrices import polar_factor
from ..vectors import Point, Vector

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


def checked_derivative(point: Point, shape: tuple[int, ...], derivative: Vector) -> Vector:
    """A user's derivative in one of its two forms, or an error if it has neither.

    Returns:
        A list of the derivatives by the point's factors, or a full or sparse array of this `shape`.
    """
    factor_shapes = [factor.shape for factor in point]
    if isinstance(derivative, list | tuple):
        arrays = [np.asarray(part) for part in derivative]
        shapes = [array.shape for array in arrays]
        if shapes == factor_shapes and not any(map(np.iscomplexobj, arrays)):
            return arrays
        found = f"arrays of shapes {shapes}"
    else:
        if not sparse.issparse(derivative):
            derivative = np.asarray(derivative)
        if derivative.shape == shape and not np.iscomplexobj(derivative):
            return derivative
        found = f"an array of shape {derivative.shape} and type {derivative.dtype}"
    raise ValueError(
        f"the problem returned {found}; reshape its gradient to one real array of shape {shape}, "
        f"or to real derivatives by the factors, of shapes {factor_shapes}"
    )


def require_same_form(gradient: Vector, hessian_product: Vector) -> None:
    """Raise an error unless two results of `checked_derivative` have the same form."""
    if isinstance(gradient, list) != isinstance(hessian_product, list):
        raise ValueError(
            "the gradient and the Hessian product must have the same form: both one array, or both "
            "a list of derivatives by the factors"
        )


@functools.lru_cache(_KEPT_REFERENCES)
def _reference(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    generator = np.random.default_rng(_REFERENCE_SEED)
    return generator.normal(size=shape).astype(dtype)
