"""Plain HDF5 files."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from maol.io import read_image

pytestmark = pytest.mark.usefixtures("rewrite")

STACK = np.random.default_rng(0).integers(0, 255, (2, 5, 6, 7), np.uint8)


@pytest.mark.parametrize("fields", ["real,imag", "r,i", "imag,real"])
def test_hdf5(fields):
    parts = {"r": STACK, "i": STACK[::-1]}
    pairs = np.rec.fromarrays(
        [parts[name[0]].astype(">i2") for name in fields.split(",")], names=fields
    )
    with h5py.File("a.h5", "w") as file:
        file["scan/kspace"], file["tr"], file["name"] = pairs, 2.0, "text"
    assert_array_equal(read_image("a.h5").data, STACK + 1j * STACK[::-1])
    with h5py.File("a.h5", "a") as file:
        file["cells"] = STACK[0]
        file["cells"].attrs["element_size_um"] = [2, 1, 1]
    image = read_image("a.h5:/cells")
    assert_array_equal(image.data, STACK[0], strict=True)
    assert (image.spacing, image.unit) == ((2, 1, 1), "um")
    with pytest.raises(ValueError, match=r"cells \(5×6×7\), scan/kspace"):
        read_image("a.h5")
