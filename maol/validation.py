"""Argument checks. Each returns the value in normal form, or raises an error that names it."""

import math
import numbers
from collections.abc import Collection

import numpy as np
from numpy.typing import DTypeLike

from maol.typing import BoolArray

# Values of `dtype.kind`: b is boolean, i and u are integers, f is floating point and c is complex.
_REAL_NUMBER_KINDS = "iuf"
_REAL_ARRAY_KINDS = "biuf"
_NUMERIC_ARRAY_KINDS = "biufc"
_INEXACT_KINDS = "fc"


def as_number(value: object, name: str, *, positive: bool = False) -> float:
    """Return a finite float that is at least 0, or above 0 if `positive`."""
    if not _is_real_number(value):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    number = float(np.asarray(value))
    is_in_range = number > 0 if positive else number >= 0
    if not (math.isfinite(number) and is_in_range):
        bound = "positive" if positive else "not negative"
        raise ValueError(f"{name} must be finite and {bound}, got {value}")
    return number


def as_count(value: object, name: str, *, minimum: int = 1) -> int:
    """Return an int that is at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    count = int(value)
    if count < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}")
    return count


def as_sizes(value: object, name: str, length: int | None = None) -> tuple[int, ...]:
    """Return positive ints, `length` of them if that is given; a single int serves every axis."""
    if not np.iterable(value):
        size = as_count(value, name)
        return (size,) * length if length else (size,)
    sizes = tuple(as_count(size, f"each entry of {name}") for size in value)
    has_wrong_length = length is not None and len(sizes) != length
    if not sizes or has_wrong_length:
        expected = f", so {length} in all" if length else ""
        raise ValueError(f"{name} must have one entry for each axis{expected}, got {sizes}")
    return sizes


def as_array(
    value: object, name: str, *, real: bool = False, allow_nan: bool = False
) -> np.ndarray:
    """Return a non-empty array of finite numbers, in its own dtype and without a copy.

    Args:
        value: The argument to check.
        name: What an error calls it.
        real: Whether to refuse complex numbers.
        allow_nan: Whether NaN may mark missing entries. Infinities are always refused.
    """
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be one array, but its parts differ in shape") from error
    if real and array.dtype.kind not in _REAL_ARRAY_KINDS:
        raise TypeError(f"{name} must be an array of real numbers, got dtype {array.dtype}")
    if array.dtype.kind not in _NUMERIC_ARRAY_KINDS:
        raise TypeError(f"{name} must be an array of numbers, got dtype {array.dtype}")
    if array.size == 0:
        raise ValueError(f"{name} must not be empty, got shape {array.shape}")
    if array.dtype.kind in _INEXACT_KINDS:
        _check_finite(array, name, allow_nan)
    return array


def as_mask(mask: object, name: str) -> BoolArray:
    """Return a boolean copy of a mask whose entries are zero or one other value, such as 255."""
    values = np.asarray(mask)
    chosen = values.astype(bool)
    if values.dtype != bool and chosen.any():
        nonzero = values[chosen]
        if (nonzero != nonzero[0]).any():
            raise ValueError(f"{name} must be true or false at each entry; pass `{name} > 0`, say")
    return chosen


def as_precision(dtype: DTypeLike) -> np.dtype:
    """Return the argument `dtype`, which must be float32 or float64."""
    precision = np.dtype(dtype)
    if precision not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, got {precision}")
    return precision


def check_choice(value: object, name: str, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the strings in `choices`."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name} must be one of {listed}, got {value!r}")


def check_penalty(penalty: object) -> None:
    """Refuse an argument `penalty` that is neither None nor a function."""
    if penalty is not None and not callable(penalty):
        raise TypeError(f"penalty must be a function of the coefficients, got {penalty!r}")


def check_optimizer(optimizer: object) -> None:
    """Refuse an argument `optimizer` that cannot `run`, such as a class in place of an instance."""
    if isinstance(optimizer, type) or not hasattr(optimizer, "run"):
        raise TypeError(
            "optimizer must be an instance, not a class, and it must be an optimizer such as "
            f"LBFGS(); got {optimizer!r}"
        )


def _is_real_number(value: object) -> bool:
    """Whether a value is one integer or float, of Python or of NumPy. A bool is neither."""
    if getattr(value, "ndim", 0) != 0:  # so that an array on disk is not read
        return False
    array = np.asarray(value)
    return array.ndim == 0 and array.dtype.kind in _REAL_NUMBER_KINDS


def _check_finite(array: np.ndarray, name: str, allow_nan: bool) -> None:
    if np.isfinite(array).all():
        return
    if np.isinf(array).any():
        mend = "set them to NaN to mark them as missing" if allow_nan else "remove them"
        raise ValueError(f"there are infinite values in {name}; {mend}")
    if not allow_nan:
        raise ValueError(f"there are NaN values in {name}; remove them")
