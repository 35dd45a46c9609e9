"""`denoise(joint=True)`: a series in the basis that is learned along it."""

import tracemalloc

import dask.array
import numpy as np
import pytest
import skimage.data
from dask.callbacks import Callback
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import maol
from maol.layout import Layout
from maol.series.rare import spare_rare_signals
from maol.tasks.noise_argument import as_series_noise

PLANE = {"axes": (0, 1)}


def blobs(seed, shape=(48, 48)):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2)
    return 1.0 * (field > 0) + 0.3 * field / field.std()


def decays(count=16, shape=(48, 48)):
    """Three tissues whose signals fall at different rates."""
    rates = np.exp(-np.outer([0.1, 1, 3], np.linspace(0, 1, count)))
    return 60 + 50 * np.stack([blobs(seed, shape) for seed in range(3)], -1) @ rates


def noisy(clean, sigma=8.0, seed=0):
    return clean + sigma * np.random.default_rng(seed).normal(size=clean.shape)


def error(result, clean):
    return np.sqrt(np.nanmean(abs(result - clean) ** 2))


CLEAN = decays()
NOISY = noisy(CLEAN)


@pytest.mark.parametrize("sigma", [8, None])
def test_a_series_gains_on_one_by_one(sigma):
    before, steps = NOISY.copy(), []
    result, report = maol.denoise(
        NOISY, sigma, joint=True, full_output=True, progress=lambda *s: steps.append(s), **PLANE
    )
    assert error(result, CLEAN) < 0.6 * error(maol.denoise(NOISY, 8, **PLANE), CLEAN)
    assert report.residual == pytest.approx(error(result, NOISY), rel=0.05)
    assert report.expected == pytest.approx(8, rel=0.05)
    assert steps == sorted(steps)
    assert steps[-1][0] == steps[-1][1]
    assert_array_equal(NOISY, before)


def found(data, **settings):
    return maol.denoise(data, joint=True, full_output=True, **PLANE, **settings)


def test_the_series_shows_its_noise_where_no_area_is_flat():
    clean = decays(10, (96, 96)) + 40 * np.random.default_rng(5).normal(size=(96, 96, 1))
    noise = gaussian_filter(noisy(0 * clean), (0.7, 0.7, 0)) * np.linspace(1, 3, 96)[:, None]
    result, report = found(clean + noise)
    assert "correlated" in str(report.noise)
    assert "in space" in str(report.noise)
    assert error(result, clean) < 0.65 * noise.std()


def test_the_level_is_right_although_the_signal_takes_up_much_of_a_short_series():
    rates = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 4)))[0].T
    clean = 100 * np.stack([blobs(seed, (64, 64)) for seed in range(4)], -1) @ rates
    layout = Layout(clean.shape, (0, 1))
    model = as_series_noise("gaussian", None, noisy(clean), None, layout, (0, 1))
    levels = [model.part(clean.shape, index).sigma for index in layout.volumes()]
    assert np.median(levels) == pytest.approx(8, rel=0.05)


def test_each_volume_gets_its_own_level():
    sigmas = np.geomspace(30, 3, 16)
    report = found(noisy(decays(shape=(96, 96)), sigmas))[1]
    assert_allclose([model.sigma for model in report.noise], sigmas, rtol=0.1)


def test_detail_that_one_volume_alone_shows_is_not_taken_for_its_noise():
    clean = decays(shape=(96, 96))
    clean[..., 0] += gaussian_filter(noisy(clean[..., 0] * 0, 100, seed=4), 0.7)
    result, report = found(data := noisy(clean))
    assert report.noise.part(clean.shape, (slice(96), slice(96), 0)).sigma < 9
    assert error(result[..., 0], clean[..., 0]) < error(data[..., 0], clean[..., 0])


def test_a_moving_scene_is_not_taken_for_noise():
    scene = 60 * blobs(0, (96, 160))
    clean = np.stack([scene[:, 2 * t : 96 + 2 * t] for t in range(10)], -1)
    data = noisy(clean)
    assert error(found(data)[0], clean) < 1.01 * error(maol.denoise(data, **PLANE), clean)


def test_the_series_axes_may_lie_anywhere_and_be_several():
    expected = maol.denoise(NOISY, 8, joint=True, **PLANE)
    moved = NOISY.reshape(48, 48, 4, 1, 4).transpose(2, 0, 3, 1, 4)
    result = maol.denoise(moved, 8, joint=True, axes=(1, 3))
    assert_allclose(result.transpose(1, 3, 0, 2, 4).reshape(NOISY.shape), expected, atol=1e-6)


def test_volumes_may_differ_in_scale_and_offset():
    scales = np.geomspace(1e-3, 1e3, 16)
    result = maol.denoise((NOISY + 1000) * scales, 8 * scales, joint=True, **PLANE) / scales
    assert_allclose(result - 1000, maol.denoise(NOISY, 8, joint=True, **PLANE), atol=0.1)


@pytest.mark.parametrize("sigma", [8, None])
def test_complex_series_get_a_complex_factor(sigma):
    clean = CLEAN * np.exp(1j * np.arange(16))
    data = (noisy(clean) + 1j * noisy(0 * CLEAN, seed=1)).astype(np.complex64)
    result = maol.denoise(data, sigma, joint=True, **PLANE)
    assert result.dtype == np.complex64
    assert error(result, clean) < 0.6 * error(maol.denoise(data, 8, **PLANE), clean)


@pytest.mark.parametrize("sigma", [8, None])
def test_rician_bias_is_removed_where_the_signal_is_weak(sigma):
    clean = (CLEAN - CLEAN.min()) * np.geomspace(1, 0.1, 16)
    data = np.hypot(noisy(clean), noisy(0 * clean, seed=1))
    result = maol.denoise(data, sigma, noise="rician", joint=True, **PLANE)
    assert np.mean((data - clean)[..., -3:]) > 2.5
    assert abs(np.mean((result - clean)[..., -3:])) < 0.4


@pytest.mark.parametrize("sigma", [8, None])
def test_unrelated_images_come_out_as_they_do_one_by_one(sigma):
    data = noisy(60 * np.stack([blobs(seed) for seed in range(8)], -1))
    result = maol.denoise(data, sigma, joint=True, **PLANE)
    assert_array_equal(result, maol.denoise(data, sigma, **PLANE))


def test_a_colour_picture_with_little_detail_gains_too():
    clean = skimage.data.retina()[500:700, 500:700] * 1.0
    joint, alone = (maol.denoise(noisy(clean, 20), 20, joint=j, **PLANE) for j in (True, False))
    assert error(joint, clean) < 0.98 * error(alone, clean)


def test_an_unrelated_image_loses_nothing_among_related_ones():
    clean = np.dstack([decays(shape=(96, 96)), 50 * blobs(9, (96, 96))])
    joint, alone = (maol.denoise(noisy(clean), 8, joint=j, **PLANE) for j in (True, False))
    assert error(joint[..., -1], clean[..., -1]) < 1.02 * error(alone[..., -1], clean[..., -1])


@pytest.mark.parametrize(
    ("side", "size", "course"),
    [
        (4, 1.3, np.arange(30) // 3 % 2 - 0.5),
        (5, 4, np.arange(30) // 3 % 2 - 0.5),
        (4, 2, np.arange(30) == 11),
        (8, 4, np.arange(30) == 11),
        (1, 8, np.arange(30) == 0),
    ],
    ids=["faint activation", "activation", "event", "lesion", "one voxel"],
)
def test_rare_signals_are_kept(side, size, course):
    still = noisy(np.repeat(80 * blobs(0, (96, 96))[..., None], 30, -1))
    signal = np.zeros_like(still)
    signal[40 : 40 + side, :side] = 8 * size * course
    without, with_it = (maol.denoise(x, 8, joint=True, **PLANE) for x in (still, still + signal))
    assert np.vdot(with_it - without, signal) / np.vdot(signal, signal) > 0.8


def test_a_rare_signal_is_kept_with_its_phases():
    signal = np.zeros((12, 32, 32), complex)
    signal[:, 10:14, 10:14] = 2 * np.exp(1j * np.arange(12))[:, None, None]
    noise = np.random.default_rng(0).normal(size=(12, 32, 64)).view(complex)
    removed = signal + noise
    spare_rare_signals(removed, np.ones((32, 32), bool))
    assert np.linalg.norm(removed - noise) < 0.4 * np.linalg.norm(signal)


@pytest.mark.parametrize(("level", "kind"), [(1, float), (1, complex), (1.5, float)])
def test_pure_noise_is_hardly_ever_taken_for_a_rare_signal(level, kind):
    noise = level * np.random.default_rng(0).normal(size=(10, 64, 128)).view(kind)
    removed = noise.copy()
    spare_rare_signals(removed, np.ones(noise.shape[1:], bool))
    assert np.mean(abs(removed - noise) ** 2) < 1e-3


@pytest.mark.parametrize("sigma", [8, None])
def test_gaps_padding_and_a_mask_spoil_nothing(sigma):
    clean = decays(shape=(80, 80))
    data, mask = noisy(clean), np.ones((80, 80), bool)
    data[5, 5], data[20:24, 20:24, 3], data[..., 7], mask[70:] = np.nan, np.nan, 0, False
    data[:18, 60:] = -1000
    result = maol.denoise(data, sigma, joint=True, mask=mask, **PLANE)
    assert_array_equal(np.isnan(result), np.isnan(data))
    untouched = (data == 0) | (data == -1000) | ~mask[..., None]
    assert_array_equal(result[untouched], data[untouched])
    whole = error(maol.denoise(noisy(clean), 8, joint=True, **PLANE), clean)
    assert error(result[~untouched], clean[~untouched]) < 1.15 * whole
    assert error(result[20:24, 20:24, :7], clean[20:24, 20:24, :7]) < 2 * whole


def test_copies_of_one_image_are_denoised_one_by_one_with_a_warning():
    grey = np.repeat(NOISY[..., :1], 3, -1)
    with pytest.warns(RuntimeWarning, match="share their noise"):
        result = maol.denoise(grey, 8, joint=True, **PLANE)
    assert_array_equal(result, maol.denoise(grey, 8, **PLANE))


def test_one_volume_is_no_series():
    assert_array_equal(maol.denoise(NOISY[..., 0], 8, joint=True), maol.denoise(NOISY[..., 0], 8))


def test_a_factor_of_the_users_own_is_the_one_that_is_used():
    factor = np.linalg.qr(np.random.default_rng(0).normal(size=(16, 16)))[0]
    expected = maol.denoise(NOISY @ factor, 8, **PLANE) @ factor.T
    assert error(maol.denoise(NOISY, 8, joint=factor, **PLANE), expected) < 0.4
    assert error(maol.denoise(NOISY, 8, joint=True, **PLANE), expected) > 2


@pytest.mark.parametrize(
    ("joint", "message"),
    [(np.eye(3), "each of the 16"), (2 * np.eye(16), "orthonormal"), ("yes", "joint")],
)
def test_a_bad_factor_is_refused(joint, message):
    with pytest.raises((ValueError, TypeError), match=message):
        maol.denoise(NOISY, 8, joint=joint, **PLANE)


@pytest.mark.parametrize("sigma", [8, None])
@pytest.mark.parametrize("chunks", [(72, 48, 16), (144, 48, 1)])
def test_dask_is_lazy_and_as_good(sigma, chunks):
    clean = decays(shape=(144, 48))
    data, runs = noisy(clean).astype(np.float32), []
    lazy = dask.array.from_array(data, chunks)
    with Callback(start=runs.append):
        result, report = maol.denoise(lazy, sigma, joint=True, full_output=True, **PLANE)
    assert not runs
    assert (result.chunks, result.dtype) == (lazy.chunks, np.float32)
    result, report = dask.compute(result, report)
    expected = maol.denoise(data, sigma, joint=True, **PLANE)
    assert error(result, clean) == pytest.approx(error(expected, clean), rel=0.01)
    assert report.residual == pytest.approx(error(result, data), rel=0.05)


def test_a_long_series_needs_little_memory_beside_its_result():
    data = noisy(decays(300, (160, 160))).astype(np.float32)
    maol.denoise(data[..., 0], 8)  # compiles
    tracemalloc.start()
    maol.denoise(data, 8, joint=True, **PLANE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes + 20e6  # the sample of patches, whatever the size of the series
