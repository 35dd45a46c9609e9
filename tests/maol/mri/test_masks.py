import numpy as np
import pytest

from maol import cartesian_mask, radial_mask, variable_density_mask


@pytest.mark.parametrize(("size", "fraction", "samples"), [(70, 0.2, 977), (256, 0.0836, 5481)])
def test_radial_mask_has_the_sample_counts_of_the_literature(size, fraction, samples):
    mask = radial_mask((size, size), fraction)
    assert mask.dtype == bool
    assert mask.sum() == samples


@pytest.mark.parametrize("shape", [(33, 33), (31, 65), (65, 31)])
@pytest.mark.parametrize("fraction", [0.1, 0.5, 1.0])
def test_radial_mask_is_centred_and_symmetric(shape, fraction):
    mask = radial_mask(shape, fraction)
    assert mask[shape[0] // 2].all()
    assert np.array_equal(mask, mask[::-1, ::-1])
    assert mask.mean() == pytest.approx(fraction, abs=0.02)


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_cartesian_mask_keeps_whole_lines_and_the_calibration_region(axis):
    lines = np.moveaxis(cartesian_mask((64, 64, 64), 0.25, axis=axis, calibration=8), axis, 0)
    kept = lines.all(axis=(1, 2))
    assert np.array_equal(kept, lines.any(axis=(1, 2)))
    assert kept.sum() == 16
    assert kept[28:36].all()


def test_variable_density_mask_is_seeded_and_thins_out():
    mask = variable_density_mask((60, 45), 0.2, calibration=5, seed=1)
    assert mask.sum() == 540
    assert mask[28:33, 20:25].all()
    assert mask[20:40].mean() > 2 * mask[:10].mean() > 0
    assert np.array_equal(mask, variable_density_mask((60, 45), 0.2, calibration=5, seed=1))
    assert not np.array_equal(mask, variable_density_mask((60, 45), 0.2, calibration=5, seed=2))


@pytest.mark.parametrize("make", [radial_mask, cartesian_mask, variable_density_mask])
@pytest.mark.parametrize(
    ("shape", "fraction", "cause"),
    [((8, 8), 20, "fraction"), ((8, 8), 0, "fraction"), ((8, 0), 0.5, "shape")],
)
def test_bad_arguments_are_named(make, shape, fraction, cause):
    with pytest.raises(ValueError, match=cause):
        make(shape, fraction)


def test_calibration_must_fit():
    with pytest.raises(ValueError, match="calibration=24"):
        cartesian_mask((64, 64), 0.25, calibration=24)
