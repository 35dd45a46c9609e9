"""The level of each volume's noise, against that of the others."""

import math

import numpy as np

from maol.series.detail import frequency_bands
from maol.series.eigenvalues import as_correlation, mean_products, upper_edge
from maol.series.spikes import Predictor

_CERTAIN_DIFFERENCE = 4.0  # standard errors, beyond which two levels differ; chosen by hand
_QUIET_PATCH_SHARE = 0.1  # chosen by hand
# Anatomy goes on into the finest band and quiet patches, where no sign shows it. Chosen by hand.
_ANATOMY_PER_SIGN = 2.0
_SINGLE_ROUNDING = float(np.finfo(np.float32).eps)  # the least eigenvalue that is resolved

# Budgets of time. The fit converges slowly only for a volume whose noise it cannot see.
_LEVEL_FIT_ROUNDS = 50
_SELECTION_ROUNDS = 2
_MOST_FITTED_VOLUMES = 64  # at once


def own_levels(detail: np.ndarray) -> np.ndarray:
    """Return the standard deviation of what each volume does not share with the others.

    That is its noise, plus any detail that it alone shows. The result is 0 for a constant volume.

    Args:
        detail: The coefficients of patches, indexed [volume, patch, frequency].
    """
    levels = []
    for group in _groups(detail):
        ordinary = _ordinary_patches(group)
        correlation, deviations = as_correlation(mean_products(ordinary))
        variances = _unique_variances(correlation, ordinary[0].size)
        levels.append(deviations * np.sqrt(variances))
    return np.concatenate(levels)


def relative_levels(detail: np.ndarray, reference: int) -> np.ndarray:
    """Return each volume's noise level over that of one volume; 1 unless it certainly differs.

    Stronger noise is stronger at all frequencies and in all patches alike. Anatomy that one volume
    alone shows, as an unweighted one among diffusion volumes does, is strongest at low frequencies
    and in some patches. So the level is read in the finest band, and lowered by those two signs.

    Args:
        detail: The `patch_detail` of whitened volumes.
        reference: The place of a volume with a typical level.
    """
    coarse_band, *_, fine_band = frequency_bands(detail)
    coarse = _logarithms(own_levels(coarse_band), reference)
    fine = _logarithms(own_levels(fine_band), reference)
    chance = _CERTAIN_DIFFERENCE / math.sqrt(2 * fine_band[0].size)  # of a level's logarithm

    # The volumes that are like the reference tell its level better than it does alone.
    alike = abs(fine) < chance
    coarse -= np.median(coarse[alike])
    fine -= np.median(fine[alike])
    patchiness = _patchiness(fine_band)
    patchiness -= np.median(patchiness[alike])
    anatomy = np.maximum(coarse - fine - chance, 0) + np.maximum(patchiness - chance, 0)
    logarithms = _without_anatomy(fine, anatomy)
    return np.exp(_beyond_chance(logarithms, chance))


def _beyond_chance(logarithms: np.ndarray, chance: float) -> np.ndarray:
    """Set to 0 what chance explains. Errors in equal levels would pass for components of signal."""
    return np.where(abs(logarithms) > chance, logarithms, 0)


def _ordinary_patches(detail: np.ndarray) -> np.ndarray:
    """Leave out the patches in which volumes differ more than is usual, as at a moving object.

    The squared Mahalanobis distance weighs all volumes alike, whatever their levels, and is χ².
    """
    freedom = len(detail) * detail.shape[2]
    chance = _CERTAIN_DIFFERENCE * math.sqrt(2 / freedom)
    ordinary = detail
    for _ in range(_SELECTION_ROUNDS):
        correlation, deviations = as_correlation(mean_products(ordinary))
        values, vectors = np.linalg.eigh(correlation)
        whitening = vectors.conj().T / np.sqrt(np.maximum(values, _SINGLE_ROUNDING))[:, None]
        whitening /= np.where(deviations > 0, deviations, 1)
        distances = np.sum(abs(np.tensordot(whitening, detail, 1)) ** 2, axis=(0, 2))
        ordinary = detail[:, distances <= (1 + chance) * np.median(distances)]
    return ordinary


def _patchiness(detail: np.ndarray) -> np.ndarray:
    """Return the logarithm of each volume's unpredicted detail, over that of its quiet patches."""
    patchiness = []
    for group in _groups(detail):
        predictor = Predictor(np.zeros(len(group)), mean_products(group))
        errors = np.tensordot(predictor.standardiser(), group, 1)
        energies = np.mean(abs(errors) ** 2, axis=2)  # their mean is 1
        quiet = np.quantile(energies, _QUIET_PATCH_SHARE, axis=1)
        patchiness.append(-0.5 * np.log(np.maximum(quiet, _SINGLE_ROUNDING)))
    return np.concatenate(patchiness)


def _without_anatomy(logarithms: np.ndarray, anatomy: np.ndarray) -> np.ndarray:
    """Lower the positive logarithms by the signs of anatomy, but not below 0."""
    lowered = np.maximum(logarithms - _ANATOMY_PER_SIGN * anatomy, 0)
    return np.minimum(logarithms, lowered)


def _groups(detail: np.ndarray) -> list[np.ndarray]:
    """Split a long series into runs of volumes that are fitted together."""
    return np.array_split(detail, math.ceil(len(detail) / _MOST_FITTED_VOLUMES))


def _logarithms(levels: np.ndarray, reference: int) -> np.ndarray:
    """Return log(level / the reference's), and 0 where either shows no level."""
    logarithms = np.zeros(len(levels))
    shown = (levels > 0) & (levels[reference] > 0)
    logarithms[shown] = np.log(levels[shown] / levels[reference])
    return logarithms


def _unique_variances(correlation: np.ndarray, samples: int) -> np.ndarray:
    """Return the diagonal D of a factor analysis, correlation = shared + D.

    What the other volumes cannot predict of volume m has the variance 1 / Pₘₘ, where P is the
    inverse. That exceeds Dₘ, since a prediction brings noise of its own. With the eigenvalues λₖ
    and eigenvectors uₖ of the matrix scaled by D, the volume's own share in it is
    Σₖ |uₖₘ|² min(1, edge/λₖ), which is the part in the bulk. Each round sets D to that share.
    """
    values, vectors = np.linalg.eigh(correlation)
    values = np.maximum(values, _SINGLE_ROUNDING)
    unpredicted = 1 / (abs(vectors) ** 2 @ (1 / values))

    edge = upper_edge(len(correlation), samples)
    variances = unpredicted
    for _ in range(_LEVEL_FIT_ROUNDS):
        values, vectors = np.linalg.eigh(correlation / np.sqrt(np.outer(variances, variances)))
        own_share = abs(vectors) ** 2 @ (edge / np.maximum(values, edge))
        variances = unpredicted * own_share
    return variances
