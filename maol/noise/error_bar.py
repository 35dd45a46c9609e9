"""How much of the energy in the far ring is certainly noise.

The far ring holds the noise and some detail, which cannot be seen there. It is extrapolated from
the middle ring, and the further it has to be extrapolated, the less that is trusted. If a is the
likely share of detail, the noise has a share between

    1 − a − (a·u / all_detail)²    and    1 − a,

where u, from 0 to 1, is the doubt that the patches leave: see `FlatSpectra.doubt`.
"""

from typing import TypeVar

import numpy as np

from maol.noise.settings import Settings

Shares = TypeVar("Shares", float, np.ndarray)

# Detail never fills the far ring so fully that nothing is removed, which keeps logarithms finite.
# At this share, chosen by hand, a result differs from its input by next to nothing.
LEAST_NOISE_SHARE = 0.03


def detail_share(
    near: np.ndarray, middle: np.ndarray, far: np.ndarray, settings: Settings
) -> np.ndarray:
    """Return the likely share a of detail in the far ring, from the mean energies of three rings.

    It is a fixed share of the fall from the middle ring to the far one. Detail that falls faster
    than usual leaves less, and then Aitken's extrapolation of the three rings gives it.
    """
    last_fall = np.maximum(middle - far, 0)
    slowing = near - middle - last_fall
    leak = np.full(np.shape(far), settings.leak, float)
    if settings.steep_detail:
        np.divide(last_fall, slowing, out=leak, where=settings.leak * slowing > last_fall)
    return leak * last_fall / far


def least_noise_share(detail: Shares, doubt: float, settings: Settings) -> Shares:
    """Return the lower end of the error bar, for the likely share a and the doubt u."""
    unsure = (detail * doubt / settings.all_detail) ** 2
    return np.maximum(1 - detail - unsure, LEAST_NOISE_SHARE)
