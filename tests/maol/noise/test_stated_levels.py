"""What a model says of its level is true, or it refuses; and Dask respects its reach."""

import dask.array
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import maol
from maol.noise.amplified import Amplified
from maol.noise.base import FREQUENCIES
from maol.noise.chain import NoiseChain
from maol.noise.correlated import Correlated
from maol.noise.rician import Rician

CLEAN = 50 + 150.0 * (np.hypot(*np.ogrid[-64:64, -64:64]) < 40)
WHITE = np.random.default_rng(0).normal(size=CLEAN.shape)
SMOOTH = gaussian_filter(WHITE, 0.6)
RAMP = np.linspace(6, 18, 128) * np.ones(CLEAN.shape)


def assumed(noisy, *arguments, **settings):
    return maol.denoise(noisy, *arguments, full_output=True, **settings)[1].noise


@pytest.mark.parametrize(
    ("levels", "unit_noise"),
    [(RAMP, WHITE), (np.sqrt(2 * CLEAN), WHITE), (12, SMOOTH / SMOOTH.std())],
    ids=["uneven", "photons", "correlated"],
)
def test_an_estimates_sigma_is_in_the_images_units_and_holds_after_whitening(levels, unit_noise):
    noise = levels * unit_noise
    model = maol.estimate_noise(CLEAN + noise, repeat=CLEAN - noise * (np.sqrt(2) - 1))
    assert f"sigma is about {model.sigma:.3g};" in str(model)
    assert model.sigma == pytest.approx(np.median(levels), rel=0.1)
    white = model.whiten(CLEAN + noise) - model.whiten(CLEAN)
    assert white.std() == pytest.approx(model.sigma, rel=0.12)


def test_a_map_has_its_median_as_sigma_and_no_level_where_it_is_silent():
    levels = RAMP.copy()
    levels[:20] = 0
    model = assumed(CLEAN + levels * WHITE, levels)
    assert model.sigma == pytest.approx(12)
    assert_allclose(model.levels(CLEAN), levels, rtol=0.03)
    with pytest.raises(ValueError, match="shape"):
        model.levels(CLEAN[:50])


def test_two_steps_that_both_state_the_level_do_not_multiply_it():
    model = NoiseChain((Rician(5), Correlated(np.ones((1, 1)), 5)), "magnitudes", level=5)
    assert_allclose(model.levels(CLEAN), 5)


def test_a_series_gives_the_level_of_each_volume_and_no_single_sigma():
    series = np.stack([CLEAN[:32, :40]] * 3)[:, None] + WHITE[:32, :40]
    model = assumed(series, [1, 2, 3], axes=(2, 3))
    assert_allclose(model.levels(series), np.reshape([1, 2, 3], (3, 1, 1, 1)) + 0 * series)
    with pytest.raises(TypeError, match=r"from 1 to 3.*noise\[0\].sigma"):
        model.sigma  # noqa: B018
    with pytest.raises(TypeError, match="pick one"):
        model.spectrum(0)
    with pytest.raises(ValueError, match="does not fit"):
        model.levels(series[0])
    assert assumed(series, 2, axes=(2, 3)).sigma == 2


def test_an_amplified_model_keeps_the_spectrum_and_the_doubts():
    power = 1 + np.cos(2 * np.pi * FREQUENCIES)
    model = Amplified(NoiseChain((Correlated(power),), "smooth", ("unsure",)), 2)
    assert_allclose(model.spectrum(0), power)
    assert model.doubts == ("unsure",)


class Echo(maol.NoiseModel):
    """A transform that adds to each row half of the one 80 rows before it."""

    def __init__(self, sigma=None, reach=80):
        self.sigma = sigma
        self.reach = reach

    def estimate(self, noisy):
        return Echo(10)

    def whiten(self, noisy):
        white = noisy.copy()
        white[80:] += noisy[:-80] / 2
        return white

    def unwhiten(self, denoised, noisy):
        return denoised


TALL = np.random.default_rng(1).normal(100, 10, (640, 24))


def test_dask_overlaps_by_the_reach_of_a_model_that_is_yet_to_be_estimated():
    lazy = maol.denoise(dask.array.from_array(TALL, (320, 24)), noise=Echo())
    assert_allclose(lazy.compute(), maol.denoise(TALL, noise=Echo()), atol=10)  # without it, 50


def test_an_estimate_that_reaches_further_than_was_planned_is_refused():
    lazy = maol.denoise(dask.array.from_array(TALL, (320, 24)), noise=Echo(reach=0))
    with pytest.raises(ValueError, match="reach 80"):
        lazy.compute()
