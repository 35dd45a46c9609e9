"""Sparse spikes, such as cosmic rays, which would spoil every statistic of a series.

Let μ and C be the mean and the covariance of the volumes, and P the inverse of C. In a voxel y, the
other volumes predict entry m up to the error (P(y − μ))ₘ / Pₘₘ, whose variance is 1 / Pₘₘ. An entry
is a spike if its error is many times that deviation, and many times the errors of the voxel's
neighbours. The prediction stands in for it during the work, and the result gets the spike back.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from maol.series.eigenvalues import as_correlation
from maol.series.survey import Moments
from maol.typing import BoolArray

# In standard deviations; chosen by hand. Lower spikes in a thousandth of the voxels add under 7%
# to the variance of the noise.
SPIKE_HEIGHT = 8.0

_SPIKE_ROUNDS = 6  # a budget of time; each finds one spike in a voxel, or the rim of a cluster
_PREDICTED_AT_ONCE = 2**17  # entries; a budget of memory


class Predictor(NamedTuple):
    """The mean and the covariance of a series' volumes, by which each predicts the others."""

    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def fit(cls, columns: np.ndarray) -> "Predictor":
        """Fit voxels that are indexed [volume, voxel], leaving out those that hold a spike."""
        for _ in range(_SPIKE_ROUNDS):
            moments = Moments.of(columns)
            predictor = cls(moments.mean, moments.scatter / moments.samples)
            errors = predictor.standardiser() @ (columns - moments.mean[:, None])
            is_plain = abs(errors).max(axis=0) < SPIKE_HEIGHT
            if is_plain.all() or not is_plain.any():
                break
            columns = columns[:, is_plain]
        return predictor

    def among(self, volumes: np.ndarray) -> "Predictor":
        """Return the predictor of these volumes alone."""
        return Predictor(self.mean[volumes], self.covariance[np.ix_(volumes, volumes)])

    def standardiser(self) -> np.ndarray:
        """Return the matrix that takes y − μ to the errors, each over its standard deviation."""
        correlation, deviations = as_correlation(self.covariance)
        rounding = np.finfo(np.float32).eps ** 2 * len(correlation)
        precision = np.linalg.inv(correlation + rounding * np.eye(len(correlation)))
        rows = precision / np.sqrt(abs(precision.diagonal()))[:, None]
        return rows / np.where(deviations > 0, deviations, 1)


def replace_spikes(stack: np.ndarray, valid: BoolArray, predictor: Predictor) -> np.ndarray:
    """Put predictions in place of a contiguous stack's spikes; return their sorted flat indices."""
    flat = stack.reshape(len(stack), -1)
    standardiser = predictor.standardiser()
    least = flat.real.min()  # a prediction must not fall below it, since magnitudes cannot

    def errors_at(voxels: np.ndarray) -> np.ndarray:
        return standardiser @ (flat[:, voxels] - predictor.mean[:, None])

    largest = np.zeros(valid.size, np.float32)
    typical = np.zeros(valid.size, np.float32)
    changed = np.flatnonzero(valid)
    found = [changed[:0]]
    for _ in range(_SPIKE_ROUNDS):
        for batch in np.array_split(changed, len(changed) * len(stack) // _PREDICTED_AT_ONCE + 1):
            sizes = np.minimum(abs(errors_at(batch)), np.finfo(np.float32).max)
            largest[batch] = sizes.max(axis=0)
            typical[batch] = np.sqrt(np.mean(sizes**2, axis=0))
        changed = _lone_outliers(largest, typical.reshape(valid.shape))
        if len(changed) == 0:
            break

        errors = errors_at(changed)
        volumes = abs(errors).argmax(axis=0)
        excess = errors[volumes, np.arange(len(changed))] / standardiser[volumes, volumes]
        predicted = flat[volumes, changed] - excess
        flat[volumes, changed] = np.where(predicted.real < least, least, predicted)
        found.append(volumes * valid.size + changed)
    return np.unique(np.concatenate(found))


def _lone_outliers(largest: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Return the voxels whose largest error stands out, also against their neighbours' errors.

    Where all errors are large, the noise is stronger or the scene moves, and nothing is a spike.
    """
    outliers = np.flatnonzero(largest > SPIKE_HEIGHT)
    if len(outliers) == 0:
        return outliers
    around = ndimage.median_filter(typical, 3).ravel()
    return outliers[largest[outliers] > SPIKE_HEIGHT * around[outliers]]
