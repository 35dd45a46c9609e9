"""Trust regions on every manifold, and on costs that invite a false verdict."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt import optimizers as stock
from pymanopt.manifolds import Euclidean, Product, Sphere
from scipy.optimize import rosen, rosen_der, rosen_hess_prod

import manifolds
from manifolds import FusedProblem, Status, StochasticProblem, TrustRegions, as_point
from manifolds.vectors import leaves, map_leaves

pytestmark = pytest.mark.filterwarnings("ignore:Output seems independent")  # linear costs


def rosenbrock(size=2, scale=1.0, offset=0.0, hessian=rosen_hess_prod):
    return FusedProblem(
        Euclidean(size),
        lambda x: (offset + scale * rosen(x), scale * rosen_der(x)),
        lambda x, v: scale * hessian(x, v),
    )


def rayleigh(weights, **keywords):
    return FusedProblem(
        Sphere(len(weights)),
        lambda x: (weights @ x**2, 2 * weights * x),
        lambda x, v: 2 * weights * v,
        **keywords,
    )


@pytest.mark.parametrize("wrap", [lambda problem: problem, manifolds.with_hessian])
def test_every_problem_is_solved_with_its_hessian_and_without(case, wrap):
    result = TrustRegions().run(wrap(case.problem), case.start)
    assert result.status is Status.CONVERGED
    assert result.cost == pytest.approx(case.minimum, abs=1e-8)
    assert result.cost == case.problem.cost(as_point(case.problem.manifold, result.point))
    assert result.iterations < 40
    assert result.hessian_products >= result.iterations


def test_single_precision_is_kept_on_every_manifold(case):
    start = map_leaves(lambda a: a.astype("F" if np.iscomplexobj(a) else "f"), case.start)
    result = TrustRegions().run(case.problem, start)
    assert result.status in (Status.CONVERGED, Status.STALLED)
    assert result.cost == pytest.approx(case.minimum, rel=1e-4, abs=1e-4)
    assert {leaf.dtype.char for leaf in leaves(result.point)} <= {"f", "F"}


def test_it_takes_fewer_evaluations_than_pymanopts():
    solvers = {"stock": stock.TrustRegions(verbosity=0), "ours": TrustRegions()}
    assert manifolds.compare(solvers, seeds=1).ratio("ours") < 1


@pytest.mark.parametrize("name", ["Sphere", "Rotations"])
def test_a_run_with_autograds_hessian_resumes_bit_for_bit(assert_resumable, named_case, name):
    assert_resumable(TrustRegions, *named_case(name)[:2])


def test_a_run_with_differences_on_a_product_resumes_bit_for_bit(assert_resumable):
    def coupled(point):
        x, y = point
        return np.sum(np.cosh(x - 1)) + x @ y, [np.sinh(x - 1) + y, x]

    problem = FusedProblem(Product([Euclidean(2), Sphere(2)]), coupled)
    assert_resumable(TrustRegions, problem, [np.zeros(2), np.array([0.6, 0.8])])


def test_a_run_with_a_fused_hessian_resumes_bit_for_bit(assert_resumable):
    assert_resumable(TrustRegions, rayleigh(np.arange(1.0, 9)), np.full(8, 8**-0.5))


@pytest.mark.parametrize("product", [1, 4, 9])
def test_ctrl_c_inside_a_step_leaves_a_run_that_resumes(product):
    calls = []

    def hessian(x, v):
        calls.append(v)
        if len(calls) == product:
            raise KeyboardInterrupt
        return rosen_hess_prod(x, v)

    optimizer = TrustRegions()
    with pytest.raises(KeyboardInterrupt):
        optimizer.run(rosenbrock(hessian=hessian), [-1.2, 1])
    assert optimizer.interrupted.status is Status.INTERRUPTED
    resumed = optimizer.resume(optimizer.interrupted.state)
    assert resumed.history["cost"] == optimizer.run(rosenbrock(), [-1.2, 1]).history["cost"]


def test_a_preconditioner_saves_products():
    weights = np.geomspace(1, 1e6, 50)

    def run(**keywords):
        problem = FusedProblem(
            Euclidean(50),
            lambda x: (1 + weights @ (x - 1) ** 2 / 2, weights * (x - 1)),
            lambda x, v: weights * v,
            **keywords,
        )
        result = TrustRegions().run(problem, np.zeros(50))
        assert_allclose(result.point, 1, atol=1e-4)
        return result.hessian_products

    assert run(preconditioner=lambda x, v: v / weights) <= 5 < 100 < run()
    with pytest.raises(ValueError, match="preconditioner must be positive definite"):
        run(preconditioner=lambda x, v: -v)


@pytest.mark.parametrize("settings", [{}, {"min_gradient_norm": 1e-8}])
@pytest.mark.parametrize("index", [1, 2, 20, 39])
@pytest.mark.parametrize("is_exact", [True, False])
def test_a_start_on_a_saddle_or_a_maximum_is_left(index, is_exact, settings):
    start = np.eye(40)[index]
    if not is_exact:
        start[index - 1] = 1e-17
    result = TrustRegions(**settings).run(rayleigh(np.arange(1.0, 41)), start)
    assert (result.status, result.cost) == (Status.CONVERGED, pytest.approx(1))


def test_a_run_that_symmetry_leads_to_a_saddle_goes_on():
    start = np.array([0, 0.6, 0.8, 0])
    assert manifolds.LBFGS().run(rayleigh(np.arange(1.0, 5)), start).cost == pytest.approx(2)
    result = TrustRegions().run(rayleigh(np.arange(1.0, 5)), start)
    assert (result.status, result.cost) == (Status.CONVERGED, pytest.approx(1))


@pytest.mark.parametrize("scale", [1e-120, 1e-8, 1, 1e8, 1e120])
@pytest.mark.parametrize("start", [[-1.2, 1], [-300, 1e4]])
def test_the_units_of_the_cost_do_not_matter(scale, start):
    result = TrustRegions().run(rosenbrock(scale=scale), start)
    assert result.status is Status.CONVERGED
    assert_allclose(result.point, 1, atol=1e-7)


@pytest.mark.parametrize("offset", [1e3, 1e9, 1e15])
@pytest.mark.parametrize("start", [[-1.2, 1], [-300, 1e4], [100, -100]])
def test_a_large_constant_in_the_cost_causes_no_false_verdict(offset, start):
    result = TrustRegions().run(rosenbrock(offset=offset), start)
    assert result.status in (Status.CONVERGED, Status.STALLED)
    if offset < 1e15 or result.status is Status.CONVERGED:
        assert_allclose(result.point, 1, atol=1e-4)


@pytest.mark.parametrize(
    "hessian",
    [
        lambda x, v: 0 * v,
        lambda x, v: -rosen_hess_prod(x, v),
        lambda x, v: 1e12 * rosen_hess_prod(x, v),
        lambda x, v: 1e30 * v,
        lambda x, v: 3 * rosen_hess_prod(x, v),
        lambda x, v: rosen_hess_prod(x, v)[::-1],
    ],
)
def test_a_wrong_hessian_causes_no_false_verdict(hessian):
    result = TrustRegions(max_iterations=200).run(rosenbrock(hessian=hessian), [-1.2, 1])
    assert result.cost <= result.history["cost"][0]
    assert result.status is not Status.CONVERGED or np.allclose(result.point, 1, atol=1e-6)


def test_a_hessian_that_is_not_finite_is_reported():
    result = TrustRegions().run(rosenbrock(hessian=lambda x, v: np.nan * v), [-1.2, 1])
    assert result.status is Status.NOT_FINITE


@pytest.mark.parametrize("gradient", [np.negative, lambda x: x - 1, lambda x: 1e6 * x])
@pytest.mark.parametrize("offset", [0, 100])
def test_a_wrong_gradient_is_reported(gradient, offset):
    problem = FusedProblem(Euclidean(3), lambda x: (offset + x @ x / 2, gradient(x)))
    result = TrustRegions().run(problem, [0.5, -0.5, 0.2])
    assert result.status is Status.LINE_SEARCH_FAILED
    assert result.cost_evaluations < 200


@pytest.mark.parametrize("start", [-5.0, 1.0, 2.0])
def test_a_wrong_gradient_that_leads_downhill_to_its_own_zero_is_found_out(start):
    problem = FusedProblem(Euclidean(4), lambda x: (np.sum((x - 2) ** 2), 2 * (x - 1)))
    assert TrustRegions().run(problem, np.full(4, start)).status is Status.LINE_SEARCH_FAILED


@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
def test_steps_stay_in_the_domain(outside):
    def barrier(x):
        if x.min() <= 0:
            return outside, None
        return np.sum(100 * x - np.log(x)), 100 - 1 / x

    result = TrustRegions().run(FusedProblem(Euclidean(2), barrier), [5.0, 0.3])
    assert result.status is Status.CONVERGED
    assert_allclose(result.point, 0.01, rtol=1e-5)


def test_a_cost_that_falls_until_it_is_undefined_is_reported():
    problem = FusedProblem(Euclidean(1), lambda x: (x[0] if x[0] > 1 else np.nan, np.ones(1)))
    assert TrustRegions().run(problem, [5.0]).status is Status.NOT_FINITE


@pytest.mark.parametrize("power", [1, 2])
def test_an_unbounded_cost_is_reported(power):
    problem = FusedProblem(Euclidean(2), lambda x: (-np.sum(x**power), -power * x ** (power - 1)))
    assert TrustRegions().run(problem, [1.0, 2.0]).status is Status.UNBOUNDED


def test_it_serves_as_the_inner_solver_under_constraints():
    make = functools.partial(manifolds.AugmentedLagrangian, manifolds.Constraint(lower=0.1))
    result = make(TrustRegions()).run(rayleigh(np.arange(1.0, 7)), np.full(6, 6**-0.5))
    assert result.status is Status.CONVERGED
    assert_allclose(result.point, [np.sqrt(0.95), *[0.1] * 5], atol=1e-5)


def test_inner_iterations_can_be_limited():
    result = TrustRegions(max_inner_iterations=2, max_iterations=8).run(
        rosenbrock(20), np.zeros(20)
    )
    assert result.hessian_products <= 2 * (result.cost_evaluations - 1)


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="max_inner_iterations"):
        TrustRegions(max_inner_iterations=0)
    with pytest.raises(TypeError, match="StochasticProblem"):
        TrustRegions().run(StochasticProblem(Euclidean(2), lambda x, rng: (x @ x, 2 * x)))
