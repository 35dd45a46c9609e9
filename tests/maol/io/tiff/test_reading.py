"""Stacks that tifffile wrote are read with space first."""

import numpy as np
import tifffile
from numpy.testing import assert_array_equal

from maol.io import read_image

VOLUME = np.random.default_rng(0).integers(0, 30000, (5, 6, 7)).astype(np.int16)


def test_pages_appended_one_by_one_are_a_stack(tmp_path):
    for page in VOLUME:
        tifffile.imwrite(tmp_path / "a.tif", page, append=True)
    image = read_image(tmp_path / "a.tif")
    assert_array_equal(image.data, VOLUME)
    assert (image.spatial, image.spacing) == (3, None)


def test_an_imagej_hyperstack_has_space_first(tmp_path):
    stack = np.arange(2 * 3 * 4 * 5 * 6, dtype=np.uint16).reshape(2, 3, 4, 5, 6)
    notes = {"axes": "TZCYX", "spacing": 2.5, "unit": "micron", "finterval": 0.5}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(4, 2), metadata=notes)
    image = read_image(tmp_path / "a.tif")
    assert_array_equal(image.data, np.einsum("tzcyx->zyxtc", stack))
    assert (image.spacing, image.unit, image.interval) == ((2.5, 0.5, 0.25), "um", 0.5)
