import numpy as np
import pytest
from scipy.stats import rice

from maol.noise.rician import stabilize, unbiased_inverse, variance_at


@pytest.mark.parametrize("signal", [0.3, 1, 2.5, 7, 19.9, 20.1, 100])
def test_the_inverse_is_unbiased_and_the_variance_near_one(signal):
    limits = {"lb": max(signal - 9, 0), "ub": signal + 9}
    mean = rice(signal).expect(stabilize, **limits)
    variance = rice(signal).expect(lambda z: (stabilize(z) - mean) ** 2, **limits)
    assert unbiased_inverse(np.array(mean)) == pytest.approx(signal, abs=1e-3)
    assert np.sqrt(variance) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("signal", [0, 0.5, 2, 10])
def test_variance_matches_scipy(signal):
    assert variance_at(rice(signal).mean()) == pytest.approx(rice(signal).var(), abs=1e-3)


def test_values_below_pure_noise_become_zero():
    assert not unbiased_inverse(stabilize(np.array([0, 0.5]))).any()
