"""Opening a store, and what a released version left behind."""

import os
import pickle

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from maol.io import Image, read_image, write_image
from maol.io.reading import fingerprint
from maol.io.zarr.store import StoreHeader, in_blocks

pytestmark = pytest.mark.usefixtures("rewrite")

SERIES = np.random.default_rng(0).random((3, 6, 7), np.float32)


def test_blocks_have_the_axes_of_the_image():
    zarr.create_array("a.zarr", data=SERIES, chunks=(1, 2, 2), dimension_names=["t", "y", "x"])
    blocks = in_blocks(read_image("a.zarr", lazy=True), axes=[0, 1]).data
    assert blocks.chunksize == (6, 7, 1)
    assert_array_equal(blocks.compute(), SERIES.transpose(1, 2, 0))


def test_the_blocks_of_a_real_cfl_are_real():
    image = Image(SERIES.astype(np.complex64), format="bart")
    assert_array_equal(in_blocks(image, axes=[0, 1, 2]).data.compute(), SERIES, strict=True)


def test_a_resolution_that_is_a_group_is_named():
    described = {"multiscales": [{"version": "0.2", "datasets": [{"path": "0"}]}]}
    zarr.create_group("a.zarr", zarr_format=2, attributes=described).create_group("0")
    with pytest.raises(ValueError, match="resolution '0' is a group"):
        read_image("a.zarr")


def test_an_image_that_was_pickled_under_the_released_name_keeps_its_header():
    zarr.create_array("a.zarr", data=SERIES, attributes={"by": "me"})
    pickled = pickle.dumps(read_image("a.zarr"), protocol=0)
    present_name = f"{StoreHeader.__module__}\n{StoreHeader.__name__}\n".encode()
    assert present_name in pickled
    image = pickle.loads(pickled.replace(present_name, b"maol.io.zarr_store\nLayout\n"))
    write_image("b.zarr", image.data, image)
    assert zarr.open("b.zarr").attrs.asdict() == {"by": "me"}


def test_an_input_has_the_fingerprint_that_the_release_left_in_unfinished_stores(tmp_path):
    file = tmp_path / "a.npy"
    file.write_bytes(b"abc")
    os.utime(file, ns=(0, 10**18))
    # As version 0.2.0 computes them, for a file and for a folder.
    assert fingerprint(file).startswith("a0ec317549eb2a4c")
    assert fingerprint(tmp_path).startswith("fce788749ec68068")
