import dask.array
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from maol import estimate_sigma
from maol.atlas import HELD_OUT, load_atlas


@pytest.fixture(scope="module")
def atlas():
    return load_atlas()


@pytest.fixture(scope="module")
def brain(atlas):
    """The whole brain at 2 mm, which is rich in detail, on a background of zeros."""
    return atlas[:196, :232, :188].reshape(98, 2, 116, 2, 94, 2).mean(axis=(1, 3, 5))


def normal(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@pytest.mark.parametrize("sigma", [5, 25])
@pytest.mark.parametrize(
    "region",
    [HELD_OUT, np.s_[:, :, 90], np.s_[:, :, 80:83], np.s_[:, :, 90:91], np.s_[::2, ::2, ::5]],
    ids=["volume", "slice", "thin", "trailing axis", "thick slices"],
)
def test_white_noise_on_anatomy(atlas, region, sigma):
    clean = atlas[region]
    assert estimate_sigma(clean + sigma * normal(clean.shape)) == pytest.approx(sigma, rel=0.03)


@pytest.mark.parametrize("fill", [0, -1000, np.nan])
def test_a_masked_background_is_left_out(brain, fill):
    noisy = np.where(brain > 0, brain + 8 * normal(brain.shape), fill)
    assert estimate_sigma(noisy) == pytest.approx(8, rel=0.03)


def test_scattered_missing_voxels_and_outliers_are_left_out(brain):
    noisy = np.where(normal(brain.shape, 1) > 0, np.nan, brain + 8 * normal(brain.shape))
    noisy[::20, ::20, ::20] = 1e200
    assert estimate_sigma(noisy) == pytest.approx(8, rel=0.03)


@pytest.mark.parametrize("sigma", [8, 40])
def test_complex_data_and_their_magnitude_have_the_sigma_of_one_part(brain, sigma):
    noisy = brain * np.exp(0.05j * np.arange(94)) + sigma * normal((*brain.shape, 2)) @ [1, 1j]
    assert estimate_sigma(noisy) == pytest.approx(sigma, rel=0.03)
    assert estimate_sigma(abs(noisy), noise="rician") == pytest.approx(sigma, rel=0.03)
    assert estimate_sigma(abs(noisy)) == pytest.approx(sigma, rel=0.05)


def test_rician_noise_without_any_signal():
    noisy = abs(3 * normal((40, 40, 40, 2)) @ [1, 1j])
    assert estimate_sigma(noisy, noise="rician") == pytest.approx(3, rel=0.03)


def test_a_background_that_the_scanner_has_damped_is_left_out(brain):
    noisy = abs(brain + 8 * normal((*brain.shape, 2)) @ [1, 1j]) * np.where(brain > 0, 1, 0.1)
    assert estimate_sigma(noisy) == pytest.approx(8, rel=0.03)


def test_mildly_correlated_noise_is_not_far_off(brain):
    noise = gaussian_filter(normal(brain.shape), 0.45)
    assert estimate_sigma(brain + 10 * noise / noise.std()) == pytest.approx(10, rel=0.2)


def test_mask_and_axes_choose_where_to_look():
    noisy = normal((40, 40, 40)) * np.repeat([1, 7], 20)
    loud = np.broadcast_to(np.arange(40) >= 20, noisy.shape)
    assert estimate_sigma(noisy, mask=loud) == pytest.approx(7, rel=0.03)
    unrelated_slices = normal((40, 40, 40)) + 1000 * normal(40, 1)
    assert estimate_sigma(unrelated_slices, axes=(0, 1)) == pytest.approx(1, rel=0.03)


def test_scale_offset_dtype_and_dask_do_not_matter(brain):
    noisy = np.round(brain + 8 * normal(brain.shape))[20:60, 20:60, 20:60]
    expected = pytest.approx(estimate_sigma(noisy))
    assert estimate_sigma(1e-30 * noisy) * 1e30 == expected
    assert estimate_sigma(noisy + 1e6) == expected
    assert estimate_sigma(noisy.astype(">i2")) == expected
    assert estimate_sigma(noisy.astype(np.complex64)) == expected
    assert estimate_sigma(dask.array.from_array(noisy, 17)) == expected


@pytest.mark.parametrize(
    "image", [np.full((9, 9), 3), np.ones(1), np.full((9, 9), np.nan), np.tri(40)]
)
def test_flat_images_have_no_noise(image):
    assert estimate_sigma(image) == 0


@pytest.mark.parametrize(
    ("image", "settings", "cause"),
    [
        (np.arange(3), {}, "too few.*pass sigma"),
        (np.full((9, 9), np.inf), {}, "infinite"),
        (normal((9, 9)), {"noise": "rician"}, "negative"),
        (normal((9, 9)), {"noise": "poisson"}, "noise must be one of"),
        (normal((9, 9)), {"mask": np.ones((9, 8))}, "mask has shape"),
    ],
)
def test_bad_input_is_refused_with_its_cause(image, settings, cause):
    with pytest.raises(ValueError, match=cause):
        estimate_sigma(image, **settings)
