"""Which axes of an image span a volume, and which form a series."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from maol.io import Image
from maol.io.axes import series_length, spatial_axes, split_into_volumes, thick_slice_axis


@pytest.mark.parametrize(
    ("shape", "order", "expected"),
    [
        ((4, 5, 6, 7), None, [0, 1, 2]),
        ((4, 1, 6, 7), None, [0, 2]),
        ((1, 1, 1, 7), None, [0]),
        ((4, 5, 6, 7), 2, [0, 1]),
        ((4, 1, 6, 7), 3, [0, 1, 2]),
        ((4, 5, 6, 7), 4, [0, 1, 2, 3]),
    ],
)
def test_spatial_axes(shape, order, expected):
    assert spatial_axes(Image(np.zeros(shape)), order) == expected


def test_colours_are_a_series_and_alpha_and_slices_are_not():
    data = np.random.default_rng(0).random((2, 5, 6, 4))
    image = Image(data, colours="RGBA")
    assert series_length(image, axes=[1, 2]) == 3
    volumes = split_into_volumes(image, axes=[2, 1])
    assert_array_equal(volumes, [data[z, :, :, c].T for z in range(2) for c in range(3)])


@pytest.mark.parametrize(
    ("spacing", "expected"),
    [((1, 3, 1), 1), ((1, 1, 2), None), ((1, np.nan, 3), None), (None, None)],
)
def test_thick_slices(spacing, expected):
    assert thick_slice_axis(Image(np.zeros((4, 4, 4)), spacing=spacing), [0, 1, 2]) == expected
