"""Where pymanopt 2.2 surprises its users, and what we do instead.

Distances at equal, close and opposite points are tested in test_oblique.py, and checks that return
a verdict in test_checks.py.
"""

import itertools
import time
import tracemalloc

import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.manifolds import Euclidean, Product, Sphere
from pymanopt.optimizers.line_search import BackTrackingLineSearcher

from manifolds import (
    LBFGS,
    FusedProblem,
    Status,
    StochasticGradient,
    TransposedOblique,
    ZhangHagerLineSearcher,
)


def barrier(outside):
    """Σ 50·x − log x, which is least at 0.02, with the given cost outside its domain."""
    return FusedProblem(
        Euclidean(3),
        lambda x: (np.sum(50 * x - np.log(x)), 50 - 1 / x) if min(x) > 0 else (outside, None),
    )


@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
def test_a_cost_that_is_not_finite_is_never_accepted(searching, outside):
    result = searching().run(barrier(outside), [0.1, 0.2, 0.3])
    assert result.status is Status.CONVERGED
    assert_allclose([result.point, result.best_point], 0.02, rtol=1e-4)


def test_nor_is_it_under_a_stock_solver_or_with_a_stock_searcher():
    problem, start = barrier(np.nan), np.array([0.1, 0.2, 0.3])
    optimizer = pymanopt.optimizers.SteepestDescent(
        line_searcher=ZhangHagerLineSearcher(), verbosity=0
    )
    assert_allclose(optimizer.run(problem, initial_point=start).point, 0.02, rtol=1e-4)
    result = LBFGS(line_searcher=BackTrackingLineSearcher()).run(problem, start)
    assert (result.status, result.iterations) == (Status.NOT_FINITE, 0)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("spoil", [np.negative, np.flip, lambda g: g + 30, lambda g: 1 + 0 * g])
def test_a_wrong_gradient_has_its_own_status_within_bounded_work(
    searching, quadratic, spoil, dtype
):
    right, start = quadratic(dtype=dtype)

    def wrong(x):
        cost, gradient = right.cost_and_gradient(x)
        return cost, spoil(gradient)

    result = searching().run(FusedProblem(right.manifold, wrong), start)
    assert result.status is Status.LINE_SEARCH_FAILED
    assert result.cost_evaluations < 300
    assert result.cost <= result.history["cost"][0]


@pytest.mark.parametrize("start", [[1.0, 0.0], [0.0, 0.0]])
def test_landing_exactly_on_the_minimizer_divides_by_nothing(searching, start):
    problem = FusedProblem(Euclidean(2), lambda x: (x @ x, 2 * x))
    result = searching(relative_gradient_norm=0).run(problem, start)
    assert (result.status, result.cost, result.iterations) == (Status.CONVERGED, 0, start[0])


@pytest.mark.parametrize("container", [list, tuple])
def test_a_riemannian_gradient_on_a_product_may_be_a_plain_sequence(searching, container):
    manifold, target = Product([Sphere(3), Euclidean(2)]), np.array([1.0, 2, 2])
    decorate = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        decorate(lambda x, y: x @ target + y @ y),
        riemannian_gradient=decorate(lambda x, y: container([target - x @ target * x, 2 * y])),
        preconditioner=lambda point, vector: container(2 * part for part in vector),
    )
    assert searching(seed=0).run(problem).cost == pytest.approx(-3)
    assert StochasticGradient(0.1, seed=0, max_iterations=300).run(problem).cost == pytest.approx(
        -3
    )


def test_a_product_may_have_one_factor(searching):
    manifold, target = Product([TransposedOblique(2, 2)]), np.array([[3.0, 4], [0, 1]])
    fused = FusedProblem(manifold, lambda x: (np.sum(x[0] * target), [target]))
    assert searching(seed=0).run(fused).cost == pytest.approx(-6)
    stock = pymanopt.optimizers.ConjugateGradient(verbosity=0)
    assert stock.run(fused, initial_point=[np.eye(2)[::-1]]).cost == pytest.approx(-6)


def test_counts_are_true_and_no_point_is_evaluated_twice(searching, quadratic):
    fused, start = quadratic()
    result = searching().run(fused, start)
    assert result.cost_evaluations == result.gradient_evaluations == len(fused.calls)
    assert len({x.tobytes() for x in fused.calls}) == len(fused.calls)

    calls, decorate = [], pymanopt.function.numpy(fused.manifold)
    plain = pymanopt.Problem(
        fused.manifold,
        decorate(lambda x: calls.append("cost") or fused.cost(x)),
        euclidean_gradient=decorate(lambda x: calls.append("g") or fused.euclidean_gradient(x)),
    )
    result = searching(line_searcher=BackTrackingLineSearcher()).run(plain, start)
    assert result.cost_evaluations == calls.count("cost")
    assert result.gradient_evaluations == calls.count("g")


@pytest.mark.parametrize("limit", range(1, 9))
def test_max_cost_evaluations_holds_even_inside_a_search(searching, quadratic, limit):
    problem, start = quadratic()
    result = searching(max_cost_evaluations=limit, initial_step=1e6).run(problem, start)
    assert (result.status, len(problem.calls)) == (Status.MAX_COST_EVALUATIONS, limit)


def test_there_is_no_hidden_time_limit(quadratic, monkeypatch):
    monkeypatch.setattr(time, "perf_counter", itertools.count(step=1e4).__next__)
    result = LBFGS().run(*quadratic())
    assert result.status is Status.CONVERGED
    assert result.time > 1e5


@pytest.mark.parametrize("scale", [2.0**-60, 2.0**60])
def test_the_scale_of_the_cost_changes_nothing(searching, quadratic, scale):
    problem, start = quadratic()
    scaled = FusedProblem(
        problem.manifold, lambda x: tuple(scale * part for part in problem.cost_and_gradient(x))
    )
    assert_array_equal(searching().run(scaled, start).point, searching().run(problem, start).point)


def test_the_log_holds_points_only_on_request(searching, quadratic):
    size = 20_000
    weights = np.geomspace(1, 1e4, size)
    problem = FusedProblem(Euclidean(size), lambda x: (weights @ x**2 / 2, weights * x))
    settings = {"memory": 3} if searching is LBFGS else {}
    tracemalloc.start()
    result = searching(max_iterations=100, log_verbosity=1, **settings).run(problem, np.ones(size))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(result.log["iterations"]["cost"]) == 101
    assert peak < 25 * weights.nbytes
    result = searching(max_iterations=3, log_verbosity=2).run(*quadratic())
    assert_array_equal(result.log["iterations"]["point"][3], result.point)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_single_precision_is_never_promoted(searching, quadratic, dtype):
    problem, start = quadratic(dtype=dtype, preconditioner=lambda x, v: np.float64(2) * v)
    promoting = FusedProblem(
        problem.manifold,
        lambda x: tuple(np.float64(1) * part for part in problem.cost_and_gradient(x)),
        preconditioner=problem.preconditioner,
    )
    searching(max_iterations=8, initial_step=np.float64(0.1)).run(promoting, start)
    for adaptive in (False, True):
        optimizer = StochasticGradient(np.float64(0.01), adaptive=adaptive, max_iterations=3)
        optimizer.run(promoting, start)
    assert {x.dtype for x in problem.calls} == {np.dtype(dtype)}


@pytest.mark.parametrize("buffers", [1, 2])
def test_a_gradient_may_be_written_into_the_same_buffer(searching, quadratic, buffers):
    problem, start = quadratic()
    pool = itertools.cycle(np.empty((buffers, 30)))

    def reusing(x):
        buffer = next(pool)
        cost, buffer[:] = problem.cost_and_gradient(x)
        return cost, buffer

    result = searching().run(FusedProblem(problem.manifold, reusing), start)
    assert_array_equal(result.point, searching().run(problem, start).point)


def test_the_start_is_checked(searching, named_case):
    problem, start, _ = named_case("Sphere")
    with pytest.raises(ValueError, match="initial_point is not on the manifold"):
        searching().run(problem, 2 * start)
    with pytest.raises(ValueError, match="initial_point has shape"):
        searching().run(problem, start[:, None])


def test_a_seed_fixes_the_start_and_leaves_the_global_generator_alone(named_case):
    problem = named_case("Product").problem
    before = np.random.get_state()
    costs = [LBFGS(seed=seed, max_iterations=0).run(problem).cost for seed in (1, 1, 2)]
    assert costs[0] == costs[1] != costs[2]
    np.testing.assert_equal(np.random.get_state(), before)
