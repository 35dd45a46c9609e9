"""The solver benchmark's problems are right, and it counts every solver alike."""

import math

import numpy as np
import pytest

import manifolds
from benchmarks import solvers
from benchmarks.solvers_problems import PROBLEMS


@pytest.mark.parametrize(
    "name", [name for name in PROBLEMS if name not in ("learning", "denoising")]
)
def test_the_standard_problems_have_exact_derivatives(name):
    problem, start = PROBLEMS[name](np.random.default_rng(0))
    assert manifolds.check_gradient(problem, start).passed
    assert manifolds.check_hessian(problem, start).passed


@pytest.mark.parametrize("solver", ["stock CG", "stock trust regions", "our L-BFGS"])
def test_each_point_and_each_hessian_product_counts_once(solver):
    inner, start = PROBLEMS["eigenvector"](np.random.default_rng(0))
    points, products = [], []
    problem = manifolds.FusedProblem(
        inner.manifold,
        lambda x: points.append(x) or inner.cost_and_gradient(x),
        lambda x, v: products.append(v) or inner.euclidean_hessian(x, v),
    )
    run = solvers.count(solvers.SOLVERS[solver], problem, start)
    assert run.evaluations == len({x.tobytes() for x in points}) + len(products)
    norms = [np.linalg.norm(inner.riemannian_gradient(x)) for x in points]
    assert norms[-1] <= solvers.ACCURACY * norms[0] < min(norms[:-1])


def test_the_ratio_is_a_geometric_mean_over_the_runs_that_both_solve():
    def row(*counts):
        return [solvers.Run(count, 1.0) for count in counts]

    runs = {
        solvers.BASELINE: {"a": row(10, math.inf), "b": row(10, 10)},
        "other": {"a": row(40, 1), "b": row(math.inf, 10)},
    }
    assert solvers.ratio(runs, "other") == pytest.approx(2)
    assert solvers.table(runs).endswith("| 2.00 | 3/4 | 1 |")
