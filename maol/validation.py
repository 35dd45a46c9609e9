"""Argument checks. Each returns the value in normal form, or raises an error that names it."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np


def as_number(value: Any, name: str, *, positive: bool = False) -> float:
    """Return a finite float that is at least 0, or above 0 if `positive`."""
    if np.ndim(value) != 0 or np.asarray(value).dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a real number, got {value!r}")
    if not math.isfinite(value) or value < 0 or (positive and value == 0):
        bound = "positive" if positive else "not negative"
        raise ValueError(f"{name} must be finite and {bound}, got {value}")
    return float(value)


def as_count(value: Any, name: str, *, minimum: int = 1) -> int:
    """Return an int that is at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}")
    return int(value)


def as_sizes(value: Any, name: str, length: int | None = None) -> tuple[int, ...]:
    """Return positive ints, `length` of them if that is given; a single int serves every axis."""
    if not np.iterable(value):
        return (as_count(value, name),) * (length or 1)
    sizes = tuple(as_count(size, f"each entry of {name}") for size in value)
    if not sizes or length not in (None, len(sizes)):
        expected = f", so {length} in all" if length else ""
        raise ValueError(f"{name} must have one entry for each axis{expected}, got {sizes}")
    return sizes


def as_array(value: Any, name: str, *, real: bool = False, allow_nan: bool = False) -> np.ndarray:
    """Return a non-empty array of finite numbers, in its own dtype and without a copy."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be one array, but its parts differ in shape") from error
    if array.dtype.kind not in ("biuf" if real else "biufc"):
        kind = "real numbers" if real else "numbers"
        raise TypeError(f"{name} must be an array of {kind}, got dtype {array.dtype}")
    if array.size == 0:
        raise ValueError(f"{name} must not be empty, got shape {array.shape}")
    if array.dtype.kind in "fc" and not np.isfinite(array).all():
        if np.isinf(array).any():
            mend = "set them to NaN to mark them as missing" if allow_nan else "remove them"
            raise ValueError(f"there are infinite values in {name}; {mend}")
        if not allow_nan:
            raise ValueError(f"there are NaN values in {name}; remove them")
    return array


def as_mask(mask: Any, name: str) -> np.ndarray:
    """Return a boolean copy of a mask whose entries are zero or one other value, such as 255."""
    mask = np.asarray(mask)
    chosen = mask.astype(bool)
    if mask.dtype != bool and chosen.any() and (mask[chosen] != mask[chosen][0]).any():
        raise ValueError(f"{name} must be true or false at each entry; pass `{name} > 0`, say")
    return chosen


def as_precision(dtype: Any) -> np.dtype:
    """Return the argument `dtype`, which must be float32 or float64."""
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, got {np.dtype(dtype)}")
    return np.dtype(dtype)


def check_choice(value: Any, name: str, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the strings in `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")


def check_optimizer(optimizer: object) -> None:
    """Refuse an argument `optimizer` that cannot `run`, such as a class in place of an instance."""
    if isinstance(optimizer, type) or not hasattr(optimizer, "run"):
        raise TypeError(
            "optimizer must be an instance, not a class, and it must be an optimizer such as "
            f"LBFGS(); got {optimizer!r}"
        )
