"""L-BFGS within exact bounds, against SciPy's bounded least squares and known answers."""

import numpy as np
import pymanopt
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.manifolds import ComplexEuclidean, Euclidean, Product, Sphere
from pymanopt.optimizers.line_search import BackTrackingLineSearcher

from manifolds import LBFGS, FusedProblem, Simplex, Status, ZhangHagerLineSearcher
from manifolds.vectors import BLOCK


def fenced(function, lower, upper):
    def checked(x):
        assert np.all((lower <= x.astype(float)) & (x.astype(float) <= upper))
        return function(x)

    return checked


def least_squares(seed, **keywords):
    """A problem that fails outside its bounds, the bounds, a start outside them, and the answer."""
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(30, 20)) * np.geomspace(1, 10, 20)
    b = 5 * rng.normal(size=30)
    lower = rng.choice([-np.inf, -0.3, 0.1], 20)
    upper = rng.choice([np.inf, 0.2, 0.7], 20)
    answer = scipy.optimize.lsq_linear(a, b, (lower, upper), method="bvls", tol=1e-14).x

    def cost_and_gradient(x):
        return np.sum((a @ x - b) ** 2) / 2, (a @ x - b) @ a

    problem = FusedProblem(Euclidean(20), fenced(cost_and_gradient, lower, upper), **keywords)
    return problem, (lower, upper), rng.normal(size=20), answer


@pytest.mark.parametrize("seed", range(8))
def test_it_finds_the_bounded_least_squares_solution_with_its_exact_active_set(seed):
    problem, bounds, start, answer = least_squares(seed)
    result = LBFGS(bounds=bounds).run(problem, start)
    assert result.status is Status.CONVERGED
    assert result.cost_evaluations < 100
    assert_allclose(result.point, answer, atol=1e-6)
    for side in bounds:
        assert_array_equal(result.point == side, np.isclose(answer, side, rtol=0, atol=1e-12))
    _, gradient = problem.cost_and_gradient(result.point)
    is_free = (bounds[0] < result.point) & (result.point < bounds[1])
    assert result.gradient_norm == pytest.approx(np.linalg.norm(gradient[is_free]))


@pytest.mark.parametrize(
    "settings",
    [
        {"line_searcher": BackTrackingLineSearcher()},
        {"line_searcher": ZhangHagerLineSearcher(curvature=None)},
        {"initial_step": 1e6},
        {"memory": 1},
    ],
    ids=["stock", "Armijo", "far", "short"],
)
def test_no_setting_leads_outside(settings):
    problem, bounds, start, answer = least_squares(0)
    assert_allclose(LBFGS(bounds=bounds, **settings).run(problem, start).point, answer, atol=1e-4)


def test_a_preconditioner_that_mixes_entries():
    mix = np.eye(20) + 0.5
    problem, bounds, start, answer = least_squares(1, preconditioner=lambda x, v: mix @ v)
    assert_allclose(LBFGS(bounds=bounds).run(problem, start).point, answer, atol=1e-5)


def test_single_precision_rounds_the_bounds_inwards():
    problem, bounds, start, answer = least_squares(2)
    point = LBFGS(bounds=bounds).run(problem, start.astype(np.float32)).point
    assert point.dtype == np.float32
    assert_allclose(point, answer, atol=1e-3)


@pytest.mark.parametrize("size", [10, BLOCK + 1])
def test_a_pole_just_outside_the_bounds(size):
    weights = np.geomspace(1e-3, 1, size)
    function = fenced(lambda x: (np.sum(weights / x + x), 1 - weights / x**2), 1e-3, 0.5)
    result = LBFGS(5, bounds=(1e-3, 0.5), seed=0).run(FusedProblem(Euclidean(size), function))
    assert result.status is Status.CONVERGED
    assert_allclose(result.point, np.minimum(np.sqrt(weights), 0.5), atol=1e-5)


def test_a_linear_cost_reaches_its_vertex_in_few_steps_or_is_unbounded():
    slopes = np.random.default_rng(0).normal(size=(40, 25))
    space = Euclidean(40, 25)
    decorate = pymanopt.function.numpy(space)
    problem = pymanopt.Problem(
        space,
        decorate(lambda x: np.sum(slopes * x)),
        euclidean_gradient=decorate(lambda x: slopes),
    )
    result = LBFGS(bounds=(-3, np.arange(25)), seed=0).run(problem)
    assert (result.status, result.gradient_norm) == (Status.CONVERGED, 0)
    assert result.cost_evaluations < 60
    assert_array_equal(result.point, np.where(slopes > 0, -3, np.arange(25)))
    assert LBFGS(bounds=(0, None), seed=0).run(problem).status is Status.UNBOUNDED


class OwnSphere(Sphere):
    """It has no adapter, so its pairs are listed and transported."""

    def transport(self, start, end, vector):
        return self.projection(end, vector)


@pytest.mark.parametrize("kind", [Sphere, OwnSphere, Simplex])
def test_the_euclidean_component_of_a_product(kind):
    target = np.array([3.0, 2, 1])

    def cost_and_gradient(point):
        u, (scale, fixed) = point
        assert 0 <= scale <= 2 and fixed == 1
        residual = scale * u - target
        return residual @ residual / 2 + fixed, [scale * residual, np.array([u @ residual, 1])]

    problem = FusedProblem(Product([kind(3), Euclidean(2)]), cost_and_gradient)
    result = LBFGS(bounds=([None, [0, 1]], [np.inf, [2, 1]]), seed=1).run(problem)
    direction = [0.75, 0.25, 0] if kind is Simplex else target / np.linalg.norm(target)
    assert_allclose(result.point[0], direction, atol=1e-3)
    assert_array_equal(result.point[1], [2, 1])


def test_a_saved_run_resumes_exactly_and_only_within_its_own_bounds(tmp_path):
    problem, bounds, start, _ = least_squares(3)
    state = LBFGS(bounds=bounds, max_iterations=6).run(problem, start).state
    state.save(tmp_path / "run")
    solver = LBFGS(bounds=bounds)
    resumed = solver.resume(solver.load(tmp_path / "run", problem))
    assert_array_equal(resumed.point, solver.run(problem, start).point)
    for other in (LBFGS(), LBFGS(bounds=(bounds[0], None))):
        with pytest.raises(ValueError, match="other bounds"):
            other.load(tmp_path / "run", problem)
        with pytest.raises(ValueError, match="other bounds"):
            other.resume(state)


def test_infinite_bounds_change_nothing(quadratic):
    problem, start = quadratic()
    bounded = LBFGS(bounds=(-np.inf, None)).run(problem, start)
    assert bounded.history["cost"] == LBFGS().run(problem, start).history["cost"]


@pytest.mark.parametrize(
    ("manifold", "bounds", "message"),
    [
        (Euclidean(3), [(0, 1)] * 3, "one pair"),
        (Euclidean(3), (1, 0), "admit no point"),
        (Euclidean(3), (np.nan, 0), "admit no point"),
        (Euclidean(3), (np.inf, None), "admit no point"),
        (Euclidean(3), (np.zeros(2), 1), "shape"),
        (Euclidean(3), ([0, None, 0], 1), "real numbers"),
        (Sphere(3), (0, 1), "real Euclidean space"),
        (ComplexEuclidean(3), (0, 1), "real Euclidean space"),
        (Product([Sphere(3), Euclidean(3)]), (0, None), "component 0 need real Euclidean"),
        (Product([Sphere(3), Euclidean(3)]), ([0], None), "list of 2 entries"),
    ],
)
def test_bad_bounds_are_named(manifold, bounds, message):
    with pytest.raises((TypeError, ValueError), match=message):
        LBFGS(bounds=bounds).run(FusedProblem(manifold, lambda x: (0.0, x)))
