"""`estimate_noise`, and `denoise` without sigma, on noise drawn from its definition."""

import warnings

import dask.array
import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft
from scipy.ndimage import gaussian_filter

import maol
from maol import denoise, estimate_noise

SHAPE = (200, 220)
ROWS, COLUMNS = np.ogrid[-1:1:200j, -1:1:220j]
CLEAN = gaussian_filter(20 + 120.0 * (ROWS**2 + COLUMNS**2 < 0.6) + 60 * (abs(ROWS) < 0.25), 1)
BUMP = 4 + 12 * np.exp(-3 * ((ROWS - 0.3) ** 2 + COLUMNS**2))
ONES = np.ones(SHAPE)


def white(seed=0, shape=SHAPE):
    return np.random.default_rng(seed).standard_normal(shape)


def blurred(seed=0, shape=SHAPE, widths=(0.7, 0.5)):
    noise = gaussian_filter(white(seed, shape), widths)
    return noise / noise.std()


def rounded(seed=0):
    """Noise behind a round filter, over a weak white floor: its spectrum is no product."""
    inside = np.hypot(*np.ogrid[0:1:200j, 0:1:220j]) < 0.6
    noise = fft.idctn(fft.dctn(white(seed)) * inside)
    return noise / noise.std() + 0.1 * white(seed + 1)


def counts(clean, gain, seed=0):
    return gain * np.random.default_rng(seed).poisson(clean / gain)


def rms(difference):
    return np.sqrt(np.mean(abs(difference) ** 2))


def features(model):
    return {word for word in ("brightness", "space", "correlated") if word in str(model)}


def assert_level(model, expected, tolerance=0.12):
    assert rms(model.levels(CLEAN) / expected - 1) < tolerance


# Each entry: the noisy image, its distribution, its level, and what the model must name.
KINDS = {
    "white": (CLEAN + 10 * white(), "gaussian", 10, set()),
    "correlated": (CLEAN + 10 * blurred(), "gaussian", 10, {"correlated"}),
    "round filter": (CLEAN + 10 * rounded(), "gaussian", 10, {"correlated"}),
    "uneven": (CLEAN + BUMP * white(), "gaussian", BUMP, {"space"}),
    "photons": (
        counts(CLEAN, 2) + 2 * white(1),
        "gaussian",
        (2 * CLEAN + 4) ** 0.5,
        {"brightness"},
    ),
    "correlated photons": (
        CLEAN + CLEAN**0.5 * blurred(),
        "gaussian",
        CLEAN**0.5,
        {"brightness", "correlated"},
    ),
    "uneven, correlated magnitudes": (
        np.hypot(CLEAN + BUMP * blurred(), BUMP * blurred(1)),
        "rician",
        BUMP,
        {"space", "correlated"},
    ),
    "uneven, correlated, complex": (
        CLEAN + BUMP * (blurred() + 1j * blurred(1)),
        "gaussian",
        BUMP,
        {"space", "correlated"},
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_found_and_removed_without_bias(kind):
    noisy, distribution, level, named = KINDS[kind]
    model = estimate_noise(noisy, noise=distribution)
    assert features(model) == named
    assert_level(model, level)
    result = denoise(noisy, noise=distribution)
    assert_array_equal(result, denoise(noisy, noise=model))
    assert rms(result - CLEAN) < 0.4 * rms(noisy - CLEAN)
    for part in (CLEAN < 21, CLEAN > 199):
        assert abs(np.mean((result - CLEAN)[part])) < 0.5


def test_the_correlation_of_each_axis_is_found_in_a_volume():
    noise = 10 * blurred(shape=(40, 44, 36), widths=(0.8, 0, 0.5))
    clean = 100.0 * (np.linalg.norm(np.indices(noise.shape) - 20, axis=0) < 14)
    stated = str(estimate_noise(gaussian_filter(clean, 1) + noise)).split("(")[1][:-1].split(",")
    true = [np.mean(noise * np.roll(noise, 1, axis)) / 100 for axis in range(3)]
    assert_allclose(np.array(stated, float), true, atol=0.04)


@pytest.mark.parametrize("peak", [0.1, 0.5, 2, 10])
def test_a_few_photons_keep_their_mean(peak):
    clean = CLEAN * peak / CLEAN.max()
    noisy = counts(clean, 1).astype(np.uint16)
    result = denoise(noisy)
    assert rms(result - clean) < 0.25 * rms(noisy - clean)
    for part in (CLEAN < 21, CLEAN > 139):
        assert result[part].mean() == pytest.approx(noisy[part].mean(), rel=0.06, abs=0.02)
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.05)


def test_clipped_data_keep_their_mean():
    clean = CLEAN - 20
    noisy = np.clip(clean + 15 * white(), 0, 185)
    result = denoise(noisy)
    assert np.std(result[abs(clean - 120) < 0.1]) < 2.5
    for part in (clean < 0.1, clean > 179.9):
        assert result[part].mean() == pytest.approx(noisy[part].mean(), abs=0.6)


@pytest.mark.parametrize("name", ["grass", "gravel"])
def test_a_texture_is_left_alone_and_the_doubt_is_raised(name):
    clean = gaussian_filter(1.0 * getattr(skimage.data, name)()[300:500, 280:500], 0.5)
    noisy = clean + 2 * blurred()
    with pytest.warns(RuntimeWarning, match="cannot be told apart"):
        result, report = denoise(noisy, full_output=True)
    assert rms(result - clean) < 1.05 * rms(noisy - clean)
    assert "cannot be told apart" in str(report)
    repeat = clean + 2 * blurred(1)
    assert_level(estimate_noise(noisy, repeat=repeat), 2)


@pytest.mark.parametrize("kind", ["layers", "labyrinth", "speckle"])
def test_a_regular_texture_over_white_noise_is_not_taken_for_noise(kind):
    profile = gaussian_filter(white(2, (600,)), 2, order=2)
    clean = {
        "layers": np.interp(300 + 100 * COLUMNS + 40 * ROWS, range(600), profile),
        "labyrinth": gaussian_filter(white(2), 1.3) - gaussian_filter(white(2), 1.6),
        "speckle": gaussian_filter(white(2), 1.1),
    }[kind]
    clean = 40 * clean / clean.std()
    noisy = clean + 20 * white()
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        assert rms(denoise(noisy) - clean) < 0.85 * rms(noisy - clean)


@pytest.mark.parametrize("kind", ["uneven", "correlated photons"])
@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e9, 0), (1, -3000)])
def test_units_and_offset_do_not_matter(kind, scale, offset):
    noisy = KINDS[kind][0]
    assert_allclose((denoise(scale * noisy + offset) - offset) / scale, denoise(noisy), atol=0.1)


@pytest.mark.parametrize("kind", ["uneven, correlated magnitudes", "correlated photons"])
def test_tiles_and_chunks_share_one_model(kind):
    noisy, distribution, *_ = KINDS[kind]
    whole = rms(denoise(noisy, noise=distribution) - CLEAN)
    lazy = dask.array.from_array(noisy.T, 100).T
    for result in (denoise(noisy, noise=distribution, tile=70), denoise(lazy, noise=distribution)):
        assert abs(20 * np.log10(rms(np.asarray(result) - CLEAN) / whole)) < 0.02


@pytest.mark.parametrize("index", [np.s_[None, None], np.s_[:, None, :, None]])
def test_axes_of_length_one_change_nothing(index):
    noisy = KINDS["uneven"][0]
    expected = denoise(noisy)[index]
    assert_array_equal(denoise(noisy[index]), expected, strict=True)
    assert_array_equal(denoise(noisy[index], noise=estimate_noise(noisy)), expected)
    volume = 10 * white(shape=(12, 12, 12))
    assert_array_equal(denoise(volume[index], 10), denoise(volume, 10)[index])


def test_channels_of_any_scale_get_models_of_their_own():
    channels = [1e3 * KINDS["photons"][0], 1e-2 * KINDS["correlated"][0]]
    picture = np.stack(channels, axis=-1)
    model = estimate_noise(picture)
    assert [features(each) for each in model] == [{"brightness"}, {"correlated"}]
    assert_array_equal(denoise(picture), np.stack([*map(denoise, channels)], axis=-1))
    with pytest.raises(ValueError, match=r"noise\[0\]"):
        denoise(channels[0], noise=model)


def test_a_map_as_sigma_serves_one_volume_or_a_series_and_zero_means_no_noise():
    noisy, levels = KINDS["uneven"][0], BUMP * (ROWS < 0.9) * (1 + 0.05 * white(5))
    result = denoise(noisy, levels)
    assert rms((result - CLEAN)[levels > 0]) < 0.2 * rms(noisy - CLEAN)
    assert_array_equal(result[levels == 0], noisy[levels == 0])
    pair = np.stack([noisy, 2 * noisy], axis=-1)
    assert_array_equal(denoise(pair, levels)[..., 0], result)
    assert_allclose(denoise(pair, np.multiply.outer(levels, [1, 2]))[..., 1], 2 * result, atol=0.1)


@pytest.mark.parametrize("side", [200, 16])
def test_a_cameras_gain_is_used_and_its_read_noise_estimated(side):
    noisy = 100 + counts(CLEAN, 3) + 6 * (side > 16) * white(1)
    model = estimate_noise(noisy[:side, :side], gain=3, offset=100)
    expected = np.sqrt(3 * CLEAN + 36 * (side > 16))
    assert_allclose(model.levels(CLEAN + 100), expected, rtol=0.04)


def test_a_scan_of_noise_alone_serves_images_of_any_shape():
    noisy = CLEAN + BUMP * blurred()
    same = estimate_noise(noisy, noise_only=BUMP * blurred(1))
    assert features(same) == {"space", "correlated"}
    assert_level(same, BUMP)
    frames = 7 * np.stack([blurred(seed, (64, 64)) for seed in range(3)], axis=-1)
    assert_level(estimate_noise(noisy, noise_only=frames), 7, 0.05)
    magnitudes = 7 * np.hypot(white(1), white(2))
    assert_level(estimate_noise(abs(noisy), noise="rician", noise_only=magnitudes), 7, 0.05)


def test_a_model_serves_another_image_unless_its_map_does_not_fit():
    other = CLEAN[::2, :150]
    result = denoise(
        other + 10 * blurred(3, other.shape), noise=estimate_noise(KINDS["correlated"][0])
    )
    assert rms(result - other) < 4
    with pytest.raises(ValueError, match="map of its level"):
        denoise(other, noise=estimate_noise(KINDS["uneven"][0]))


@pytest.mark.parametrize("outlier", [1e9, -1e300])
def test_an_extreme_outlier_spoils_neither_the_model_nor_its_neighbours(outlier):
    noisy = KINDS["correlated"][0].copy()
    expected = denoise(noisy)
    noisy[50, 60] = expected[50, 60] = outlier
    assert rms(denoise(noisy) - expected) < 0.2


@pytest.mark.parametrize("value", [-3024, 0])
def test_padding_stays_as_it_is_and_misleads_no_estimate(value):
    outside = ROWS**2 + COLUMNS**2 > 0.95
    noisy = np.where(outside, value, (CLEAN + 500 + 10 * blurred()).round()).astype(np.int16)
    result, report = denoise(noisy, full_output=True)
    assert_array_equal(result[outside], value)
    assert_level(report.noise, 10)
    assert rms((result - CLEAN - 500)[~outside]) < 5


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"gain": 0}, "gain must be"),
        ({"offset": 100}, "give gain too"),
        ({"gain": 1, "noise": "rician"}, "neither Rician"),
        ({"repeat": ONES[1:]}, "repeat has shape"),
        ({"repeat": CLEAN}, "repeat"),
        ({"repeat": ONES, "noise_only": ONES}, "not both"),
        ({"noise_only": white()[0]}, "noise_only has shape"),
        ({"noise_only": ONES}, "noise_only"),
        ({"noise": "poisson"}, "noise must be"),
    ],
)
def test_bad_input_is_refused_with_its_cause(settings, cause):
    with pytest.raises(ValueError, match=cause):
        estimate_noise(CLEAN, **settings)


def test_sigma_and_a_model_exclude_each_other():
    with pytest.raises(ValueError, match="leave out sigma"):
        denoise(CLEAN, 3, noise=maol.estimate_noise(KINDS["white"][0]))


@pytest.mark.parametrize("sigma", [3, 8, 20])
def test_repeats_in_whole_numbers_on_a_stripped_background_give_their_level(sigma):
    """Their difference is 0 in the background, and by chance in most patches of the object too."""
    rng = np.random.default_rng(0)
    inside = ((np.indices((64, 64, 24)) - 32)[:2] ** 2).sum(axis=0) < 24**2
    scan, repeat = (np.round(rng.normal(500, sigma, inside.shape)) * inside for _ in range(2))
    scan[~inside & (rng.random(inside.shape) < 0.002)] = 1  # what resampling leaves behind

    noise = maol.estimate_noise(scan, repeat=repeat)

    assert noise.sigma == pytest.approx(sigma, rel=0.05)
