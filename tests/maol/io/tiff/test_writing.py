"""Written stacks are checked with tifffile."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from maol.io import read_image, write_image


def rewrite(source, target, dtype=None):
    image = read_image(source)
    write_image(target, image.data, image, dtype)
    return target


@pytest.mark.parametrize("axes", ["TYX", "CYX", "ZYX", "ZCYX", "TZCYX", "TCYX"])
def test_a_hyperstack_keeps_its_axes(tmp_path, axes):
    stack = np.random.default_rng(0).random((2, 3, 4, 5, 6)[-len(axes) :], np.float32)
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": axes})
    with tifffile.TiffFile(rewrite(tmp_path / "a.tif", tmp_path / "b.tif")) as file:
        assert file.series[0].axes == axes
        assert_array_equal(file.asarray(), stack)
