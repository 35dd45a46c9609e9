"""Masks laid over an image's axes, against explicit indexing and nibabel's reorienting."""

import itertools

import nibabel
import numpy as np
import pytest

from maol.masks import as_region, lay_over, spread_mask, turn_mask


def random_mask(*shape):
    return np.random.default_rng(0).random(shape) < 0.5


def test_an_array_lies_on_the_named_axes_in_their_order():
    small = np.arange(8).reshape(4, 2)
    laid = np.broadcast_to(lay_over(small, (2, 3, 4), [2, 0]), (2, 3, 4))
    for i, j, k in np.ndindex(2, 3, 4):
        assert laid[i, j, k] == small[k, i]


@pytest.mark.parametrize(
    ("small", "whole", "expected"),
    [
        ((2, 3), 2, (2, 3, 1)),
        ((2, 1, 4), 1, (2, 1, 4)),
        ((2, 1, 4), 2, None),
        ((2,), 2, None),
        ((3, 4), 0, None),
        ((2, 3, 4, 1), 0, None),
    ],
)
def test_an_array_lies_on_the_first_axes_by_default(small, whole, expected):
    laid = lay_over(np.zeros(small), (2, 3, 4), whole=whole)
    assert getattr(laid, "shape", None) == expected


def test_the_region_of_one_volume_serves_a_series():
    mask = random_mask(3, 3)
    region = as_region(255 * mask, np.zeros((3, 3, 3)))
    assert np.array_equal(region, np.dstack([mask] * 3))


@pytest.mark.parametrize("shape", [(), (3, 1), (4, 5), (3, 4, 5, 1)])
def test_a_region_must_match_the_first_axes_exactly(shape):
    with pytest.raises(ValueError, match="they must match"):
        as_region(np.ones(shape), np.zeros((3, 4, 5)))


def test_a_mask_from_a_file_must_cover_a_plane():
    mask = random_mask(3, 4, 1, 1)
    assert np.array_equal(spread_mask(mask, (3, 4, 2), 3), np.dstack([mask[..., 0]] * 2))
    assert spread_mask(random_mask(3, 1, 2), (3, 4, 2), 3) is None
    assert spread_mask(random_mask(3, 4, 2, 2), (3, 4, 2), 3) is None


def test_a_mask_is_turned_back_from_every_orientation():
    mask = random_mask(3, 4, 5)
    image = nibabel.Nifti1Image(mask.astype(np.uint8), np.diag([1, 2, 3, 1]))
    for order in itertools.permutations(range(3)):
        for signs in itertools.product([1, -1], repeat=3):
            stored = image.as_reoriented(np.column_stack([order, signs]))
            turned = turn_mask(np.asarray(stored.dataobj) > 0, stored.affine, image.affine)
            assert np.array_equal(turned, mask)


def test_a_flat_mask_is_turned_too():
    mask = random_mask(3, 4)
    mirror = nibabel.affines.from_matvec(np.diag([-1, 1, 1]), [2, 0, 0])
    turned = turn_mask(mask[::-1], mirror, np.eye(4))
    assert np.array_equal(spread_mask(turned, (3, 4), 2), mask)


def test_a_mask_on_another_grid_is_not_turned():
    mask = random_mask(3, 4, 5)
    shifted = nibabel.affines.from_matvec(np.eye(3), [0.5, 0, 0])
    assert turn_mask(mask, shifted, np.eye(4)) is None
    assert turn_mask(mask, np.diag([2, 1, 1, 1]), np.eye(4)) is None
    assert turn_mask(mask, None, np.eye(4)) is mask
