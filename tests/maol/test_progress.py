"""What a progress callback returns must never steer a run; tqdm's `update` returns True."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import maol

X, Y = np.ogrid[-1:1:32j, -1:1:32j]
CLEAN = 100.0 * (X**2 + Y**2 < 0.5) + 20 * np.sin(9 * X)
SERIES = np.random.default_rng(0).normal(CLEAN[..., None] * np.linspace(1, 2, 4), 5)
PHI = maol.FourierSampling(maol.radial_mask(CLEAN.shape, 0.4), real=True)


def tuned(**arguments):
    return maol.tune(CLEAN, iterations=4, **arguments).terms[0].weights


def learned(**arguments):
    patches = maol.sample_patches(CLEAN, (3, 3), 200)
    return maol.learn(patches, (4, 4), **arguments).operator.factors


CALLS = {
    "tune": tuned,
    "learn": learned,
    "denoise": lambda **more: maol.denoise(SERIES[..., 0], 5, **more),
    "joint": lambda **more: maol.denoise(SERIES, 5, axes=(0, 1), joint=True, **more),
    "reconstruct": lambda **more: maol.reconstruct(PHI.forward(SERIES[..., 0]), PHI, **more),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_callback_that_returns_true_changes_nothing(name):
    seen = []

    def progress(done, total):
        seen.append(done / total)
        return True

    assert_array_equal(CALLS[name](progress=progress), CALLS[name]())
    assert seen[-1] == 1
