import subprocess
import sys

import numpy as np
import pymanopt
import pytest
from matplotlib.figure import Figure
from pymanopt import manifolds as stock

from manifolds import (
    LBFGS,
    FusedProblem,
    TransposedOblique,
    check_gradient,
    check_hessian,
    check_manifold,
    check_retraction,
)

SPHERE = stock.Sphere(5)
TWIST = np.triu(np.ones((5, 5)), 1) - np.tril(np.ones((5, 5)), -1)


def quartic(manifold=SPHERE, gradient=4.0, hessian=12.0, twist=0.0):
    return FusedProblem(
        manifold,
        lambda x: (np.sum(x**4), gradient * x**3),
        lambda x, v: hessian * x**2 * v + twist * v @ TWIST,
    )


def test_autograd_gradients_and_stock_retractions_pass(case):
    verdict = check_gradient(case.problem)
    assert verdict.passed, str(verdict)
    assert verdict.error < 1e-7
    assert verdict.slope == pytest.approx(2, abs=0.2)
    is_misprojected = isinstance(case.problem.manifold, pymanopt.manifolds.UnitaryGroup)
    expected = ["retraction stays on the manifold"] if is_misprojected else []
    assert check_retraction(case.problem.manifold).failures == expected


@pytest.mark.parametrize("name", ["Euclidean", "Symmetric", "Stiefel", "ComplexCircle", "Product"])
def test_autograd_hessians_pass(named_case, name):
    verdict = check_hessian(named_case(name).problem)
    assert verdict.passed, str(verdict)


@pytest.mark.parametrize("factor", [-1, 0, 2, 1.001, np.nan])
@pytest.mark.parametrize("manifold", [SPHERE, stock.Euclidean(5)], ids=str)
def test_wrong_gradients_fail(manifold, factor):
    verdict = check_gradient(quartic(manifold, gradient=4 * factor))
    assert not verdict
    assert "FAILED gradient matches the cost" in str(verdict)
    assert np.isnan(factor) or verdict.slope == pytest.approx(1, abs=0.1)


def test_a_gradient_that_was_not_projected_fails():
    decorate = pymanopt.function.numpy(SPHERE)
    problem = pymanopt.Problem(
        SPHERE, decorate(lambda x: np.sum(x**4)), riemannian_gradient=decorate(lambda x: 4 * x**3)
    )
    assert "gradient is tangent" in check_gradient(problem).failures


def test_hessians_are_told_right_from_wrong():
    right, wrong = check_hessian(quartic()), check_hessian(quartic(hessian=12.1))
    assert (right.passed, right.slope) == (True, pytest.approx(3, abs=0.2))
    assert (wrong.passed, wrong.slope) == (False, pytest.approx(2, abs=0.2))
    assert check_hessian(quartic(twist=0.1)).failures == ["Hessian is symmetric"]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("manifold", [TransposedOblique(6, 5), stock.Euclidean(20_000)], ids=str)
def test_a_single_precision_term_neither_fails_nor_hides_an_error(manifold, seed):
    def problem(factor):
        def cost_and_gradient(x):
            single = x.astype(np.float32)
            cost = float(np.sum(np.log1p(100 * single**2))) + np.sum(x**3) / 10
            return cost, factor * 200 * single / (1 + 100 * single**2) + 0.3 * x**2

        return FusedProblem(manifold, cost_and_gradient)

    assert check_gradient(problem(1), seed=seed).passed
    assert not check_gradient(problem(1.05), seed=seed).passed


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_the_verdict_does_not_depend_on_units(scale):
    point, space = scale * np.arange(1.0, 6), stock.Euclidean(5)
    assert check_gradient(quartic(space), point).passed
    assert not check_gradient(quartic(space, gradient=4.01), point).passed


def test_exact_models_pass():
    linear = FusedProblem(stock.Euclidean(3), lambda x: (x.sum(), np.ones(3)), lambda x, v: 0 * v)
    assert check_gradient(linear).passed
    assert check_hessian(linear).passed


def test_a_given_direction_is_used():
    problem = FusedProblem(stock.Euclidean(2), lambda x: (x @ x, [2, 3] * x))
    assert check_gradient(problem, [1, 1], np.array([1, 0])).passed
    assert not check_gradient(problem, [1, 1], np.array([0, 1])).passed


def test_bad_arguments_are_named():
    x = np.eye(5)[0]
    with pytest.raises(ValueError, match="point is not on the manifold"):
        check_gradient(quartic(), 2 * x)
    with pytest.raises(ValueError, match="tangent_vector must be nonzero and tangent"):
        check_gradient(quartic(), x, x)
    with pytest.raises(ValueError, match="not finite"):
        check_gradient(FusedProblem(SPHERE, lambda x: (np.inf, None)))
    with pytest.raises(TypeError, match="manifold must be"):
        check_retraction(quartic())
    with pytest.raises(TypeError, match="problem must be"):
        check_gradient(SPHERE)


@pytest.mark.parametrize(
    ("retraction", "failure"),
    [
        (lambda self, x, v: self._normalize(x + 2 * v), "retraction has the right velocity"),
        (lambda self, x, v: self._normalize(x + v + 0.01), "retraction starts at the point"),
        (lambda self, x, v: x + v, "retraction stays on the manifold"),
    ],
)
def test_wrong_retractions_fail(retraction, failure):
    broken = type("Broken", (stock.Sphere,), {"retraction": retraction})(5)
    assert failure in check_retraction(broken).failures


def test_verdicts_plot():
    verdict = check_gradient(quartic())
    assert verdict.plot(Figure().subplots()).lines[0].get_ydata()[0] == verdict.remainders[0]
    verdict = check_manifold(SPHERE, samples=1)
    assert len(verdict.plot(Figure().subplots()).lines[0].get_xdata()) == len(verdict.findings)


def test_the_package_imports_neither_matplotlib_nor_maol():
    code = (
        "import sys, manifolds\n"
        "assert manifolds.check_manifold(manifolds.TransposedOblique(2, 3))\n"
        "assert not {'matplotlib', 'maol'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("size", [3, 8, 21])
def test_a_point_drawn_with_the_checks_own_seed_passes(size):
    weights = np.arange(1.0, size + 1)
    problem = FusedProblem(stock.Sphere(size), lambda x: (weights @ x**2, 2 * weights * x))
    point = LBFGS(seed=0).start(problem).point
    assert check_gradient(problem, point).passed
    assert check_retraction(problem.manifold, point).passed
