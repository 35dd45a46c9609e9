import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from maol.io import Image
from maol.mri.scan.trajectory import trajectory_scan

SHAPE = (8, 6)
POINTS = np.random.default_rng(0).uniform(-0.5, 0.5, (10, 5, 2))  # in cycles per voxel
SAMPLES = np.random.default_rng(1).normal(size=(10, 5, 4))  # with the coils last
BARTS_POINTS = np.moveaxis(np.insert(POINTS * SHAPE, 2, 0, axis=-1), -1, 0)


@pytest.mark.parametrize(
    ("source", "points", "settings"),
    [
        (Image(SAMPLES[None], format="bart"), BARTS_POINTS, {}),
        (Image(SAMPLES), POINTS * SHAPE, {"coil_axis": -1}),
        (Image(SAMPLES), np.moveaxis(POINTS, -1, 0), {"coil_axis": 2, "shape": SHAPE}),
        (
            Image(np.moveaxis(SAMPLES, -1, 0)),
            POINTS,
            {"coil_axis": 0, "coil_maps": Image(np.ones((4, *SHAPE)))},
        ),
    ],
)
def test_every_layout_and_unit_gives_the_same_scan(source, points, settings):
    scan = trajectory_scan(source, points, **settings)
    assert scan.coil_image_shape == (*SHAPE, 1, 4)
    assert_array_equal(scan.kspace.reshape(-1, 4), SAMPLES.reshape(-1, 4))
    assert_allclose(scan.trajectory.reshape(2, -1).T, POINTS.reshape(-1, 2))


def test_frames_share_points_and_maps_in_a_plane_of_any_two_axes():
    frames = Image(np.ones((1, 10, 5, 4, 1, 2)), format="bart")
    maps = np.random.default_rng(2).normal(size=(8, 1, 6, 4))
    scan = trajectory_scan(frames, BARTS_POINTS[[0, 2, 1]], coil_maps=Image(maps))
    assert scan.field_of_view == (8, 1, 6)
    for frame in range(2):
        assert_allclose(scan.trajectory[:, :, :, 0, 0, frame], np.moveaxis(POINTS, -1, 0))
        assert_array_equal(scan.coil_maps[0, ..., 0, frame], maps)


@pytest.mark.parametrize(
    ("points", "settings", "cause"),
    [
        (POINTS[1:], {}, "3×samples×readouts"),
        (0 * POINTS, {}, "zero everywhere"),
        (POINTS, {}, "needs the image's --shape"),
        (POINTS, {"shape": (8, 6, 4)}, "has 2 axes"),
        (POINTS * SHAPE, {"shape": (4, 4)}, "check its units"),
        (POINTS * SHAPE, {"max_voxels": 47}, "exceeds --max-voxels"),
    ],
)
def test_refusals(points, settings, cause):
    with pytest.raises(ValueError, match=cause):
        trajectory_scan(Image(SAMPLES), points, coil_axis=2, **settings)
