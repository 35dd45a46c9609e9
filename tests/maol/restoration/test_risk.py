import numpy as np
import pytest

from maol.restoration.risk import random_signs, stein_errors


@pytest.mark.parametrize("kind", [np.float32, np.complex64])
def test_the_estimate_is_the_true_error_of_a_nonlinear_filter(kind):
    rng = np.random.default_rng(0)
    clean = (3 * np.sin(np.arange(200_000) / 5)).astype(kind)
    noisy = clean + rng.standard_normal(clean.view(np.float32).shape, np.float32).view(kind)

    def denoise(y):
        smooth = (np.roll(y, 1) + y + np.roll(y, -1)) / 3
        return smooth * np.tanh(abs(smooth))

    estimate = stein_errors(denoise, noisy, random_signs(noisy, rng)).mean()
    assert estimate == pytest.approx(np.mean(abs(denoise(noisy) - clean) ** 2), abs=0.02)
