"""The default problems of `compare`."""

import numpy as np
import pytest

import manifolds
from manifolds import STANDARD_PROBLEMS


@pytest.mark.parametrize("name", STANDARD_PROBLEMS)
def test_the_standard_problems_have_exact_derivatives(name):
    problem, start = STANDARD_PROBLEMS[name](np.random.default_rng(0))
    assert manifolds.check_gradient(problem, start).passed
    assert manifolds.check_hessian(problem, start).passed
