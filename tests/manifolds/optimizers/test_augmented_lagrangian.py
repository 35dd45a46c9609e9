"""Constrained problems with known answers, and small ones against SciPy's SLSQP."""

import pickle

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt import optimizers as stock
from pymanopt.manifolds import (
    ComplexEuclidean,
    Euclidean,
    Grassmann,
    Oblique,
    Product,
    Sphere,
    Stiefel,
)

from manifolds import (
    LBFGS,
    AugmentedLagrangian,
    Constraint,
    FusedProblem,
    NonmonotoneConjugateGradient,
    Status,
    StochasticProblem,
)

TARGET = np.array([3.0, -2, 0.4, 1, -0.1])


def nearest(target=TARGET, scale=1.0):
    space = (ComplexEuclidean if np.iscomplexobj(target) else Euclidean)(len(target))
    return FusedProblem(
        space, lambda x: (scale * np.sum(abs(x - target) ** 2) / 2, scale * (x - target))
    )


def traced(manifold, cost):
    return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))


def solve(problem, constraints, start=None, **settings):
    result = AugmentedLagrangian(constraints, seed=0, **settings).run(problem, start)
    assert result.status is Status.CONVERGED
    assert result.kkt_residual == max(result.feasibility, result.gradient_norm) <= 1e-6
    assert (result.best_point is result.point, result.best_cost) == (True, result.cost)
    return result


def ball(v, _):
    return v / max(1, np.linalg.norm(v))


def shrink(v, t):
    return v * max(0, 1 - t / np.linalg.norm(v))


@pytest.mark.parametrize(
    ("constraint", "answer"),
    [
        (Constraint(lower=0, upper=2), [2, 0, 0.4, 1, 0]),
        (Constraint(l1=0.5), [2.5, -1.5, 0, 0.5, 0]),
        (Constraint(l1=0.5, lower=0), [2.5, 0, 0, 0.5, 0]),
        (Constraint(prox=ball), ball(TARGET, 1)),
        (Constraint(prox=shrink, value=np.linalg.norm), shrink(TARGET, 1)),
    ],
)
def test_the_nearest_point_is_the_proximal_map(constraint, answer):
    result = solve(nearest(), constraint)
    assert_allclose(result.point, answer, atol=1e-5)
    assert_allclose(result.multipliers[0], TARGET - answer, atol=1e-5)
    assert_array_equal(result.proximal_points[0] == 0, np.equal(answer, 0))


def test_complex_entries_shrink_towards_zero():
    target, mix = np.array([3 + 4j, 0.1j]), np.array([1j, 0.6 + 0.8j])
    result = solve(nearest(target), Constraint(lambda x: mix * x, l1=1))
    assert_allclose(result.point, [2.4 + 3.2j, 0], atol=1e-5)
    assert result.cost == pytest.approx(0.505 + 4, abs=1e-5)


@pytest.mark.parametrize(("scale", "unit"), [(1e-9, 1), (1e4, 1), (1, 1e-8), (1, 1e4)])
@pytest.mark.parametrize("start", [TARGET, 100 + TARGET])
def test_units_and_starts_do_not_matter(scale, unit, start):
    total = Constraint(lambda x: unit * anp.sum(x), lower=unit, upper=unit)
    result = solve(nearest(scale=scale), total, start)
    assert_allclose(result.point, TARGET - 0.26, atol=1e-5)
    assert result.multipliers[0] == pytest.approx(0.26 * scale / unit, rel=1e-4)


@pytest.mark.parametrize(
    "inner",
    [
        None,
        NonmonotoneConjugateGradient(),
        stock.ConjugateGradient(verbosity=0),
        stock.TrustRegions(verbosity=0),
    ],
    ids=str,
)
def test_nonnegative_pca_of_one_spike_is_its_positive_part(inner):
    problem = FusedProblem(Sphere(5), lambda x: (-((TARGET @ x) ** 2), -2 * (TARGET @ x) * TARGET))
    result = solve(problem, Constraint(lower=0), np.full(5, 5**-0.5), inner=inner)
    assert_allclose(result.point, ball(np.maximum(TARGET, 0), 1), atol=1e-5)


def test_sparse_pca_meets_the_optimality_conditions():
    data = np.random.default_rng(0).normal(size=(40, 15))
    a = data.T @ data / 40
    result = solve(traced(Stiefel(15, 2), lambda x: -anp.sum(x * (a @ x))), Constraint(l1=0.3))
    x, y, z = result.point, result.multipliers[0], result.proximal_points[0]
    assert np.linalg.norm(Stiefel(15, 2).projection(x, y - 2 * a @ x)) < 1e-6
    assert_allclose(y[z != 0], 0.3 * np.sign(x[z != 0]))
    assert np.abs(y).max() <= 0.3 + 1e-12
    assert np.sum(z == 0) > 8


def test_hock_and_schittkowskis_problem_71():
    problem = traced(Euclidean(4), lambda x: x[0] * x[3] * anp.sum(x[:3]) + x[2])
    constraints = [
        Constraint(anp.prod, lower=25),
        Constraint(lambda x: x @ x, lower=40, upper=40, adjoint=lambda x, y: 2 * y * x),
        Constraint(lower=1, upper=5),
    ]
    assert solve(problem, constraints, [1, 5, 5, 1]).cost == pytest.approx(17.0140173, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_slsqp_on_a_product(seed):
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=(3, 7))

    def cost(v):
        return 5 * v[0] + a @ v + anp.sum(anp.cosh(v[3:] - 1))

    def slack(v):
        return anp.array([1 - b @ v / 3, 1.5 - v[3:] @ v[3:]])

    result = solve(
        traced(Product([Sphere(3), Euclidean(4)]), lambda *x: cost(anp.concatenate(x))),
        [
            Constraint(lambda x: slack(anp.concatenate(x)), lower=0),
            Constraint(lambda x: c[3:] @ x[1] - x[0][1], lower=0, upper=0),
        ],
    )
    expected = scipy.optimize.minimize(
        cost,
        -np.eye(7)[0],
        method="SLSQP",
        tol=1e-13,
        constraints=[
            {"type": "ineq", "fun": slack},
            {"type": "eq", "fun": lambda v: [c[3:] @ v[3:] - v[1], v[:3] @ v[:3] - 1]},
        ],
    )
    assert_allclose(np.concatenate(result.point), expected.x, atol=1e-5)


def test_a_steep_start():
    problem = traced(Euclidean(5), lambda x: anp.sum(anp.cosh(x - TARGET)))
    total = Constraint(anp.sum, lower=1, upper=1)
    assert_allclose(solve(problem, total, 30 + TARGET).point, TARGET - 0.26, atol=1e-5)


def test_a_start_where_the_constraint_is_flat():
    result = solve(nearest(), Constraint(lambda x: x @ x, upper=1), np.full(5, 1e-9))
    assert_allclose(result.point, ball(TARGET, 1), atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [Sphere, Oblique, Stiefel, Grassmann])
def test_the_scales_are_probed_along_a_true_tangent_whatever_the_seed(kind, seed):
    """A direction drawn like the start has no tangent part: it is 0/0, or a rounding error."""
    visited = []

    def cost_and_gradient(x):
        visited.append(x)
        return np.sum(x), np.ones_like(x)

    solver = AugmentedLagrangian(Constraint(lower=0), seed=seed, max_cost_evaluations=2)
    for rows in range(3, 33):
        visited.clear()
        solver.run(FusedProblem(kind(rows, 1), cost_and_gradient))
        start, probe = visited
        assert np.linalg.norm(probe - start) == pytest.approx(0.01, rel=1e-4)
        assert np.vdot(probe - start, start) == pytest.approx(-(0.01**2) / 2, rel=1e-3)


def test_a_component_without_tangent_vectors():
    problem = traced(Product([Sphere(1), Euclidean(5)]), lambda _, x: anp.sum((x - TARGET) ** 2))
    result = solve(problem, Constraint(lambda x: x[1], lower=0))
    assert_allclose(result.point[1], np.maximum(TARGET, 0), atol=1e-5)


def test_a_cost_that_only_the_constraints_bound():
    problem = traced(Euclidean(2), lambda x: -anp.sum(x**4))
    assert_allclose(solve(problem, Constraint(lower=0, upper=3), [1, 1]).point, 3, atol=1e-5)


def test_each_failure_has_its_status():
    def status(problem, *constraints, start=None):
        return AugmentedLagrangian(constraints, seed=0).run(problem, start).status

    assert status(nearest(), Constraint(lower=1), Constraint(upper=0)) is Status.INFEASIBLE
    assert status(traced(Sphere(3), lambda x: x[0]), Constraint(lower=0.9)) is Status.INFEASIBLE
    assert (
        status(traced(Euclidean(2), lambda x: anp.sum(x)), Constraint(upper=0)) is Status.UNBOUNDED
    )
    wrong = Constraint(lambda x: x, lower=0, adjoint=lambda x, y: -y)
    assert status(nearest(), wrong) is Status.LINE_SEARCH_FAILED
    single = np.ones(5, np.float32)
    assert status(nearest(100 * TARGET), Constraint(l1=7.1), start=single) is Status.STALLED


@pytest.mark.parametrize("limit", [1, 2, 3, 11, 20])
@pytest.mark.parametrize("constraint", [Constraint(l1=5), Constraint(lambda x: x @ x, upper=25)])
def test_counts_are_true_and_the_limit_holds(quadratic, constraint, limit):
    problem, start = quadratic()
    result = AugmentedLagrangian(constraint, max_cost_evaluations=limit).run(problem, start)
    assert (result.status, result.cost_evaluations) == (Status.MAX_COST_EVALUATIONS, limit)
    assert len(problem.calls) == limit


def test_a_saved_run_resumes_exactly_and_its_result_pickles(tmp_path):
    def optimizer(steps):
        return AugmentedLagrangian(Constraint(l1=0.5), max_iterations=steps, seed=0)

    optimizer(2).run(nearest()).state.save(tmp_path / "run")
    resumed = optimizer(4).resume(optimizer(4).load(tmp_path / "run", nearest()))
    whole = pickle.loads(pickle.dumps(optimizer(4).run(nearest())))
    assert_array_equal([resumed.point, *resumed.multipliers], [whole.point, *whole.multipliers])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "needs either prox"),
        ({"lower": 1, "upper": 0}, "lower must not exceed"),
        ({"lower": np.zeros((2, 5))}, "shape"),
        ({"lower": np.zeros(3)}, "shape"),
        ({"prox": shrink}, "value="),
        ({"l1": -1}, "l1"),
        ({"function": lambda x: x * np.nan, "lower": 0}, "not finite"),
        ({"function": lambda x: float(x[0]), "lower": 0}, "autograd.numpy"),
        ({"function": lambda x: 1j * x, "lower": 0}, "real values"),
    ],
)
def test_bad_constraints_are_named(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        AugmentedLagrangian(Constraint(**settings)).run(nearest(), TARGET)


def test_misuse_is_named():
    with pytest.raises(TypeError, match="constraints must be"):
        AugmentedLagrangian([np.sum])
    with pytest.raises(TypeError, match="inner must be"):
        AugmentedLagrangian(Constraint(l1=1), LBFGS)
    with pytest.raises(TypeError, match="StochasticProblem"):
        AugmentedLagrangian(Constraint(l1=1)).run(StochasticProblem(Euclidean(1), max))
