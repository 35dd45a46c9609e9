"""Claimed derivatives are told right from wrong, on curves whose derivatives are known."""

import numpy as np
import pytest

from manifolds.differences import check_derivative


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("right", "wrong"),
    [([2.0], [2.1]), ([2.0, 4.0], [2.0, 4.2])],
    ids=["first", "second"],
)
def test_an_error_of_five_percent_fails_in_either_precision(dtype, right, wrong):
    def curve(t):
        return float(dtype(np.exp(2 * t)))

    assert check_derivative("claim", curve, right).passed
    assert not check_derivative("claim", curve, wrong).passed


def test_a_vanishing_derivative_passes_only_as_zero():
    assert check_derivative("claim", np.cos, [0.0]).passed
    assert not check_derivative("claim", np.cos, [1e-3]).passed


def test_steps_that_leave_the_domain_are_passed_over():
    verdict = check_derivative("claim", lambda t: np.log(0.01 + t), [100.0])
    assert verdict.passed
    assert verdict.slope == pytest.approx(2, abs=0.1)


def test_a_curve_too_noisy_to_judge_by_fails():
    rng = np.random.default_rng(0)
    assert not check_derivative("claim", lambda t: t + rng.normal(), [1.0]).passed
