"""Checks of arguments."""

import math
import numbers
from typing import Any


def require_integer(name: str, value: Any, minimum: int) -> int:
    """Return `value` as an int of at least `minimum`, or raise an error that names it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return int(value)


def require_number(
    name: str, value: Any, low: float = 0, high: float = math.inf, ends: str = "[]"
) -> float:
    """Return `value` as a float between `low` and `high`, or raise an error that names it.

    `ends` holds the interval's brackets: "[)" includes `low` and excludes `high`.
    """
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    above = number >= low if ends[0] == "[" else number > low
    below = number <= high if ends[1] == "]" else number < high
    if not (above and below):
        raise ValueError(f"{name} must lie in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value}")
    return number


def require_instance(name: str, value: Any, kind: type) -> None:
    """Raise an error unless `value` is an instance of pymanopt's class `kind`."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a pymanopt {kind.__name__}, not a {type(value).__name__}")


def require_optimizer(name: str, value: Any) -> None:
    """Raise an error unless `value` can `run`. A class in place of its instance cannot."""
    if isinstance(value, type) or not hasattr(value, "run"):
        raise TypeError(
            f"{name} must be an instance, not a class, and it must be an optimizer such as "
            f"LBFGS(); got {value!r}"
        )


def require_callable(name: str, value: Any, signature: str) -> None:
    """Raise an error that shows the expected `signature` unless `value` can be called."""
    if not callable(value):
        raise TypeError(f"{name} must be a function {signature}, not {value!r}")
