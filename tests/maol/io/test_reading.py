"""Files written by other libraries are read as those libraries meant them."""

import gzip
import struct
import zipfile

import h5py
import imagecodecs
import nibabel
import numpy as np
import PIL.Image
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from maol.io import read_image

VOLUME = np.random.default_rng(0).integers(0, 30000, (5, 6, 7)).astype(np.int16)
COMPLEX = (VOLUME + 1j * VOLUME[::-1]).astype(np.complex64)
AFFINE = np.array([[0, -2, 0, 10], [1.5, 0, 0, -4], [0, 0, 3, 7], [0, 0, 0, 1]])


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


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "P", "I;16"])
def test_pictures_from_pillow(tmp_path, name, mode):
    picture = PIL.Image.fromarray(VOLUME[..., :3].astype(np.uint8)).convert(
        mode.rstrip("I;16") or "L"
    )
    if mode == "I;16":
        picture = PIL.Image.fromarray(VOLUME[0].astype(np.uint16))
    picture.save(tmp_path / name, dpi=(254, 127), compression="tiff_lzw")
    image = read_image(tmp_path / name)
    assert_array_equal(image.data, picture.convert("RGB") if mode == "P" else picture)
    assert image.colours == {"L": "", "I;16": "", "P": "RGB"}.get(mode, mode)
    assert image.spatial == 2
    assert_allclose(np.multiply(image.spacing, 25.4 if image.unit == "inch" else 1), (0.2, 0.1))


def test_a_colour_png_keeps_16_bits(tmp_path):
    picture = VOLUME[..., :3].astype(np.uint16)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(picture))
    assert_array_equal(read_image(tmp_path / "a.png").data, picture)


WRITERS = {
    "a.nii": lambda path: nibabel.Nifti1Image(VOLUME, AFFINE).to_filename(path),
    "a.nii.gz": lambda path: nibabel.Nifti1Image(VOLUME, AFFINE).to_filename(path),
    "a.img": lambda path: nibabel.Nifti1Pair(VOLUME, AFFINE).to_filename(path),
    "a.mgz": lambda path: nibabel.MGHImage(VOLUME, AFFINE).to_filename(path),
    "a.npy": lambda path: np.save(path, VOLUME),
    "a.npz": lambda path: np.savez(path, VOLUME),
    "a.mat": lambda path: scipy.io.savemat(path, {"a": VOLUME}),
    "b.mat": lambda path: save_mat_73(path, {"a": VOLUME}),
    "a.tif": lambda path: tifffile.imwrite(path, VOLUME),
    "b.tif": lambda path: tifffile.imwrite(path, VOLUME, metadata=None, compression="zlib"),
    "c.tif": lambda path: tifffile.imwrite(path, VOLUME, imagej=True),
    "a.png": lambda path: PIL.Image.fromarray(VOLUME.reshape(30, 7).view(np.uint16)).save(path),
    "a.cfl": lambda path: (
        COMPLEX.tofile(path),
        path.with_suffix(".hdr").write_text("# Dimensions\n7 6 5\n"),
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_limit_is_adjustable(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert read_image(tmp_path / name, max_voxels=210).data.size == 210
    with pytest.raises(ValueError, match=r"limit of 209.*--max-voxels"):
        read_image(tmp_path / name, max_voxels=209)


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused_or_read_whole(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    whole, expected = path.read_bytes(), read_image(path).data
    for length in range(1, len(whole), len(whole) // 25):
        path.write_bytes(whole[:length])
        try:
            data = read_image(path).data
        except ValueError as error:
            assert "truncated" in str(error)
        else:  # only optional matter after the voxels is gone
            assert_array_equal(data, expected)


@pytest.mark.parametrize("side", [40, 30_000])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.npy", "a.npz"])
def test_a_header_that_claims_more_than_the_file_holds(tmp_path, name, side):
    path = tmp_path / name
    if "nii" in name:
        raw = bytearray(nibabel.Nifti1Image(VOLUME, AFFINE).to_bytes())
        struct.pack_into("=3h", raw, 42, side, side, side)
        path.write_bytes(gzip.compress(raw) if name.endswith("gz") else raw)
    else:
        with open(path, "wb") as stream:
            header = {"descr": "<i2", "fortran_order": False, "shape": (side,) * 3}
            np.lib.format.write_array_header_1_0(stream, header)
        if name.endswith("npz"):
            raw = path.read_bytes()
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("a.npy", raw)
    with pytest.raises(ValueError, match=f"claims {side}×{side}×{side} .* holds at most"):
        read_image(path, max_voxels=np.inf)


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("a.npy", lambda path: np.save(path, np.array([{}])), "pickled"),
        ("a.npy", lambda path: np.save(path, ["text"]), "not an image"),
        ("a.npy", lambda path: np.save(path, np.ones((0, 4))), "holds no image"),
        ("a.mat", lambda path: scipy.io.savemat(path, {"s": {"a": VOLUME}}), r"s \(struct\)"),
        ("a.nii", lambda path: path.write_bytes(b""), "empty"),
        ("a.nii", lambda path: path.write_text("<html>" * 100), "not of the format"),
        ("a.cfl", COMPLEX.tofile, "a.hdr, is missing"),
        ("a.hdr", lambda path: path.write_text("# Dimensions\n5 6\n"), "a.cfl, is missing"),
        ("a.xyz", lambda path: path.write_text("1 2 3"), "extension is none of .nii"),
    ],
)
def test_what_is_no_image_is_refused_with_its_cause(tmp_path, name, write, cause):
    write(tmp_path / name)
    with pytest.raises(ValueError, match=cause):
        read_image(tmp_path / name)
