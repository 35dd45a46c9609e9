"""What white noise does to the eigenvalues of a covariance (Marchenko and Pastur 1967).

From N samples of M volumes with independent noise of variance σ², the eigenvalues fill a bulk
between σ²(1 − √(M/N))² and σ²(1 + √(M/N))². One above the bulk belongs to a signal. One far below
it shows that volumes share their noise.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

# With fewer volumes, a few components of signal leave no bulk to compare with. Chosen by hand.
FEWEST_VOLUMES = 6
# A variance under this share of what independent noise would give is far below. Chosen by hand.
FAR_BELOW = 0.25


def upper_edge(volumes: ArrayLike, samples: ArrayLike) -> np.ndarray:
    """Return the largest eigenvalue that white noise of variance 1 gives."""
    return (1 + np.sqrt(np.divide(volumes, np.maximum(samples, 1)))) ** 2


def lower_edge(volumes: int, samples: int) -> float:
    """Return the smallest eigenvalue that white noise of variance 1 gives."""
    return max(1 - math.sqrt(volumes / samples), 0) ** 2


def principal(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues and the eigenvectors, the largest first."""
    values, vectors = np.linalg.eigh(covariance)
    return values[::-1], vectors[:, ::-1]


def mean_products(samples: np.ndarray) -> np.ndarray:
    """Return the covariance of samples with a mean of 0, which are indexed [volume, ...]."""
    columns = samples.reshape(len(samples), -1).astype(np.result_type(samples, float), copy=False)
    return columns @ columns.conj().T / columns.shape[1]


def as_correlation(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariance scaled to a diagonal of 1, and each volume's standard deviation.

    A constant volume counts as unrelated to the others.
    """
    deviations = np.sqrt(covariance.diagonal().real)
    units = np.where(deviations > 0, deviations, 1)
    correlation = covariance / np.outer(units, units)
    np.fill_diagonal(correlation, 1)
    return correlation, deviations
