import logging

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import maol
from maol import denoise
from maol.prior import bundled_operator
from maol.restoration.denoiser import Denoiser


def phantom(shape):
    """A ball and a slab on a ramp, in 0..200, with the soft edges of a scan."""
    grid = np.stack(
        np.meshgrid(*[np.linspace(-1, 1, size + 2)[1:-1] for size in shape], indexing="ij")
    )
    sharp = 100 * ((grid**2).sum(axis=0) < 0.6) + 50 * (grid[0] > 0.2) + 25 * (1 + grid[-1])
    return gaussian_filter(sharp, 0.8)


def add_noise(clean, sigma=10, seed=0):
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def rms(difference):
    return np.sqrt(np.mean(abs(difference) ** 2))


CLEAN = phantom((20, 21, 17))
NOISY = np.clip(add_noise(CLEAN), 0, 255).round()
NOISY.flags.writeable = False


@pytest.fixture(scope="module")
def expected():
    return denoise(NOISY, 10)


def test_noise_is_removed(expected):
    assert rms(expected - CLEAN) < 4


def test_sigma_is_estimated_and_logged(caplog):
    model = maol.estimate_noise(NOISY)
    assert model.sigma == pytest.approx(10, rel=0.1)
    with caplog.at_level(logging.INFO, "maol"):
        np.testing.assert_array_equal(denoise(NOISY), denoise(NOISY, noise=model))
    assert str(model) in caplog.messages


@pytest.mark.parametrize(
    ("dtype", "result_dtype"),
    [
        (np.uint8, np.float32),
        (">i2", np.float32),
        (np.int64, np.float64),
        (np.float16, np.float32),
        (">f4", np.float32),
        (np.longdouble, np.float64),
        (np.complex64, np.complex64),
        (np.complex128, np.complex128),
    ],
)
def test_every_dtype_gives_the_same_result(expected, dtype, result_dtype):
    result = denoise(NOISY.astype(dtype), 10)
    assert result.dtype == result_dtype
    np.testing.assert_allclose(result, expected, atol=1e-4)


@pytest.mark.parametrize(
    "view", [np.asfortranarray(NOISY), NOISY[::-1].copy()[::-1], NOISY.tolist()]
)
def test_memory_layout_does_not_matter(expected, view):
    np.testing.assert_array_equal(denoise(view, 10), expected)


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e6, 0), (1e-30, 0), (1, -1e8)])
def test_scale_and_offset_carry_over(expected, scale, offset):
    result = denoise(scale * NOISY + offset, scale * 10)
    np.testing.assert_allclose((result - offset) / scale, expected, atol=0.01)


@pytest.mark.parametrize(("dtype", "outlier"), [(float, 1e9), (np.float32, -3e38), (float, 1e300)])
def test_an_extreme_outlier_spoils_nothing_around_it(expected, dtype, outlier):
    noisy = NOISY.astype(dtype)
    noisy[0, 0, 0] = outlier
    result = denoise(noisy, 10)
    assert np.isfinite(result).all()
    assert rms((result - expected)[6:]) < 0.2


def test_complex_noise_is_removed():
    clean = CLEAN * np.exp(0.1j * np.arange(17))
    noisy = add_noise(clean.real) + 1j * add_noise(clean.imag, seed=1)
    assert rms(denoise(noisy) - clean) < 0.45 * rms(noisy - clean)


@pytest.mark.parametrize(
    "shape", [(300,), (31, 33), (31, 33, 1), (1, 31, 33), (31, 33, 2), (31, 3, 33, 1, 1)]
)
def test_slices_and_thin_volumes(shape):
    clean = phantom(shape)
    result = denoise(add_noise(clean), 10)
    assert result.shape == shape
    assert rms(result - clean) < 6


@pytest.mark.parametrize("shape", [(1,), (2, 1), (2, 2, 2), (3, 4, 2)])
def test_tiny_arrays(shape):
    noisy = add_noise(np.zeros(shape))
    assert denoise(noisy, 10).std() <= noisy.std()


@pytest.mark.parametrize("sigma", [None, 10, [5, 20]])
def test_a_series_goes_volume_by_volume(sigma):
    volumes = [add_noise(CLEAN, 5), add_noise(CLEAN[::-1], 20)]
    each = map(denoise, volumes, sigma if isinstance(sigma, list) else [sigma] * 2)
    np.testing.assert_array_equal(denoise(np.stack(volumes, -1), sigma), np.stack(list(each), -1))


def test_a_sigma_for_each_frame_of_one_slice_keeps_the_frames_apart():
    frames, sigmas = NOISY[:, :, None, :5], [8, 9, 10, 11, 12]
    np.testing.assert_array_equal(denoise(frames, sigmas), denoise(frames, sigmas, axes=(0, 1)))


def test_axes_choose_what_is_filtered():
    result = denoise(NOISY[:, :3], [8, 10, 12], axes=(0, -1))
    np.testing.assert_array_equal(result[:, 2], denoise(NOISY[:, 2], 12))


@pytest.mark.parametrize("region", [np.s_[...], np.s_[:, :, 8], np.s_[:, 8:9, :, None]])
def test_an_operator_of_order_three_serves_volumes_and_slices(region):
    assert rms(denoise(NOISY[region], 10, bundled_operator()) - CLEAN[region]) < 7


def test_the_papers_weights_reach_reconstruct():
    weights = {"lam": 2000, "normalizer": 216, "nu": 1000}
    direct = maol.reconstruct(NOISY, maol.Identity(NOISY.shape), bundled_operator(), 10, **weights)
    np.testing.assert_allclose(denoise(NOISY, 10, bundled_operator(), **weights), direct)


@pytest.mark.parametrize("missing", [np.s_[::3, ::4, ::2], np.s_[:10], np.s_[:, 7]])
def test_nan_stays_where_it_is_and_does_no_harm(expected, missing):
    noisy = NOISY + 1000
    noisy[missing] = np.nan
    result, known = denoise(noisy, 10) - 1000, ~np.isnan(noisy)
    np.testing.assert_array_equal(np.isfinite(result), known)
    assert np.isnan(result[missing]).all()
    assert rms((result - CLEAN)[known]) < 1.15 * rms((expected - CLEAN)[known])


def test_hidden_entries_of_a_masked_array_are_missing():
    result = denoise(np.ma.masked_greater(NOISY.astype(np.uint8), 190), 10)
    np.testing.assert_array_equal(np.isnan(result), NOISY > 190)


@pytest.mark.parametrize("value", [0, 7.1, np.nan])
@pytest.mark.parametrize("settings", [{}, {"sigma": 3}, {"sigma": 3, "noise": "rician"}])
def test_a_constant_volume_comes_back_unchanged(value, settings):
    volume = np.full((9, 8, 7), value)
    np.testing.assert_array_equal(denoise(volume, **settings), volume)


def test_no_noise_gives_a_copy():
    result = denoise(NOISY, 0)
    np.testing.assert_array_equal(result, NOISY)
    assert not np.shares_memory(result, NOISY)


def test_a_mask_restricts_the_work(expected, monkeypatch):
    shapes = []

    def spy(denoiser, block, *arguments, denoise_block=Denoiser.denoise_block):
        shapes.append(block.shape)
        return denoise_block(denoiser, block, *arguments)

    monkeypatch.setattr(Denoiser, "denoise_block", spy)
    mask = np.zeros(NOISY.shape, np.uint8)
    assert np.array_equal(denoise(NOISY, mask=mask), NOISY)
    mask[:4] = NOISY[:4] > 20
    result = denoise(NOISY[..., None], 10, mask=mask)[..., 0]
    np.testing.assert_array_equal(result[mask == 0], NOISY[mask == 0])
    assert rms((result - expected)[mask == 1]) < 0.2
    assert len(shapes) == 1
    assert shapes[0][0] < len(NOISY)


def test_rician_bias_is_removed():
    clean = np.zeros((30, 24, 24))
    clean[10:20], clean[20:] = 15, 100
    noisy = np.hypot(add_noise(clean), add_noise(0 * clean, seed=1))
    gaussian, rician = denoise(noisy, 10), denoise(noisy, 10, noise="rician")
    assert gaussian[12:18].mean() > 18
    assert rician[12:18].mean() == pytest.approx(15, abs=0.7)
    assert rician[22:].mean() == pytest.approx(100, abs=0.3)
    assert 0 <= rician.min() <= rician[:8].mean() < gaussian[:8].mean() / 4


@pytest.mark.parametrize(("shape", "tile"), [((44, 40, 36), (22, 20, 36)), ((120, 130), 40)])
def test_tiles_leave_no_seams(shape, tile):
    clean = phantom(shape)
    noisy, steps = add_noise(clean), []
    whole = denoise(noisy, 10)
    tiled = denoise(noisy, 10, tile=tile, progress=lambda *step: steps.append(step))
    assert abs(20 * np.log10(rms(tiled - clean) / rms(whole - clean))) < 0.02
    assert 0 < max(rms(plane) for plane in tiled - whole) < 0.2
    assert steps == sorted(steps)
    assert {total for _, total in steps} == {steps[-1][0]}


@pytest.mark.parametrize(
    ("settings", "error", "cause"),
    [
        ({"sigma": -1}, ValueError, "sigma must not be negative"),
        ({"sigma": np.nan}, ValueError, "sigma"),
        ({"sigma": "auto"}, TypeError, "sigma"),
        ({"sigma": [1, 2]}, ValueError, "sigma has shape"),
        ({"noisy": np.ones((4, 4, 4, 3)), "sigma": [1, 2]}, ValueError, "one for each volume"),
        ({"noisy": np.where(NOISY > 0, NOISY, np.inf)}, ValueError, "infinite"),
        ({"noisy": np.ones((0, 4))}, ValueError, "empty"),
        ({"noisy": 3.0}, ValueError, "at least one axis"),
        ({"noisy": "scan.nii"}, TypeError, "noisy"),
        ({"noisy": NOISY - 50, "noise": "rician"}, ValueError, "negative"),
        ({"noise": "poisson"}, ValueError, "noise"),
        ({"mask": np.ones((3, 3, 3))}, ValueError, "mask has shape"),
        ({"axes": (0, 3)}, ValueError, "axes"),
        ({"axes": (0, 0)}, ValueError, "axes"),
        ({"tile": 0}, ValueError, "tile"),
        ({"prior": "prior.npz"}, TypeError, "maol.load"),
        ({"prior": maol.SeparableOperator([np.eye(3)] * 2)}, ValueError, r"axes=\(0, 1\)"),
        ({"prior": bundled_operator(), "axes": (0, 1)}, ValueError, "3 axes"),
    ],
)
def test_bad_input_is_refused_with_its_cause(settings, error, cause):
    with pytest.raises(error, match=cause):
        denoise(**{"noisy": NOISY, **settings})
