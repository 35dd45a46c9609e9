"""The test that keeps fine anatomy from being taken for noise.

Noise puts a floor under every patch: the flatter ones gather at its level, and differ by chance
alone. Anatomy has no such floor, so where it fills the finest bands, even the flatter patches
spread out. Noise that a model claims is believed only where the patches gather.
"""

import math

import numpy as np

from .fit_levels import LevelFit, Levels

_STEP = 0.4  # patches are judged in groups whose variances lie within this factor
_SMALLEST_GROUP = 30
_QUANTILES, _NORMAL_GAP = (0.05, 0.4), 1.39  # and how far apart those lie in a normal distribution


def supports_spectrum(fit: LevelFit, levels: Levels, eligible: np.ndarray) -> bool:
    """Whether the patches gather in the middle bands too, where correlated noise is strong."""
    scale = (fit.share(levels.variances) * levels.variances)[eligible]
    far = _spread(fit.shown[eligible] / scale, fit.scatter)
    middle = _spread(fit.detail[eligible] / scale, fit.detail_scatter)
    return far < fit.settings.most_filtered_spread and middle < fit.settings.most_middle_spread


def supported_variance(fit: LevelFit, levels: Levels, eligible: np.ndarray) -> float:
    """Return the greatest variance that the patches bear out; 0 if most of them bear out none.

    The groups go from the greatest variance down, and the first that passes ends the search.
    """
    variances = levels.variances
    ratios = fit.shown / (fit.share(variances) * variances)
    left, most = np.ones(len(variances), bool), math.inf
    while np.mean(left[eligible]) >= 0.5 and left.sum() >= _SMALLEST_GROUP:
        ranked = np.sort(variances[left])
        least = min(_STEP * np.quantile(ranked, 0.99), ranked[-_SMALLEST_GROUP])
        group = left & (variances >= least)
        judged = group & eligible if np.sum(group & eligible) >= _SMALLEST_GROUP else group
        luck = math.sqrt(fit.evidence.overlap / judged.sum())  # few patches may gather by chance
        if _spread(ratios[judged], fit.scatter) * (1 + luck) < fit.settings.most_spread:
            return most
        left, most = left & ~group, least
    return 0.0


def _spread(ratios: np.ndarray, scatter: float) -> float:
    """The standard deviation of the lower ratios' logarithms, less what chance gives."""
    low, high = np.quantile(ratios + 1e-30, _QUANTILES)
    return math.sqrt(max((math.log(high / low) / _NORMAL_GAP) ** 2 - 1.1 * scatter, 0))
