"""Learning at the paper's settings."""

import contextlib
import functools
import math
import statistics
import time
from typing import Any

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds import Oblique, Product
from pymanopt.optimizers import ConjugateGradient

import manifolds
import maol
from maol.atlas import training_volume

from .measure import side_by_side, table

_volume = functools.cache(training_volume)


def against_random_starts(count: int = 20_000, seeds: int = 5, starts: int = 10) -> str:
    """How far the default `learn` ends above the best of several random starts, by patch seed.

    The random starts are run by L-BFGS in float64, far past the point at which `learn` stops.
    """
    rows = []
    for seed in range(seeds):
        patches = _patches(count, seed)
        result = maol.learn(patches)
        cost = maol.learning_problem(patches).cost(result.operator.factors)
        thorough = manifolds.LBFGS(max_iterations=500, relative_gradient_norm=1e-8)
        random = maol.learn(
            patches, start="random", restarts=starts - 1, optimizer=thorough, dtype=float, seed=seed
        )
        higher = sum(run.best_cost > 1.005 * random.cost for run in random.runs)
        rows.append([seed, result.evaluations, f"{cost / random.cost - 1:+.4%}", higher])
    header = ["patch seed", "evaluations", "cost over the best", "random starts over 0.5% higher"]
    return table(header, rows)


def against_autograd_backend(count: int = 20_000) -> str:
    """The time of one cost and gradient, barriers included, on each backend and precision."""
    patches = _patches(count)
    point = list(maol.learn(patches).operator.factors)
    rows = []
    for dtype in ("float32", "float64"):
        calls = {}
        for backend in ("numba", "numpy", "autograd"):
            problem = maol.learning_problem(patches, backend=backend, dtype=dtype)
            calls[backend] = functools.partial(problem.cost_and_gradient, point)  # never cached
        seconds = side_by_side(calls, 10)
        time.sleep(0.5)  # BLAS's threads spin for a while, on the kernel's cores
        seconds |= side_by_side({"numba": calls["numba"]}, 200)
        ratio = seconds["autograd"] / seconds["numba"]
        rows.append([dtype, *(1e3 * value for value in seconds.values()), ratio])
    return table(["precision", "numba, ms", "numpy, ms", "autograd, ms", "ratio"], rows)


def against_plain_pymanopt(count: int = 20_000, starts: int = 3, tolerance: float = 1e-3) -> str:
    """Warm `learn` against stock CG with autograd from random starts, to the same cost.

    Stock CG is credited as soon as it is within `tolerance` of the cost at which `learn` ends.
    Starts are drawn until `starts` of them get there. Those that end at a higher cost are
    listed, but their time is not held against it.
    """
    patches = _patches(count)
    result = maol.learn(patches)
    (seconds,) = side_by_side({"learn": lambda: maol.learn(patches)}, 15).values()
    target = result.cost * (1 + tolerance)
    arrived: list[dict[str, float]] = []
    missed: list[dict[str, float]] = []
    for seed in range(5 * starts):
        run = _plain_pymanopt(patches, target, seed)
        (arrived if run["cost"] <= target else missed).append(run)
        if len(arrived) == starts:
            break
    plain_seconds = statistics.median([run["seconds"] for run in arrived] or [math.nan])
    rows = [["`learn`", seconds, result.evaluations, result.cost]]
    rows += [["plain, arrived", *run.values()] for run in arrived]
    rows += [["plain, ended higher", *run.values()] for run in missed]
    summary = f"The median of those that arrived takes {plain_seconds / seconds:.0f} times as long."
    return table(["run", "seconds", "evaluations", "cost"], rows) + "\n\n" + summary


class _Finished(Exception):
    """Ends a stock solver's run, which has no callback."""


def _plain_pymanopt(patches: np.ndarray, target: float, seed: int) -> dict[str, float]:
    """Solve the paper's problem with nothing of ours, until it meets target or stalls far above."""
    manifold = Product([Oblique(5, 6)] * 3)  # unit columns, so these are the transposed factors
    costs: list[float] = []

    @pymanopt.function.autograd(manifold)
    def cost(*factors: Any) -> Any:
        alpha, barriers = patches, 0
        for factor in factors:
            alpha = anp.tensordot(alpha, factor, ([1], [0]))
            barriers -= 500 * anp.linalg.slogdet(factor @ factor.T / 6)[1] / (5 * math.log(5))
            barriers -= 0.5 * anp.sum(anp.log1p(-(anp.triu(factor.T @ factor, 1) ** 2)))
        value = anp.mean(anp.sum(anp.log1p(1000 * alpha**2), axis=(1, 2, 3)) ** 2) + barriers
        if isinstance(value, float):  # a plain evaluation, not one traced for the gradient
            costs.append(float(value))
            level = min(costs[:-100], default=math.inf) < 1.001 * min(costs)
            if value <= target or (level and min(costs) > 1.02 * target):
                raise _Finished
        return value

    start = np.random.default_rng(seed).normal(size=(3, 5, 6))
    start /= np.linalg.norm(start, axis=1, keepdims=True)
    optimizer = ConjugateGradient(verbosity=0, max_time=math.inf)
    began = time.perf_counter()
    with contextlib.suppress(_Finished):
        optimizer.run(pymanopt.Problem(manifold, cost), initial_point=list(start))
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "evaluations": len(costs), "cost": min(costs)}


def _patches(count: int, seed: int = 0) -> np.ndarray:
    return maol.sample_patches(_volume(), (5, 5, 5), count, seed=seed)
