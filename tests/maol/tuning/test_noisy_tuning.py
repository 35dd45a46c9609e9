"""`tune(noisy=True)` and `denoise(adapt=True)`."""

import dask.array
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import maol
from maol.metrics import psnr
from maol.prior import default_prior
from maol.tuning import adapting
from maol.tuning.descent import Descent
from maol.tuning.excerpts import Excerpt
from maol.tuning.noisy import NoisyImages


def streaks(seed, shape=(64, 64)):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), (6, 0.5))
    return 128 + 30 * field / field.std()


def noisy(clean, seed=9):
    return np.random.default_rng(seed).normal(clean, 15)


def sample(image):
    return NoisyImages([Excerpt(image, np.ones(image.shape, bool))], 0)


@pytest.fixture(autouse=True)
def few_steps(monkeypatch):
    monkeypatch.setattr(adapting, "_ADAPTING_ITERATIONS", {2: 20})


def test_an_example_has_noise_of_level_one_and_a_target_whose_noise_is_independent():
    images, rng = sample(np.random.default_rng(1).normal(size=(192, 192))), np.random.default_rng(2)
    targets, inputs = np.transpose([images.example(rng) for _ in range(20)], (1, 0, 2, 3))
    assert inputs.std() == pytest.approx(1, abs=0.015)
    assert abs(np.nanmean(targets * inputs)) < 0.03


def test_held_out_voxels_are_never_a_target():
    images = sample(np.random.default_rng(1).normal(size=(64, 64)))
    assert images.excerpts[0].held_out.mean() == 0.25
    assert_array_equal(
        np.isnan(images.example(np.random.default_rng(0))[0]), images.excerpts[0].held_out
    )


def test_the_trial_estimates_the_true_error_without_the_clean_image():
    clean = streaks(0, (192, 192)) / 15
    images = sample(data := np.random.default_rng(1).normal(clean))
    priors = [maol.Prior(t.scaled(1, w) for t in default_prior(2).terms) for w in (0.2, 1)]
    held = images.excerpts[0].held_out
    errors = [np.mean((maol.denoise(data, 1, prior) - clean)[held] ** 2) for prior in priors]
    assert_allclose(images.errors(*priors), errors, atol=0.03)


def test_a_prior_tuned_on_noisy_images_serves_the_rest_of_a_study(tmp_path):
    images = [noisy(streaks(0)), 100 * noisy(streaks(1), 8)]
    maol.tune(images, noisy=True, sigmas=[15, 1500], iterations=30, step_size=0.1).save(
        tmp_path / "prior.npz"
    )
    clean, tuned = streaks(2), maol.load(tmp_path / "prior.npz")
    before, after = (psnr(clean, maol.denoise(noisy(clean, 7), 15, p)) for p in (None, tuned))
    assert after > before + 0.5


def test_a_prior_that_loses_its_trial_is_not_kept(monkeypatch):
    weak = maol.Prior(term.scaled(1, 0.2) for term in default_prior(2).terms)
    monkeypatch.setattr(Descent, "run", lambda *_, **__: weak)
    data = noisy(streaks(0))
    with pytest.warns(RuntimeWarning, match="did not beat its start"):
        assert maol.tune(data, noisy=True, sigmas=[15]).settings == default_prior(2).settings
    assert_array_equal(maol.denoise(data, 15, adapt=True), maol.denoise(data, 15))


@pytest.mark.parametrize("kind", ["plain", "turned", "complex", "gaps", "dask"])
def test_adapting_gains(kind):
    clean, settings, steps = streaks(0), {}, []
    data = noisy(clean)
    if kind == "turned":
        settings = {"axes": (1, 0)}
    elif kind == "complex":
        clean, data = clean + 1j * streaks(1), data + 1j * noisy(streaks(1), 8)
    elif kind == "gaps":
        data[5:9, 7], settings = np.nan, {"mask": np.indices(clean.shape)[0] < 56}
    given = dask.array.from_array(data, 32) if kind == "dask" else data
    progress = None if kind == "dask" else lambda *step: steps.append(step)
    result = np.asarray(maol.denoise(given, 15, adapt=True, progress=progress, **settings))
    before, after = (
        np.nanmean(abs(x - clean)[:56] ** 2) for x in (maol.denoise(data, 15, **settings), result)
    )
    assert after < 0.93 * before
    assert kind == "dask" or (steps == sorted(steps) and steps[-1][0] == steps[-1][1])


def test_adapting_gains_on_the_components_of_a_series():
    clean = np.dstack([streaks(0), streaks(1)]) @ [[1, 0.5, 0.2, 0, 0.3], [0, 0.3, 0.5, 0.6, 0.1]]
    before, after = (
        psnr(clean, maol.denoise(noisy(clean), 15, axes=(0, 1), joint=True, adapt=adapt))
        for adapt in (False, True)
    )
    assert after > before + 0.3


@pytest.mark.parametrize("image", [np.ones((40, 40)), noisy(np.ones((9, 9)))])
def test_with_nothing_to_learn_from_adapting_changes_nothing(image):
    assert_array_equal(maol.denoise(image, 15, adapt=True), maol.denoise(image, 15))


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"noisy": True, "sigmas": [1, 2]}, "one for each"), ({"noise": "rician"}, "noisy=True")],
)
def test_bad_input_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        maol.tune(streaks(0), **settings)
