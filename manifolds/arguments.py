"""Checks of a user's arguments. Each error names the argument and what it must be."""

import math
import numbers


def require_integer(name: str, value: object, minimum: int) -> int:
    """Return `value` as an int of at least `minimum`, or raise an error that names it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    integer = int(value)
    if integer < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return integer


def require_number(
    name: str, value: object, low: float = 0, high: float = math.inf, ends: str = "[]"
) -> float:
    """Return `value` as a float between `low` and `high`, or raise an error that names it.

    `ends` holds the interval's brackets: "[)" includes `low` and excludes `high`. NaN lies in no
    interval.
    """
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    opening = ends[0]
    closing = ends[1]
    is_high_enough = number >= low if opening == "[" else number > low
    is_low_enough = number <= high if closing == "]" else number < high
    if not (is_high_enough and is_low_enough):
        interval = f"{opening}{low:g}, {high:g}{closing}"
        raise ValueError(f"{name} must lie in {interval}, not {value}")
    return number


def require_instance(name: str, value: object, kind: type) -> None:
    """Raise an error unless `value` is an instance of pymanopt's class `kind`."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a pymanopt {kind.__name__}, not a {type(value).__name__}")


def require_optimizer(name: str, value: object) -> None:
    """Raise an error unless `value` can `run`. A class in place of its instance cannot."""
    if isinstance(value, type) or not hasattr(value, "run"):
        raise TypeError(
            f"{name} must be an instance, not a class, and it must be an optimizer such as "
            f"LBFGS(); got {value!r}"
        )


def require_callable(name: str, value: object, signature: str) -> None:
    """Raise an error that shows the expected `signature` unless `value` can be called."""
    if not callable(value):
        raise TypeError(f"{name} must be a function {signature}, not {value!r}")
