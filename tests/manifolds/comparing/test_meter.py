"""Every solver is measured alike, from outside."""

import time

import numpy as np
import pymanopt
import pytest
from pymanopt import optimizers as stock

from manifolds import LBFGS, STANDARD_PROBLEMS, FusedProblem, compare

SOLVERS = [stock.ConjugateGradient(verbosity=0), stock.TrustRegions(verbosity=0), LBFGS()]


@pytest.mark.parametrize("kind", ["fused", "plain", "no Hessian"])
@pytest.mark.parametrize("solver", SOLVERS, ids=str)
def test_each_point_and_each_hessian_product_counts_once(solver, kind):
    inner, start = STANDARD_PROBLEMS["eigenvector"](np.random.default_rng(0), 20)
    points, products = {}, []

    def both(x):
        points[x.tobytes()] = x
        return inner.cost_and_gradient(x)

    def hessian(x, v):
        products.append(v)
        return inner.exact_hessian(x, v)

    problem = FusedProblem(inner.manifold, both, hessian if kind == "fused" else None)
    if kind == "plain":
        decorate = pymanopt.function.numpy(inner.manifold)
        problem = pymanopt.Problem(
            inner.manifold,
            decorate(lambda x: both(x)[0]),
            euclidean_gradient=decorate(lambda x: both(x)[1]),
            euclidean_hessian=decorate(hessian),
        )
    (run,) = compare({"s": solver}, (problem, start), seeds=1).runs["s"]["problem"]
    assert (run.solved, run.evaluations) == (True, len(points) + len(products))
    norms = [np.linalg.norm(inner.riemannian_gradient(x)) for x in points.values()]
    assert run.gradient_norm == pytest.approx(norms[-1])
    assert norms[-1] <= 1e-5 * norms[0] < min(norms[:-1])


def test_a_solver_may_run_to_its_own_end(quadratic):
    own = LBFGS().run(*quadratic())
    (run,) = compare([LBFGS()], quadratic(), seeds=1, interrupt=False).runs["LBFGS"]["problem"]
    assert (run.cost, run.evaluations) == (own.cost, own.cost_evaluations)
    assert run.reason == own.stopping_criterion


def test_the_test_of_accuracy_is_off_the_clock(quadratic, monkeypatch):
    fused, start = quadratic()
    now = [0]

    def gradient(x):
        now[0] += 1
        return fused.euclidean_gradient(x)

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    decorate = pymanopt.function.numpy(fused.manifold)
    problem = pymanopt.Problem(
        fused.manifold, decorate(lambda x: fused.cost(x)), euclidean_gradient=decorate(gradient)
    )
    solver = {"s": stock.SteepestDescent(verbosity=0, max_iterations=4)}
    (run,) = compare(solver, (problem, start), seeds=1).runs["s"]["problem"]
    assert run.seconds == 4 < run.evaluations
