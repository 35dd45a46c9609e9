"""`compare` measures every solver alike."""

import math
import time

import numpy as np
import pymanopt
import pytest
from matplotlib.figure import Figure
from pymanopt import optimizers as stock

import manifolds
from manifolds import LBFGS, STANDARD_PROBLEMS, Comparison, FusedProblem, compare
from manifolds.comparing.meter import Run

SOLVERS = [stock.ConjugateGradient(verbosity=0), stock.TrustRegions(verbosity=0), LBFGS()]


@pytest.mark.parametrize("name", STANDARD_PROBLEMS)
def test_the_standard_problems_have_exact_derivatives(name):
    problem, start = STANDARD_PROBLEMS[name](np.random.default_rng(0))
    assert manifolds.check_gradient(problem, start).passed
    assert manifolds.check_hessian(problem, start).passed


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


def test_solvers_share_their_starts_and_the_budget_holds(quadratic):
    problem, _ = quadratic()
    found = compare([LBFGS(), LBFGS()], problem, seeds=2, max_evaluations=7)
    first, second = (runs["problem"] for runs in found.runs.values())
    assert [run.cost for run in first] == [run.cost for run in second]
    assert first[0].cost != first[1].cost
    assert {(run.solved, run.evaluations) for run in first} == {(False, 7)}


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


def test_ratios_tables_and_profiles():
    def row(*counts):
        return [Run(count < math.inf, count, 1.0, 0.0, 0.0, "") for count in counts]

    found = Comparison(
        {
            "base": {"a": row(10, math.inf), "b": row(10, 10)},
            "other": {"a": row(40, 1), "b": row(math.inf, 10)},
        }
    )
    assert found.ratio("other") == pytest.approx(2)
    assert found.ratio("other", measure="seconds") == 1
    assert found.table().endswith("| 2.00 | 3/4 | 1 |")
    assert found.profile([1, 4])["other"].tolist() == [0.5, 0.75]
    assert len(found.plot(Figure().subplots()).lines) == 2


def test_misuse_is_named(quadratic):
    with pytest.raises(TypeError, match="must be an optimizer"):
        compare([LBFGS])
    with pytest.raises(TypeError, match="must be a pymanopt Problem"):
        compare([LBFGS()], ["sphere"])
    with pytest.raises(ValueError, match="has shape"):
        compare([LBFGS()], (quadratic()[0], np.ones(2)))
