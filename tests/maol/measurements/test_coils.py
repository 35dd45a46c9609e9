import numpy as np
import pytest

from maol import FourierSampling, cartesian_mask, estimate_coil_maps, variable_density_mask


def scan(shape, coils=6):
    """A textured ball, and unit-norm maps of coils on a ring around it."""
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, size) for size in shape], indexing="ij"))
    image = ((grid**2).sum(axis=0) < 0.6) * np.random.default_rng(0).uniform(1, 2, shape)
    maps = []
    for angle in 2 * np.pi * np.arange(coils) / coils:
        centre = 1.5 * np.array([np.cos(angle), np.sin(angle), 0.3 * np.cos(2 * angle)])
        distance = np.linalg.norm(grid.T - centre[: len(shape)], axis=-1).T
        maps.append(np.exp(1j * (angle + distance)) / distance**2)
    return image, maps / np.linalg.norm(maps, axis=0)


@pytest.mark.parametrize(
    ("shape", "axes", "mask"),
    [
        ((48, 41), None, variable_density_mask((48, 41), 0.4, calibration=20)),
        ((48, 41), None, cartesian_mask((48, 41), 0.3, calibration=12)),
        ((40, 5, 41), (2, 0), cartesian_mask((41, 40), 0.5, calibration=16)),
        ((24, 25, 22), None, cartesian_mask((24, 25, 22), 0.6, axis=1, calibration=14)),
    ],
    ids=["points", "lines", "slices", "volume"],
)
def test_planted_maps_are_recovered_up_to_a_smooth_phase(shape, axes, mask):
    image, truth = scan(shape)
    kspace = FourierSampling(mask, axes=axes, coil_maps=truth).forward(image).astype(np.complex64)
    maps = estimate_coil_maps(kspace, axes)
    assert maps.dtype == np.complex64
    agreement = np.where(image > 0, (maps.conj() * truth).sum(axis=0), np.nan)
    assert np.nanmin(abs(agreement)) > 0.995
    for axis in range(len(shape)):
        assert np.nanmax(abs(np.diff(agreement, axis=axis))) < 12 / shape[axis]


@pytest.mark.parametrize("coils", [2, 8])
def test_strong_noise_does_not_swamp_the_calibration(coils):
    image, truth = scan((48, 41), coils)
    kspace = FourierSampling(np.ones((48, 41)), coil_maps=truth).forward(image)
    kspace += 0.2 * np.random.default_rng(1).standard_normal((*kspace.shape, 2)) @ [1, 1j]
    agreement = abs((estimate_coil_maps(kspace).conj() * truth).sum(axis=0))
    assert agreement[image > 0].min() > 0.98


def test_maps_vanish_far_from_the_object_and_ignore_the_scale():
    image, truth = scan((48, 41))
    kspace = FourierSampling(np.ones((48, 41)), coil_maps=truth).forward(image)
    maps = estimate_coil_maps(kspace)
    assert not maps[:, :2, :2].any()
    np.testing.assert_allclose(abs(estimate_coil_maps(1e-9 * kspace)), abs(maps), atol=1e-8)


def test_one_coil_has_a_flat_map():
    np.testing.assert_array_equal(estimate_coil_maps(np.eye(8)[None]), np.ones((1, 8, 8)))


@pytest.mark.parametrize(
    ("kspace", "settings", "cause"),
    [
        (np.ones(8), {}, "coils"),
        (np.zeros((2, 8, 8)), {}, "zero everywhere"),
        (np.full((2, 8, 8), np.nan), {}, "NaN"),
        (np.ones((2, 8, 8)), {"calibration": 2}, "calibration must be at least"),
        (np.ones((2, 8, 8)), {"axes": (0, 2)}, "axes"),
        (np.ones((2, 8, 8)) * [1, 0, 1, 0, 1, 0, 1, 0], {}, r"central block of \(8, 1\)"),
    ],
)
def test_unusable_input_is_refused_with_its_cause(kspace, settings, cause):
    with pytest.raises(ValueError, match=cause):
        estimate_coil_maps(kspace, **settings)
