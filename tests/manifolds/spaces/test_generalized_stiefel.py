import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.stats import ortho_group

from manifolds import LBFGS, FusedProblem, GeneralizedStiefel, Status

AXES = ortho_group.rvs(8, random_state=0)


def pencil(condition):
    """A and B = AXES·diag(b)·AXESᵀ, whose generalized eigenvalues are 1 to 8."""
    b = np.geomspace(1, 1 / condition, 8)
    return AXES * (b * np.arange(1, 9)) @ AXES.T, AXES * b @ AXES.T


def lowest_pair(a, b):
    problem = FusedProblem(GeneralizedStiefel(b, 2), lambda x: (np.sum(x * (a @ x)), 2 * a @ x))
    return LBFGS(seed=0).run(problem)


@pytest.mark.parametrize("condition", [1, 1e5, 1e10])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_an_ill_conditioned_or_badly_scaled_b_does_no_harm(condition, unit):
    a, b = pencil(condition)
    result = lowest_pair(unit * a, unit * b)
    assert result.status in (Status.CONVERGED, Status.STALLED)
    assert result.cost == pytest.approx(3, abs=1e-5)
    assert_allclose(result.point.T @ (unit * b) @ result.point, np.eye(2), atol=1e-5)


def test_a_wide_spectrum_is_not_mistaken_for_convergence():
    _, b = pencil(1e10)
    result = lowest_pair(np.eye(8), b)
    minimum = 1 + 1e10 ** (1 / 7)
    assert result.status is not Status.CONVERGED or result.cost == pytest.approx(minimum, rel=1e-6)


def test_b_may_be_sparse():
    result = lowest_pair(np.eye(3), sparse.diags_array([1.0, 2.0, 4.0]))
    assert result.cost == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("b", "p", "message"),
    [
        (np.ones((2, 3)), 1, "square"),
        ([[1, 1], [0, 1]], 1, "symmetric"),
        ([[2, 1j], [1j, 2]], 1, "Hermitian"),
        ([[1, 0], [0, -1]], 1, "positive definite"),
        (np.outer([0.1, 0.3], [0.1, 0.3]), 1, "positive definite"),
        ([[np.nan]], 1, "NaN"),
        (np.eye(2), 3, "p must be at most"),
    ],
)
def test_bad_arguments_are_named(b, p, message):
    with pytest.raises(ValueError, match=message):
        GeneralizedStiefel(b, p)
