"""The problems that `compare` uses by default. Each builder returns a problem and its start."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymanopt
import scipy.linalg
from pymanopt import manifolds as stock

from ..points import seeded
from ..problems import FusedProblem

Instance = tuple[pymanopt.Problem, Any]


def _symmetric(rng: np.random.Generator, size: int) -> np.ndarray:
    matrix = rng.normal(size=(size, size))
    return (matrix + matrix.T) / 2


def _instance(manifold: Any, rng: np.random.Generator, *functions: Any) -> Instance:
    with seeded(int(rng.integers(2**32))):
        return FusedProblem(manifold, *functions), manifold.random_point()


def eigenvector(rng: np.random.Generator, rows: int = 200) -> Instance:
    """−xᵀAx on the sphere."""
    a = _symmetric(rng, rows)
    return _instance(
        stock.Sphere(rows), rng, lambda x: (-x @ a @ x, -2 * a @ x), lambda x, v: -2 * a @ v
    )


def brockett(rng: np.random.Generator, rows: int = 30) -> Instance:
    """tr(XᵀAXN) with N = diag(1, …, 5), on the Stiefel manifold of matrices with 5 columns."""
    a, n = _symmetric(rng, rows), np.arange(1.0, 6.0)
    return _instance(
        stock.Stiefel(rows, 5),
        rng,
        lambda x: (np.sum(x * (a @ x) * n), 2 * a @ x * n),
        lambda x, v: 2 * a @ v * n,
    )


def subspace(rng: np.random.Generator) -> Instance:
    """−tr(XᵀAX) on the Grassmann manifold of 5-planes in 60 dimensions."""
    a = _symmetric(rng, 60)
    return _instance(
        stock.Grassmann(60, 5),
        rng,
        lambda x: (-np.sum(x * (a @ x)), -2 * a @ x),
        lambda x, v: -2 * a @ v,
    )


def procrustes(rng: np.random.Generator) -> Instance:
    """½|AX − B|² over the rotations of 10 dimensions, for two unrelated clouds of 30 points."""
    a, b = rng.normal(size=(2, 30, 10))
    return _instance(
        stock.SpecialOrthogonalGroup(10),
        rng,
        lambda x: (np.sum((a @ x - b) ** 2) / 2, a.T @ (a @ x - b)),
        lambda x, v: a.T @ a @ v,
    )


def karcher_mean(rng: np.random.Generator) -> Instance:
    """½Σ dist(X, Aₖ)² for 10 positive definite 8×8 matrices, with its exact Hessian."""
    samples = [a @ a.T for a in rng.normal(size=(10, 8, 10))]

    def spectra(x: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        pairs = [scipy.linalg.eigh(sample, x) for sample in samples]  # UᵀXU = I
        return [(np.log(values), u) for values, u in pairs]

    def cost_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        terms = spectra(x)
        cost = sum(logs @ logs for logs, _ in terms) / 2
        return cost, -np.sum([u * logs @ u.T for logs, u in terms], axis=0)

    def hessian(x: np.ndarray, v: np.ndarray) -> np.ndarray:
        total = np.zeros_like(x)
        for logs, u in spectra(x):
            half = np.maximum(np.abs(logs - logs[:, None]) / 2, 1e-12)
            weights = half / np.tanh(half) + (logs + logs[:, None]) / 2
            total += u @ (u.T @ v @ u * weights) @ u.T
        return total

    return _instance(stock.SymmetricPositiveDefinite(8), rng, cost_and_gradient, hessian)


def low_rank(rng: np.random.Generator) -> Instance:
    """½|YYᵀ − A|² over positive semidefinite 40×40 matrices of rank 4."""
    factor = rng.normal(size=(40, 40))
    a = factor @ factor.T / 40
    return _instance(
        stock.PSDFixedRank(40, 4),
        rng,
        lambda y: (np.sum((y @ y.T - a) ** 2) / 2, 2 * (y @ y.T - a) @ y),
        lambda y, v: 2 * (y @ v.T + v @ y.T) @ y + 2 * (y @ y.T - a) @ v,
    )


STANDARD_PROBLEMS: dict[str, Callable[[np.random.Generator], Instance]] = {
    "eigenvector": eigenvector,
    "Brockett": brockett,
    "subspace": subspace,
    "Procrustes": procrustes,
    "Karcher mean": karcher_mean,
    "low rank": low_rank,
}
"""The six problems that `compare` uses by default. Each maps a generator to (problem, start)."""
