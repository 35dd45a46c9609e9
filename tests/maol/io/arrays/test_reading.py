"""The arrays of NumPy, MATLAB and BART are read as those meant them."""

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from maol.io import read_image

VOLUME = np.random.default_rng(0).integers(0, 30000, (5, 6, 7)).astype(np.int16)
COMPLEX = (VOLUME + 1j * VOLUME[::-1]).astype(np.complex64)


@pytest.mark.parametrize("array", [VOLUME.astype(">i2"), np.asfortranarray(COMPLEX), VOLUME > 9])
def test_npy(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    assert_array_equal(read_image(tmp_path / "a.npy").data, array)


def save_mat_73(path, arrays):
    """Write MATLAB's HDF5 layout: a 512-byte preamble, reversed axes, compound complex."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.atleast_2d(array).T
            if np.iscomplexobj(stored):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file[name] = stored
            file[name].attrs["MATLAB_class"] = np.bytes_("single")
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npz", lambda path, arrays: np.savez_compressed(path, **arrays)),
        ("a.mat", scipy.io.savemat),
        ("a.mat", save_mat_73),
    ],
)
def test_choosing_among_several_arrays(tmp_path, name, save):
    path = tmp_path / name
    save(path, {"tr": 2.0, "voxel": np.ones(3), "kspace": COMPLEX})
    assert_array_equal(read_image(path).data, COMPLEX)
    save(path, {"kspace": COMPLEX, "scan": VOLUME})
    assert_array_equal(read_image(f"{path}:scan").data, VOLUME)
    with pytest.raises(ValueError, match=rf"kspace \(5×6×7\), scan .* as in .*{name}:kspace"):
        read_image(path)
    with pytest.raises(ValueError, match="no array 'other'"):
        read_image(f"{path}:other")


@pytest.mark.parametrize("name", ["k.cfl", "k.hdr", "k"])
@pytest.mark.parametrize(
    "header",
    [
        b"# Dimensions\n5 6 1 7 1 1 1 1 \n# Command\nphantom 3 k\n",
        b"\xef\xbb\xbf# Creator\r\nme\r\n# Dimensions\r\n\r\n5\t6 1 7",
        "# Dimensions\n5 6 1 7\n".encode("utf-16"),
    ],
)
def test_bart_keeps_its_axis_numbers(tmp_path, name, header):
    (tmp_path / "k.hdr").write_bytes(header)
    (tmp_path / "k.cfl").write_bytes(COMPLEX.tobytes("F"))
    assert_array_equal(read_image(tmp_path / name).data, COMPLEX[:, :, None])
