"""A run's status gives the true reason for its end."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt import manifolds as stock
from pymanopt.optimizers import ConjugateGradient
from scipy.optimize import rosen, rosen_der

from manifolds import FusedProblem, Status


def on_reals(cost, gradient, size=2):
    @np.errstate(all="ignore")
    def both(x):
        return cost(x), gradient(x)

    return FusedProblem(stock.Euclidean(size), both)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-12, 0), (1e12, 0), (1, 1e3), (1, -1e7)])
@pytest.mark.parametrize("start", [(-120, 100), (30, -2000), (-900, 40)])
def test_a_far_start_does_not_end_in_the_valley(searching, start, scale, offset):
    problem = on_reals(lambda x: scale * rosen(x) + offset, lambda x: scale * rosen_der(x))
    result = searching().run(problem, start)
    assert result.status is Status.CONVERGED or (offset and result.status is Status.STALLED)
    assert_allclose(result.point, 1, atol=1e-2 if offset else 1e-6)


@pytest.mark.parametrize(
    ("problem", "start", "minimizer"),
    [
        (on_reals(lambda x: np.cosh(x - 1).sum(), lambda x: np.sinh(x - 1)), [60, -3], 1),
        (on_reals(lambda x: np.sum(x - np.log(x)), lambda x: 1 - 1 / x), [1e-12, 5], 1),
        (on_reals(lambda x: [1e12, 1] @ x**2, lambda x: [2e12, 2] * x), [1, 1], 0),
        (on_reals(lambda x: np.sum(x**4 + x**2), lambda x: 4 * x**3 + 2 * x), [1e5, 3], 0),
    ],
)
def test_nor_does_any_other_steep_start_end_early(searching, problem, start, minimizer):
    result = searching().run(problem, start)
    assert result.status is Status.CONVERGED
    assert_allclose(result.point, minimizer, atol=1e-5)


def test_the_valley_is_left_even_if_an_offset_makes_the_cost_look_flat(searching):
    result = searching().run(on_reals(lambda x: rosen(x) + 1e11, rosen_der), [-120, 100])
    assert_allclose(result.point, 1, atol=1e-4)


def test_a_run_that_crawls_has_not_converged(searching):
    weights = np.geomspace(1, 1e16, 12)
    problem = on_reals(lambda x: weights @ (x - 1) ** 2, lambda x: 2 * weights * (x - 1), 12)
    result = searching(max_iterations=200).run(problem, np.zeros(12))
    assert result.status is not Status.CONVERGED or result.cost < 1e-6


def test_an_explicit_tolerance_is_a_share_of_the_first_gradient(searching):
    result = searching(relative_gradient_norm=1e-6).run(on_reals(rosen, rosen_der), [-120, 100])
    norms = result.history["gradient_norm"]
    assert norms[-1] < 1e-6 * norms[0] <= min(norms[:-1])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "problem",
    [
        on_reals(np.sum, np.ones_like),
        on_reals(lambda x: -x @ x, lambda x: -2 * x),
        on_reals(lambda x: np.sum(x**3), lambda x: 3 * x**2),
        on_reals(lambda x: -np.exp(x).sum(), lambda x: -np.exp(x)),
        on_reals(lambda x: x[0] + x[1] ** 2, lambda x: np.array([1, 2 * x[1]])),
        on_reals(lambda x: -np.log(x @ x), lambda x: -2 * x / (x @ x)),
    ],
    ids=["linear", "concave", "cubic", "exponential", "trough", "logarithm"],
)
def test_an_unbounded_cost_is_called_so(searching, problem, dtype):
    assert searching().run(problem, np.array([-1, 2], dtype)).status is Status.UNBOUNDED


def test_so_is_one_that_falls_towards_the_manifolds_edge(searching):
    log_det = FusedProblem(
        stock.SymmetricPositiveDefinite(2), lambda x: (np.linalg.slogdet(x)[1], np.linalg.inv(x))
    )
    logs = FusedProblem(stock.Positive(1, 2), lambda x: (-np.log(x).sum(), -1 / x))
    assert {searching(seed=0).run(each).status for each in (log_det, logs)} == {Status.UNBOUNDED}


def test_a_deep_minimum_is_not_called_unbounded(searching):
    problem = on_reals(lambda x: np.sum(x**4 - 2e8 * x**2), lambda x: 4 * x**3 - 4e8 * x)
    result = searching().run(problem, [1e-12, 1e-12])
    assert (result.status, result.cost) == (Status.CONVERGED, pytest.approx(-2e16))


def test_the_edge_of_the_domain_is_not_blamed_on_the_gradient(searching):
    problem = on_reals(lambda x: x.sum() if x.min() > 0 else np.nan, np.ones_like)
    assert searching().run(problem, [1, 2]).status is Status.NOT_FINITE


def test_a_gradient_whose_norm_underflows_is_not_zero(searching):
    problem = on_reals(lambda x: 1e-30 * x @ x, lambda x: 2e-30 * x)
    assert searching().run(problem, np.ones(2, np.float32)).status is Status.STALLED


def test_the_log_has_pymanopts_keys_and_pickles(searching, named_case):
    problem, start, _ = named_case("Sphere")
    theirs = ConjugateGradient(verbosity=0, log_verbosity=1).run(problem, initial_point=start).log
    optimizer = searching(line_searcher=lambda line: line(0.1), log_verbosity=2, max_iterations=3)
    ours = pickle.loads(pickle.dumps(optimizer.run(problem, start))).log
    assert set(ours) == set(theirs)
    for key in ("stopping_criteria", "iterations"):
        assert set(ours[key]) >= set(theirs[key])
    assert ours["stopping_criteria"]["max_iterations"] == 3
    assert "line_searcher" in ours["optimizer_parameters"]
