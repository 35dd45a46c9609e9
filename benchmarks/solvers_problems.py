"""Seeded problems for the solver benchmark. Each builder returns a problem and its start."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pymanopt
import scipy.linalg
from pymanopt import manifolds as stock

import manifolds
import maol
from manifolds.points import seeded
from maol.atlas import HELD_OUT, load_atlas
from maol.measurements import Identity
from maol.prior import bundled_operator

Instance = tuple[pymanopt.Problem, Any]


def _symmetric(rng: np.random.Generator, size: int) -> np.ndarray:
    matrix = rng.normal(size=(size, size))
    return (matrix + matrix.T) / 2


def _instance(manifold: Any, rng: np.random.Generator, *functions: Any) -> Instance:
    with seeded(int(rng.integers(2**32))):
        return manifolds.FusedProblem(manifold, *functions), manifold.random_point()


def eigenvector(rng: np.random.Generator) -> Instance:
    """−xᵀAx on the sphere in 200 dimensions."""
    a = _symmetric(rng, 200)
    return _instance(
        stock.Sphere(200), rng, lambda x: (-x @ a @ x, -2 * a @ x), lambda x, v: -2 * a @ v
    )


def brockett(rng: np.random.Generator) -> Instance:
    """tr(XᵀAXN) with N = diag(1, …, 5), on the Stiefel manifold of 30×5 matrices."""
    a, n = _symmetric(rng, 30), np.arange(1.0, 6.0)
    return _instance(
        stock.Stiefel(30, 5),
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


_atlas = functools.cache(load_atlas)


def _with_differenced_hessian(problem: Any) -> pymanopt.Problem:
    """Hessian products by central differences: as good as exact ones here, and quick to run."""
    function = problem.cost_and_gradient

    def hessian(point: Any, vector: Any) -> Any:
        x, v = np.array(point), np.array(vector)
        step = 1e-6 * np.linalg.norm(x) / (np.linalg.norm(v) or 1.0)
        ahead, behind = (np.array(function(x + t * v)[1]) for t in (step, -step))
        product = (ahead - behind) / (2 * step)
        return list(product) if isinstance(point, list) else product

    return manifolds.FusedProblem(problem.manifold, function, hessian)


def learning(rng: np.random.Generator) -> Instance:
    """The learning cost for three 6×5 factors on 4000 atlas patches, from a random start."""
    patches = maol.sample_patches(_atlas(), (5, 5, 5), 4000, seed=int(rng.integers(2**32)))
    problem = _with_differenced_hessian(maol.learning_problem(patches, rows=(6, 6, 6)))
    with seeded(int(rng.integers(2**32))):
        return problem, problem.manifold.random_point()


def denoising(rng: np.random.Generator) -> Instance:
    """The paper's model on a 16³ block of the atlas with noise of σ = 15, from the noisy block."""
    corner = rng.integers(70 - 16, size=3)
    block = _atlas()[HELD_OUT][tuple(slice(start, start + 16) for start in corner)]
    noisy = block + 15 * rng.normal(size=block.shape)
    problem = maol.reconstruction_problem(noisy, Identity(noisy.shape), bundled_operator(), 15)
    return _with_differenced_hessian(problem), noisy


PROBLEMS: dict[str, Callable[[np.random.Generator], Instance]] = {
    "eigenvector": eigenvector,
    "Brockett": brockett,
    "subspace": subspace,
    "Procrustes": procrustes,
    "Karcher mean": karcher_mean,
    "low rank": low_rank,
    "learning": learning,
    "denoising": denoising,
}
