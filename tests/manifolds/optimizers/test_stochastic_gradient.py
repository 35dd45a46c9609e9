import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.manifolds import Euclidean, Product, Sphere

from manifolds import (
    LBFGS,
    FusedProblem,
    Status,
    StochasticGradient,
    StochasticProblem,
    TransposedOblique,
    VarianceReducedGradient,
)

SPREADS = np.array([3.0, 1, 1, 0.5])


def principal_component(x, rng):
    batch = rng.normal(size=(16, 4)) * SPREADS
    return -np.mean((batch @ x) ** 2), -batch.T @ (batch @ x) / 8


PCA = StochasticProblem(Sphere(4), principal_component)


@pytest.mark.parametrize("adaptive", [False, True])
def test_mini_batches_find_the_principal_component(adaptive):
    optimizer = StochasticGradient(
        lambda k: 0.1 / (1 + k / 20), adaptive=adaptive, max_iterations=400, seed=0
    )
    result = optimizer.run(PCA)
    assert abs(result.point[0]) > 0.999
    assert (result.status, result.cost_evaluations) == (Status.MAX_ITERATIONS, 401)


@pytest.mark.parametrize("adaptive", [False, True])
def test_it_descends_on_every_plain_problem(case, adaptive):
    optimizer = StochasticGradient(0.1 if adaptive else 0.001, adaptive=adaptive, max_iterations=15)
    result = optimizer.run(case.problem, case.start)
    assert result.status is Status.MAX_ITERATIONS
    assert result.cost < result.history["cost"][0]


def test_each_step_has_a_fresh_batch_that_the_seed_fixes():
    def draws(seed):
        problem = StochasticProblem(Euclidean(1), lambda x, rng: (rng.random(), 0 * x))
        return StochasticGradient(seed=seed, max_iterations=9).run(problem).history["cost"]

    assert draws(1) == draws(1)
    assert len({*draws(1), *draws(2), *draws(None), *draws(None)}) == 40


@pytest.mark.parametrize("adaptive", [False, True])
def test_on_euclidean_space_it_is_adam(quadratic, adaptive):
    problem, start = quadratic()
    x, m, v = start, 0, 0
    for k in range(1, 21):
        g = problem.weights * (x - 1)
        m, v = 0.8 * m + 0.2 * g, 0.99 * v + 0.01 * g**2
        scale = np.sqrt(v / (1 - 0.99**k)) + 1e-12 if adaptive else 1
        x = x - 0.02 / k * m / (1 - 0.8**k) / scale
    optimizer = StochasticGradient(
        lambda k: 0.02 / (k + 1),
        momentum=0.8,
        adaptive=adaptive,
        variance_decay=0.99,
        max_iterations=20,
    )
    assert_allclose(optimizer.run(problem, start).point, x)


def test_each_row_entry_and_component_moves_by_its_step_size():
    manifold = Product([TransposedOblique(2, 2), Euclidean(2), Sphere(2), Euclidean(1)])
    gradient = [np.array([[0, 1e3], [1e-3, 0]]), np.array([1e3, -1e-3]), np.array([0, 5.0]), [1.0]]
    start = [np.eye(2), np.zeros(2), np.array([1.0, 0]), np.ones(1)]
    optimizer = StochasticGradient([0.1, 0.2, 0.3, 0], adaptive=True, max_iterations=1)
    rows, entries, sphere, frozen = optimizer.run(
        FusedProblem(manifold, lambda x: (0.0, gradient)), start
    ).point
    assert_allclose(np.arccos(np.diag(rows)), 0.1)
    assert_allclose(entries, [-0.2, 0.2])
    assert_allclose(np.arccos(sphere[0]), 0.3)
    assert_array_equal(frozen, 1)


def test_momentum_is_transported():
    state = StochasticGradient(0.1, max_iterations=5, seed=0).run(PCA).state
    assert state.memory["mean"] @ state.point == pytest.approx(0, abs=1e-12)


def test_a_step_out_of_the_domain_ends_at_the_last_good_point():
    problem = FusedProblem(Euclidean(1), lambda x: (x[0] if x[0] > 0 else np.nan, np.ones(1)))
    result = StochasticGradient(1.0).run(problem, [2.5])
    assert (result.status, result.point[0]) == (Status.NOT_FINITE, 0.5)


def test_misuse_is_named():
    with pytest.raises(TypeError, match="use StochasticGradient"):
        LBFGS().run(PCA)
    with pytest.raises(ValueError, match="step_size has 2 entries"):
        StochasticGradient([0.1, 0.2]).run(PCA)
    with pytest.raises(ValueError, match="step_size must lie"):
        StochasticGradient(lambda k: -1.0).run(PCA)


def test_one_batch_serves_several_points_and_each_counts():
    problem = StochasticProblem(Euclidean(1), lambda x, rng: (x[0] + rng.random(), np.ones(1)))
    state = StochasticGradient(seed=0).start(problem, [0.0])
    a, b = state.evaluate_batch([np.zeros(1), np.ones(1)])
    (c,) = state.evaluate_batch([np.zeros(1)])
    assert b.cost - a.cost == pytest.approx(1)
    assert len({state.cost, a.cost, c.cost}) == 3
    assert state.cost_evaluations == state.gradient_evaluations == 4
    assert VarianceReducedGradient(max_cost_evaluations=6).run(PCA).cost_evaluations == 5


def test_a_lucky_batch_is_not_the_best():
    result = StochasticGradient(0.003, seed=0).run(PCA)
    assert min(result.history["cost"]) < -15
    assert result.best_cost == pytest.approx(-9, abs=1)
    assert result.best_point is result.point


def test_recursive_momentum_follows_its_definition():
    def batch(x, rng):
        return 0.0, rng.uniform(1, 3, 2) * x + rng.normal(size=2)

    def gradient(x, number):
        return batch(x, np.random.default_rng([7, number]))[1]

    x = np.ones(2)
    m = gradient(x, 0)
    for k in range(1, 6):
        old, x = x, x - 0.1 * m
        beta = min(0.6, 1 - (k + 1) ** (-2 / 3))
        m = gradient(x, 2 * k - 1) + beta * (m - gradient(old, 2 * k - 1))
    optimizer = VarianceReducedGradient(0.1, momentum=0.6, max_iterations=5, seed=7)
    assert_allclose(optimizer.run(StochasticProblem(Euclidean(2), batch), np.ones(2)).point, x)


def test_variance_reduction_ends_nearer_for_the_same_evaluations():
    def error(kind):
        runs = [kind(0.02, max_cost_evaluations=1000, seed=seed).run(PCA) for seed in range(4)]
        return np.mean([1 - run.point[0] ** 2 for run in runs])

    assert error(VarianceReducedGradient) < error(StochasticGradient) / 4
