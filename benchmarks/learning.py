"""Learning at the paper's settings: python -m benchmarks.learning [starts] [gradient] [learn]"""

import argparse
import contextlib
import functools
import json
import math
import statistics
import time
import timeit
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds import Oblique, Product
from pymanopt.optimizers import ConjugateGradient

import manifolds
import maol
from maol.atlas import training_volume

_volume = functools.cache(training_volume)


def against_random_starts(count: int = 20_000, seeds: int = 5, starts: int = 10) -> dict[str, Any]:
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
        rows.append(
            {
                "cost": cost,
                "evaluations": result.evaluations,
                "random_costs": sorted(run.best_cost for run in random.runs),
                "excess_percent": 100 * (cost / random.cost - 1),
            }
        )
    return {"seeds": rows, "worst_excess_percent": max(row["excess_percent"] for row in rows)}


def against_autograd_backend(count: int = 20_000) -> dict[str, Any]:
    """Seconds for one cost and gradient, barriers included, on each backend and precision."""
    patches = _patches(count)
    point = list(maol.learn(patches).operator.factors)
    report = {}
    for dtype in ("float32", "float64"):
        seconds = {}
        for backend, repeats in (("numba", 51), ("numpy", 5), ("autograd", 5)):
            problem = maol.learning_problem(patches, backend=backend, dtype=dtype)
            evaluate = functools.partial(problem.cost_and_gradient, point)  # never cached
            seconds[backend] = _seconds(evaluate, repeats)
        report[dtype] = {"seconds": seconds, "speedup": seconds["autograd"] / seconds["numba"]}
    return report


def against_plain_pymanopt(
    count: int = 20_000, starts: int = 3, tolerance: float = 1e-3
) -> dict[str, Any]:
    """Warm `learn` against stock CG with autograd from random starts, to the same cost.

    Stock CG is credited as soon as it is within `tolerance` of the cost at which `learn` ends.
    Starts are drawn until `starts` of them get there. Those that end at a higher cost are
    listed, but their time is not held against it.
    """
    patches = _patches(count)
    result = maol.learn(patches)
    seconds = _seconds(lambda: maol.learn(patches), 7)
    target = result.cost * (1 + tolerance)
    arrived: list[dict[str, float]] = []
    missed: list[dict[str, float]] = []
    for seed in range(5 * starts):
        run = _plain_pymanopt(patches, target, seed)
        (arrived if run["cost"] <= target else missed).append(run)
        if len(arrived) == starts:
            break
    plain_seconds = statistics.median([run["seconds"] for run in arrived] or [math.nan])
    return {
        "learn": {"seconds": seconds, "evaluations": result.evaluations, "cost": result.cost},
        "plain": {"seconds": plain_seconds, "arrived": arrived, "missed": missed},
        "speedup": plain_seconds / seconds,
    }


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


def _seconds(function: Callable[[], object], repeats: int) -> float:
    """The median time of a call, after one call to warm up."""
    function()
    return statistics.median(timeit.repeat(function, number=1, repeat=repeats))


def main() -> None:
    """Run the chosen comparisons, and print each as JSON."""
    parts: dict[str, Callable[[int], dict[str, Any]]] = {
        "starts": against_random_starts,
        "gradient": against_autograd_backend,
        "learn": against_plain_pymanopt,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--patches", type=int, default=20_000)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(parts)}")
    for name in arguments.parts or parts:
        print(json.dumps({name: parts[name](arguments.patches)}, indent=1), flush=True)


if __name__ == "__main__":
    main()
