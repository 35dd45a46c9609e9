"""What `maol demo` hands to its tables and to its figure."""

from typing import NamedTuple

import numpy as np

WHITE_VALUE = 255  # the demo's images run from 0 to this


class Comparison(NamedTuple):
    """A clean image, and by name its degraded form and then each restoration of that."""

    title: str
    truth: np.ndarray
    images: dict[str, np.ndarray]
