"""Solvers crossed with problems, and their directions against dense linear algebra."""

import itertools

import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Euclidean, Product, Sphere
from pymanopt.optimizers.line_search import AdaptiveLineSearcher, BackTrackingLineSearcher

from manifolds import (
    LBFGS,
    FusedProblem,
    NonmonotoneConjugateGradient,
    Status,
    ZhangHagerLineSearcher,
)
from manifolds.optimizers.beta_rules import BETA_RULES
from manifolds.points import as_point
from manifolds.vectors import leaves, map_leaves


def test_the_cases_cover_every_manifold_of_pymanopt(all_manifolds):
    assert set(pymanopt.manifolds.__all__) <= {type(each).__name__ for each in all_manifolds}


def test_single_precision_is_kept_on_every_manifold(searching, case):
    start = map_leaves(lambda a: a.astype("F" if np.iscomplexobj(a) else "f"), case.start)
    result = searching().run(case.problem, start)
    assert result.status in (Status.CONVERGED, Status.STALLED)
    assert result.cost == pytest.approx(case.minimum, rel=1e-4, abs=1e-4)
    for value in (result.point, result.state.gradient):
        assert {leaf.dtype.char for leaf in leaves(value)} <= {"f", "F"}


def test_a_first_step_that_overflows_is_shortened(searching, case):
    result = searching(initial_step=1e9).run(case.problem, case.start)
    assert result.cost == pytest.approx(case.minimum, abs=1e-6)


def test_every_solver_solves_every_problem(searching, case):
    result = searching().run(case.problem, case.start)
    assert isinstance(result, pymanopt.optimizers.optimizer.OptimizerResult)
    assert result.status is Status.CONVERGED
    assert result.cost == pytest.approx(case.minimum, abs=1e-6)
    assert result.cost == case.problem.cost(as_point(case.problem.manifold, result.point, "end"))


@pytest.mark.parametrize("rule", BETA_RULES)
@pytest.mark.parametrize("name", ["Euclidean", "Sphere"])
def test_every_beta_rule_converges(named_case, name, rule):
    problem, start, minimum = named_case(name)
    result = NonmonotoneConjugateGradient(rule).run(problem, start)
    assert (result.status, result.cost) == (Status.CONVERGED, pytest.approx(minimum, abs=1e-6))


@pytest.mark.parametrize("rule", BETA_RULES)
def test_beta_rules_match_their_definitions(quadratic, rule):
    p = np.linspace(1, 2, 30)
    problem, x0 = quadratic(preconditioner=lambda x, v: p * v)
    optimizer = NonmonotoneConjugateGradient(rule, line_searcher=lambda line: line(0.02))
    state = optimizer.start(problem, x0)
    optimizer.step(state)
    for _ in range(2):
        x, old = state.point, state.gradient
        optimizer.step(state)
        d, g = (state.point - x) / 0.02, state.gradient
        y = g - old
        hs, dy = y @ (p * g) / (y @ d), g @ (p * g) / (y @ d)
        beta = {
            "FletcherReeves": g @ (p * g) / (old @ (p * old)),
            "PolakRibiere": max(0, y @ (p * g) / (old @ (p * old))),
            "HestenesStiefel": max(0, hs),
            "DaiYuan": dy,
            "Hybrid": max(0, min(hs, dy)),
            "LiuStorey": max(0, -y @ (p * g) / (old @ d)),
            "HagerZhang": max(
                hs - 2 * (y @ (p * y)) * (g @ d) / (y @ d) ** 2, -100 / np.linalg.norm(d)
            ),
        }[rule]
        assert_allclose(state.memory["direction"], -p * g + beta * d, rtol=1e-7)


@pytest.mark.parametrize("rule", BETA_RULES)
def test_exact_searches_end_in_as_many_steps_as_dimensions(quadratic, rule):
    problem, start = quadratic(5)

    def exact(line):
        return line(-line.slope / (problem.weights @ line.direction**2))

    optimizer = NonmonotoneConjugateGradient(rule, line_searcher=exact, relative_gradient_norm=1e-6)
    result = optimizer.run(problem, 0 * start)
    assert (result.status, result.iterations) == (Status.CONVERGED, 5)


@pytest.mark.parametrize("rule", [lambda t: 1 / 0, lambda t: np.nan, lambda t: 0])
def test_an_undefined_beta_gives_steepest_descent(quadratic, rule):
    problem, start = quadratic()
    optimizer = NonmonotoneConjugateGradient(
        rule, line_searcher=lambda line: line(0.01), max_iterations=5
    )
    expected = 1 + (1 - 0.01 * problem.weights) ** 5 * (start - 1)
    assert_allclose(optimizer.run(problem, start).point, expected)


def test_an_ascent_direction_causes_a_restart(quadratic):
    def uphill(t):
        return 2 * t.inner(t.gradient, t.gradient) / t.inner(t.gradient, t.direction)

    assert NonmonotoneConjugateGradient(uphill).run(*quadratic(spread=5)).status is Status.CONVERGED


@pytest.mark.parametrize("largest_stacked", [0, 30])
@pytest.mark.parametrize("memory", [1, 3, 20])
def test_lbfgs_matches_the_dense_bfgs_update(quadratic, memory, largest_stacked, monkeypatch):
    monkeypatch.setattr("manifolds.optimizers.lbfgs.BLOCK", largest_stacked)
    p = np.linspace(1, 2, 30)
    problem, start = quadratic(preconditioner=lambda x, v: p * v)
    optimizer = LBFGS(memory, max_iterations=6, log_verbosity=2)
    result = optimizer.run(problem, start)
    steps = np.diff(result.history["point"], axis=0)
    for last, step in itertools.pairwise(steps):
        step -= (step @ (problem.weights * last)) / (last @ (problem.weights * last)) * last
    steps = steps[-memory:]
    changes = steps * problem.weights
    inverse = np.diag(p) * (steps[-1] @ changes[-1]) / (changes[-1] @ (p * changes[-1]))
    for s, y in zip(steps, changes, strict=True):
        left = np.eye(30) - np.outer(s, y) / (s @ y)
        inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y)
    assert_allclose(optimizer.direction(result.state)[0], -inverse @ result.state.gradient)


def test_lbfgs_solves_a_quadratic_in_about_as_many_steps_as_dimensions(quadratic):
    result = LBFGS(relative_gradient_norm=1e-10).run(*quadratic(8))
    assert (result.status, result.iterations <= 9) == (Status.CONVERGED, True)


def test_lbfgs_keeps_listed_pairs_and_its_direction_tangent(named_case):
    class OwnSphere(Sphere):  # an override hides it from the adapters, so it has no coordinates
        def retraction(self, point, tangent_vector):
            return super().retraction(point, tangent_vector)

    plain, start, _ = named_case("ProductWithFactors")
    manifold = Product([plain.manifold.manifolds[0], OwnSphere(6)])
    problem = FusedProblem(manifold, lambda x: (plain.cost(x), plain.euclidean_gradient(x)))
    state = LBFGS(max_iterations=5).run(problem, start).state
    assert len(state.memory["steps"]) == 5
    for vector in state.memory["steps"] + state.memory["changes"]:
        assert abs(vector[1] @ state.point[1]) < 1e-12
    state = LBFGS(max_iterations=5).run(*named_case("Sphere")[:2]).state
    assert abs(LBFGS().direction(state)[0] @ state.point) < 1e-12


def test_cg_transports_the_old_gradient_and_direction(named_case):
    problem, x, _ = named_case("Sphere")
    seen = []
    optimizer = NonmonotoneConjugateGradient(
        lambda terms: seen.append(terms) or 0,
        line_searcher=lambda line: line(0.7 / line.length),
        max_iterations=1,
    )
    y = optimizer.run(problem, x).point
    old = problem.riemannian_gradient(x)
    carried = np.cos(0.7) * old + np.sin(0.7) * np.linalg.norm(old) * x  # along its own geodesic
    assert_allclose(seen[0].change, problem.riemannian_gradient(y) - carried, atol=1e-12)
    assert_allclose(seen[0].direction, -carried, atol=1e-12)


def test_lbfgs_skips_pairs_of_negative_curvature():
    problem = FusedProblem(Euclidean(1), lambda x: (np.cos(x[0]), -np.sin(x)))
    optimizer = LBFGS(line_searcher=ZhangHagerLineSearcher(curvature=None), initial_step=1)
    state = optimizer.start(problem, [0.1])
    optimizer.step(state)
    assert not state.memory
    assert optimizer.resume(state).cost == pytest.approx(-1)


def test_lbfgs_takes_about_one_evaluation_a_step(quadratic):
    result = LBFGS(5).run(*quadratic(500))
    assert result.cost_evaluations < 1.2 * result.iterations


def test_an_exact_preconditioner_and_a_unit_step_solve_at_once(searching, quadratic):
    problem, start = quadratic(preconditioner=lambda x, v: v / problem.weights)
    result = searching(initial_step=1, relative_gradient_norm=1e-6).run(problem, start)
    assert (result.status, result.cost_evaluations) == (Status.CONVERGED, 2)


@pytest.mark.parametrize("searcher", [AdaptiveLineSearcher, BackTrackingLineSearcher])
def test_stock_line_searchers_plug_in_unchanged(searching, named_case, searcher):
    problem, start, minimum = named_case("Stiefel")
    searcher = searcher()
    before = dict(vars(searcher))
    result = searching(line_searcher=searcher).run(problem, start)
    assert result.cost == pytest.approx(minimum)
    assert result.gradient_evaluations == result.iterations + 1 < result.cost_evaluations
    assert vars(searcher) == before


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_rounding_ends_a_run_promptly_as_stalled(searching, dtype):
    rng = np.random.default_rng(0)
    matrix, target = rng.normal(size=(90, 30)).astype(dtype), rng.normal(size=90).astype(dtype)

    def least_squares(x):
        residual = matrix @ x - target
        return np.vdot(residual, residual).real / 2, matrix.conj().T @ residual

    space = pymanopt.manifolds.ComplexEuclidean if dtype is np.complex64 else Euclidean
    problem = FusedProblem(space(30), least_squares)
    optimizer = searching(relative_gradient_norm=0)
    result = optimizer.run(problem, np.zeros(30, dtype))
    assert result.status is Status.STALLED
    assert result.cost_evaluations < 150
    assert_allclose(result.point, np.linalg.lstsq(matrix, target)[0], atol=1e-3)
    assert optimizer.run(problem, result.point).status is Status.STALLED


def test_double_precision_stalls_too(searching, case):
    result = searching(relative_gradient_norm=0).run(case.problem, case.start)
    assert result.status in (Status.STALLED, Status.CONVERGED)
    assert result.cost == pytest.approx(case.minimum, abs=1e-10)
