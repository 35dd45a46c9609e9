"""Volumes that were computed from the others: copies, means, and the traces of diffusion MRI.

Such a volume y_d ≈ Σ wᵢyᵢ brings no noise of its own, and would break the model that the volumes'
noise is independent. So it takes no part in the work. Afterwards it loses the same combination of
what was removed from the others: x_d = y_d − Σ wᵢ(yᵢ − xᵢ).

It shows as an eigenvalue far below the bulk, in the differences of neighbouring voxels.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from maol.series.eigenvalues import (
    FAR_BELOW,
    FEWEST_VOLUMES,
    as_correlation,
    lower_edge,
    mean_products,
)
from maol.series.spikes import SPIKE_HEIGHT
from maol.typing import BoolArray

# An eigenvalue of a correlation matrix that single precision cannot tell from 0.
_VANISHING_EIGENVALUE = float(np.finfo(np.float32).eps)
_MOST_CHECKED_CHOICES = 8  # of sums, and of terms in each; a budget of time


class Dependence(NamedTuple):
    """Which volumes are sums of which others.

    Attributes:
        volumes: The numbers of the dependent volumes.
        weights: For each of them, the weight of every volume; 0 for the dependent ones.
    """

    volumes: np.ndarray
    weights: np.ndarray

    @classmethod
    def none(cls, count: int) -> "Dependence":
        """Return the dependence of so many independent volumes."""
        return cls(np.zeros(0, int), np.zeros((0, count)))

    @property
    def independent(self) -> np.ndarray:
        """The numbers of the other volumes, in rising order."""
        return np.setdiff1d(np.arange(self.weights.shape[1]), self.volumes)

    def within(self, numbers: np.ndarray, count: int) -> "Dependence":
        """Return the same for a series of `count` volumes, in which ours have these numbers."""
        weights = np.zeros((len(self.volumes), count), self.weights.dtype)
        weights[:, numbers] = self.weights
        return Dependence(numbers[self.volumes], weights)

    def joined(self, later: "Dependence") -> "Dependence":
        """Add a dependence that was found among the volumes that this one leaves independent."""
        weights = self.weights + self.weights[:, later.volumes] @ later.weights
        weights[:, later.volumes] = 0
        volumes = np.concatenate([self.volumes, later.volumes])
        return Dependence(volumes, np.vstack([weights, later.weights]))


def find_dependence(differences: np.ndarray) -> Dependence:
    """Find the dependent volumes from differences of neighbours, indexed [volume, pair]."""
    scaled = abs(differences) / abs(differences).mean(axis=1, keepdims=True)
    # A spike may have hit a volume but not its copy, so such pairs do not count.
    peaks = scaled.max(axis=0)
    is_plain = peaks <= SPIKE_HEIGHT * np.median(peaks)
    exact = _exact_dependence(mean_products(differences[:, is_plain]))

    others = exact.independent
    if len(others) < FEWEST_VOLUMES:
        return exact
    # A rounded mean or a geometric one is nearly linear in the noise, but not at edges.
    energies = np.sum(scaled**2, axis=0)
    quiet = differences[np.ix_(others, energies <= np.median(energies))]
    close = _close_dependence(mean_products(quiet), quiet.shape[1])
    return exact.joined(close.within(others, len(differences)))


def _exact_dependence(covariance: np.ndarray) -> Dependence:
    """Find the volumes that others give up to the rounding of single precision."""
    correlation, _ = as_correlation(covariance)
    values, vectors = np.linalg.eigh(correlation)
    dependent = _main_volumes(vectors[:, values < _VANISHING_EIGENVALUE], correlation)
    return _regression(covariance, dependent)


def _close_dependence(covariance: np.ndarray, samples: int) -> Dependence:
    """Find the volumes that others predict far better than independent noise would allow."""
    correlation, _ = as_correlation(covariance)
    values, vectors = np.linalg.eigh(correlation)
    edge = np.median(values) * lower_edge(len(values), samples)
    suspects = _main_volumes(vectors[:, values < FAR_BELOW * edge], correlation)
    return _regression(covariance, suspects[_cancel_noise(correlation, suspects)])


def _cancel_noise(correlation: np.ndarray, suspects: np.ndarray) -> BoolArray:
    """Return true for the suspects whose noise is that of their prediction.

    A prediction Σ wᵢyᵢ brings the noise of its terms. So for an independent volume, however little
    noise it has, the error has a variance of at least Σ |wᵢ|²σᵢ². For σᵢ² stands the variance of
    volume i that the other terms do not predict.
    """
    fit = _regression(correlation, suspects)
    others = fit.independent
    precision = scipy.linalg.pinvh(correlation[np.ix_(others, others)])
    brought = abs(fit.weights[:, others]) ** 2 @ (1 / precision.diagonal().real)
    errors = 1 - np.sum(fit.weights * correlation[suspects].conj(), axis=1).real
    return errors < FAR_BELOW * brought


def _main_volumes(null_vectors: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Choose one volume for each vanishing eigenvector, so that the others are independent.

    The volumes with the largest shares in those vectors are right for copies and means. But under
    a strong texture, a difference a − b has a smaller share than a. So each choice is checked.
    """
    count = null_vectors.shape[1]
    if count == 0:
        return np.zeros(0, int)
    _, pivots = scipy.linalg.qr(null_vectors.conj().T, mode="r", pivoting=True)
    chosen = pivots[:count].astype(int)
    for place in range(min(count, _MOST_CHECKED_CHOICES)):
        chosen[place] = _better_choice(correlation, chosen, place)
    return chosen


def _better_choice(correlation: np.ndarray, chosen: np.ndarray, place: int) -> int:
    """Return the last volume of one vanishing sum that leaves the others about independent.

    Independent volumes have a diagonal inverse covariance P, and so the least Π Pᵢᵢ / det P.
    """
    fit = _regression(correlation, chosen)
    others = fit.independent
    weights = fit.weights[place, others]
    precision = scipy.linalg.pinvh(correlation[np.ix_(others, others)])

    log_products = {int(chosen[place]): np.log(precision.diagonal().real).sum()}
    for term in np.argsort(-abs(weights))[:_MOST_CHECKED_CHOICES]:
        if abs(weights[term]) ** 2 > _VANISHING_EIGENVALUE:
            # This puts the chosen volume in the term's place, and keeps the determinant.
            exchange = np.eye(len(others), dtype=weights.dtype)
            exchange[term] = -weights / weights[term]
            diagonal = np.sum(exchange.conj() * (precision @ exchange), axis=0).real
            log_products[int(others[term])] = np.log(diagonal).sum()

    most = min(log_products.values()) - np.log(FAR_BELOW)
    return max(volume for volume, product in log_products.items() if product < most)


def _regression(covariance: np.ndarray, dependent: np.ndarray) -> Dependence:
    """Predict these volumes from all others, by least squares."""
    weights = np.zeros((len(dependent), len(covariance)), covariance.dtype)
    dependence = Dependence(dependent, weights)
    if len(dependent) == 0:
        return dependence
    correlation, deviations = as_correlation(covariance)
    others = dependence.independent
    precision = scipy.linalg.pinvh(correlation[np.ix_(others, others)])
    scaled_weights = correlation[np.ix_(dependent, others)] @ precision
    units = np.where(deviations > 0, deviations, 1)
    weights[:, others] = scaled_weights * np.outer(units[dependent], 1 / units[others])
    return dependence
