"""The cases that benchmarks score: an input, what a user knows of it, and a reference.

Each group is a function that yields its cases, from the files that `benchmarks.data` builds. All
added noise is seeded, so a case is the same in every run.
"""

from collections.abc import Callable, Iterator

from .added_noise import adapted, pictures, scanner, white
from .real_noise import instruments, masked, microscopy, real_series, repeats
from .scores import Case
from .simulated_series import activation, series
from .undersampled import kspace
from .volumes import add_noise, load_case

__all__ = ["GROUPS", "Case", "add_noise", "load_case"]

GROUPS: dict[str, Callable[[], Iterator[Case]]] = {
    "microscopy": microscopy,
    "scanner": scanner,
    "repeats": repeats,
    "masked": masked,
    "instruments": instruments,
    "white": white,
    "pictures": pictures,
    "series": series,
    "real_series": real_series,
    "activation": activation,
    "adapted": adapted,
    "kspace": kspace,
}
