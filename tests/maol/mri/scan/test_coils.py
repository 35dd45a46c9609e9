import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from maol.io import Image
from maol.mri.fourier import centred_fft
from maol.mri.scan.cartesian import cartesian_scan
from maol.mri.scan.coils import estimate_scan_maps, fit_coil_maps, noise_by_coil, used_sets
from scripts.simulated_scans import noise_like, ring_of_coils

SETS = np.random.default_rng(0).normal(size=(2, 6, 5, 1, 4))


@pytest.mark.parametrize(
    "source",
    [
        Image(SETS),
        Image(np.moveaxis(SETS, 0, -1)),
        Image(np.moveaxis(SETS, 0, -1), format="bart"),
    ],
)
def test_sets_of_maps_come_first(source):
    assert_array_equal(fit_coil_maps(source, (6, 5, 1, 4)), SETS, strict=True)


def test_one_set_serves_a_series_unless_its_axes_differ():
    maps = fit_coil_maps(Image(SETS[0]), (6, 5, 1, 4, 3))
    assert_array_equal(maps, np.stack([SETS[:1]] * 3, axis=-1), strict=True)
    with pytest.raises(ValueError, match="--coil-maps is 6×5×1×4, but must be 6×5×3×4"):
        fit_coil_maps(Image(SETS[0]), (6, 5, 3, 4))


@pytest.mark.parametrize(("values", "kept"), [([0, 0], [0]), ([1, 0, 2], [1, 2]), ([0, 2], [0, 2])])
def test_further_sets_that_are_zero_are_dropped(values, kept):
    assert used_sets(np.reshape(values, (-1, 1, 1))).ravel().tolist() == kept


def test_the_coils_of_a_noise_scan_are_found_by_their_number():
    noise = np.arange(9).reshape(3, 3)
    assert_array_equal(noise_by_coil(noise, 3, coil_axis=1), noise.T)
    assert_array_equal(noise_by_coil(noise, 3, coil_axis=3), noise)
    with pytest.raises(ValueError, match="there are 4 coils"):
        noise_by_coil(noise, 4, coil_axis=0)


def test_one_small_calibration_scan_gives_the_maps_of_every_frame():
    rows, columns = np.ogrid[-1:1:24j, -1:1:20j]
    inside = rows**2 + columns**2 < 0.6
    truth = np.moveaxis(ring_of_coils(inside.shape, 4), 0, -1)
    full = centred_fft(truth * inside[..., None], (0, 1))
    full += noise_like(full, 0.002)
    frames = Image(np.ones((24, 20, 4, 2)))

    scan = cartesian_scan(frames, coil_axis=2, axes=[0, 1], calibration=full[4:20, 2:18])
    maps = estimate_scan_maps(scan, sets=1)
    assert maps.shape == (1, 24, 20, 4, 2)
    agreement = abs(np.sum(maps[0] * truth[..., None].conj(), axis=2))
    assert_allclose(agreement[inside], 1, atol=0.01)

    scan = cartesian_scan(frames, coil_axis=2, axes=[0, 1], calibration=full[..., :1])
    with pytest.raises(ValueError, match="may differ only along the Fourier-encoded axes"):
        estimate_scan_maps(scan)
