"""The test that keeps fine anatomy from being taken for noise.

Noise bounds the variance of every patch from below, so the flatter ones cluster at its level and
differ by chance alone. Anatomy sets no such bound, so where it fills the finest bands, even the
flatter patches spread out. A model's noise is believed only where the patches cluster.
"""

import math

import numpy as np

from maol.noise.fit_levels import LevelFit, Levels

_STEP = 0.4  # patches are judged in groups whose variances lie within this factor
_SMALLEST_GROUP, _MANY = 30, 60  # patches
_QUANTILES, _NORMAL_GAP = (0.05, 0.4), 1.39  # and how far apart those lie in a normal distribution


def supports_spectrum(fit: LevelFit, levels: Levels, eligible: np.ndarray) -> bool:
    """Whether the patches cluster closely, as they must for the stronger claim of correlation."""
    spread = _spread(fit, levels, eligible) * (1 + 2 * _luck(fit, eligible))
    return spread < fit.settings.most_filtered_spread


def supported_variance(fit: LevelFit, levels: Levels, eligible: np.ndarray) -> float:
    """Return the greatest variance that the patches bear out; 0 if most of them bear out none.

    The groups go from the greatest variance down, and the first that passes ends the search.
    """
    variances = levels.variances
    left, most = np.ones(len(variances), bool), math.inf
    while np.mean(left[eligible]) >= 0.5 and left.sum() >= _SMALLEST_GROUP:
        ranked = np.sort(variances[left])
        least = min(_STEP * np.quantile(ranked, 0.99), ranked[-_SMALLEST_GROUP])
        group = left & (variances >= least)
        judged = group & eligible if np.sum(group & eligible) >= _SMALLEST_GROUP else group
        if _spread(fit, levels, judged) * (1 + _luck(fit, judged)) < fit.settings.most_spread:
            return most
        left, most = left & ~group, least
    return 0.0


def _luck(fit: LevelFit, chosen: np.ndarray) -> float:
    """The relative error of a spread; few patches may cluster by chance."""
    return math.sqrt(fit.evidence.overlap / chosen.sum())


def _spread(fit: LevelFit, levels: Levels, chosen: np.ndarray) -> float:
    """How far the logarithms of the lower patches' power spread about the fit, beyond chance.

    A map fits a real scan less well at the scalp than in plain tissue. So it is also enough if many
    patches look like noise by themselves, and those cluster far more closely still.
    """
    ratios = (fit.shown / (fit.share(levels.variances) * levels.variances))[chosen] + 1e-30

    def among(weights: np.ndarray) -> float:
        low, high = np.quantile(ratios, _QUANTILES, weights=weights, method="inverted_cdf")
        return math.sqrt(max((math.log(high / low) / _NORMAL_GAP) ** 2 - 1.1 * fit.scatter, 0))

    spread, likeness = among(np.ones(len(ratios))), fit.likeness[chosen]
    if likeness.sum() < _MANY * fit.evidence.overlap:
        return spread
    return min(spread, fit.settings.closer * among(likeness))
