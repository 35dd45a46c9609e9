"""The barriers h and r of the paper's learning cost.

Each barrier is returned with its Euclidean gradient. Where it is +∞ the gradient is NaN. A factor
with one column has nothing to learn, as its unit rows are ±1, and both its barriers are taken as 0.
"""

import math

import numpy as np
from scipy.linalg.lapack import dposv

_ROUNDING = 1e-14  # a pivot or a gap this small is a rounded zero


def rank_barrier(factor: np.ndarray) -> tuple[float, np.ndarray]:
    """h = −log det(ΩᵀΩ/m)/(n log n) and ∇h = −2Ω(ΩᵀΩ)⁻¹/(n log n), for Ω of shape (m, n)."""
    m, n = factor.shape
    if n == 1:
        return 0.0, np.zeros_like(factor)
    cholesky, solved, failed = dposv(factor.T @ factor, factor.T)
    pivots = cholesky.diagonal() ** 2
    if failed or not pivots.min() > _ROUNDING * m:
        return math.inf, np.full_like(factor, np.nan)
    log_det = float(np.log(pivots / m).sum())
    scale = -1 / (n * math.log(n))
    return scale * log_det, 2 * scale * solved.T


def coherence_barrier(factor: np.ndarray) -> tuple[float, np.ndarray]:
    """r = −Σₖ<ₗ log(1 − Cₖₗ²) and ∇r = 2(C/(1 − C²))Ω, where C is ΩΩᵀ with a zero diagonal."""
    if factor.shape[1] == 1:
        return 0.0, np.zeros_like(factor)
    cosines = factor @ factor.T
    np.fill_diagonal(cosines, 0)
    gaps = 1 - cosines**2
    if not gaps.min() > _ROUNDING:
        return math.inf, np.full_like(factor, np.nan)
    return -float(np.log(gaps).sum()) / 2, 2 * (cosines / gaps) @ factor
