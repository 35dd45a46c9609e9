"""Least-squares problems as ordinary ones, and their Jacobians against dense matrices."""

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from pymanopt.manifolds import ComplexEuclidean, Euclidean, Product, Sphere
from pymanopt.optimizers import ConjugateGradient
from scipy.sparse.linalg import aslinearoperator

import manifolds
from manifolds import LeastSquaresProblem

rng = np.random.default_rng(0)
REAL = rng.normal(size=(12, 6))
COMPLEX = REAL + 1j * rng.normal(size=(12, 6))
TARGET = rng.normal(size=12)
FORMS = {"autograd": None, "dense": np.asarray, "sparse": scipy.sparse.coo_matrix}
FORMS["products"] = aslinearoperator


def linear(form, matrix, space):
    jacobian = None if form == "autograd" else lambda x: FORMS[form](matrix)
    return LeastSquaresProblem(space, lambda x: matrix @ anp.ravel(x) - TARGET, jacobian)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("matrix", "space"),
    [(REAL, Euclidean(2, 3)), (COMPLEX, Euclidean(2, 3)), (COMPLEX, ComplexEuclidean(2, 3))],
)
def test_every_form_of_jacobian_gives_the_same_products(form, matrix, space):
    problem = linear(form, matrix, space)
    with manifolds.seeded(0):
        point, change = space.random_point(), space.random_point().ravel()
    assert problem.cost(point) == pytest.approx(
        np.sum(abs(matrix @ point.ravel() - TARGET) ** 2) / 2
    )
    assert_allclose(problem.linearize(point).forward(change), matrix @ change)
    assert manifolds.check_gradient(problem, seed=0).passed


@pytest.mark.parametrize(
    "solver",
    [manifolds.LBFGS(), manifolds.TrustRegions(), ConjugateGradient(verbosity=0)],
    ids=str,
)
@pytest.mark.parametrize("form", ["autograd", "sparse"])
def test_other_solvers_take_it(solver, form):
    result = solver.run(linear(form, REAL, Euclidean(6)), initial_point=np.zeros(6))
    assert_allclose(result.point, np.linalg.lstsq(REAL, TARGET)[0], atol=1e-5)


def test_a_jacobian_spans_the_components_of_a_product():
    space = Product([Sphere(2), Euclidean(2, 2)])

    def residuals(point):
        return REAL[:, :2] @ point[0] + REAL[:, 2:] @ point[1].ravel()

    assert manifolds.check_gradient(LeastSquaresProblem(space, residuals, lambda x: REAL)).passed
    assert not manifolds.check_gradient(
        LeastSquaresProblem(space, residuals, lambda x: REAL[:, ::-1])
    ).passed


@pytest.mark.parametrize(
    ("residuals", "jacobian", "error", "message"),
    [
        (1.0, None, TypeError, "residuals must be a function"),
        (lambda x: x, REAL, TypeError, "jacobian must be a function"),
        (lambda x: REAL @ x, lambda x: REAL.T, ValueError, r"\(6, 12\), not \(12, 6\)"),
        (lambda x: np.array([x[0], x[1]]), None, TypeError, "autograd.numpy"),
        (lambda x: [x[0], x[1]], None, TypeError, "autograd.numpy"),
        (lambda x: np.array([float(x[0])]), None, TypeError, "autograd.numpy"),
        (lambda x: x[:0], None, ValueError, "empty"),
        (lambda x: None, lambda x: REAL, TypeError, "array of numbers"),
    ],
)
def test_bad_functions_are_refused(residuals, jacobian, error, message):
    with pytest.raises(error, match=message):
        LeastSquaresProblem(Euclidean(6), residuals, jacobian).cost(np.ones(6))
