"""Written files are checked with the format's own library."""

import logging
import shutil
import subprocess

import nibabel
import numpy as np
import PIL.Image
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from maol.io import Image, check_output, read_image, write_image

SERIES = np.random.default_rng(0).normal(100, 20, (5, 6, 7, 2)).astype(np.float32)
VOLUME = SERIES[..., 0]
AFFINE = np.array([[0, -2, 0, 10], [1.5, 0, 0, -4], [0, 0, 3, 7], [0, 0, 0, 1]])


def rewrite(source, target, dtype=None):
    image = read_image(source)
    write_image(target, image.data, image, dtype)
    return target


@pytest.mark.parametrize("name", ["out.nii", "OUT.NII.GZ", "out.hdr", "out.img.gz"])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image, nibabel.Nifti1Pair])
def test_nifti_keeps_its_header(tmp_path, kind, name):
    source = kind(SERIES, None, kind.header_class(endianness=">"), dtype="int16")
    source.set_qform(AFFINE, code=1)
    source.set_sform(AFFINE + np.eye(4, k=1) / 8, code=4)
    source.header.set_zooms((1.5, 2, 3, 800))
    source.header.set_xyzt_units("micron", "msec")
    source.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    path = tmp_path / f"in{kind.valid_exts[0]}"
    source.to_filename(path)

    result = nibabel.load(rewrite(path, tmp_path / name))
    for field in ("qform_code", "sform_code", "pixdim", "xyzt_units", "sizeof_hdr"):
        assert_array_equal(result.header[field], source.header[field])
    assert_array_equal(result.get_qform(), source.get_qform())
    assert_array_equal(result.get_sform(), source.get_sform())
    assert result.header.extensions[0].get_content() == b"kept"
    assert result.get_data_dtype().kind == "f"
    assert_allclose(result.get_fdata(), SERIES, atol=0.01)


def test_geometry_and_repetition_time_cross_between_mgh_and_nifti(tmp_path):
    source = nibabel.MGHImage(SERIES, AFFINE)
    source.header["tr"] = 2500
    source.to_filename(tmp_path / "a.mgz")
    nifti = nibabel.load(rewrite(tmp_path / "a.mgz", tmp_path / "b.nii"))
    assert nifti.header.get_zooms() == (1.5, 2, 3, 2.5)
    assert nifti.header.get_xyzt_units() == ("mm", "sec")
    assert_allclose(nifti.affine, AFFINE)
    back = nibabel.load(rewrite(tmp_path / "b.nii", tmp_path / "c.mgz"))
    assert back.header["tr"] == 2500
    assert_allclose(back.affine, AFFINE)
    assert_array_equal(back.get_fdata(), SERIES)


@pytest.mark.parametrize("name", ["minc2_4d.mnc", "tiny.mnc", "scaled+tlrc.HEAD"])
def test_a_format_that_is_only_read_keeps_its_affine_in_nifti(tmp_path, name):
    path = f"{nibabel.__path__[0]}/tests/data/{name}"
    result = nibabel.load(rewrite(path, tmp_path / "a.nii"))
    assert_allclose(result.affine, nibabel.load(path).affine, atol=1e-4)


@pytest.mark.parametrize("dtype", ["float32", "float64"])  # ImageJ and OME
def test_voxel_sizes_cross_between_tiff_and_nifti(tmp_path, dtype):
    like = Image(SERIES, spacing=(2, 0.5, 0.25), unit="um", interval=3)
    write_image(tmp_path / "a.tif", SERIES, like, dtype)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert (file.series[0].axes, file.pages[0].resolution) == ("TZYX", (4, 2))
    nifti = nibabel.load(rewrite(tmp_path / "a.tif", tmp_path / "b.nii"))
    assert nifti.header.get_zooms() == (2, 0.5, 0.25, 3)
    assert nifti.header.get_xyzt_units() == ("micron", "sec")
    assert_array_equal(nifti.get_fdata(), SERIES)


@pytest.mark.parametrize("axes", ["TYX", "CYX", "ZYX", "ZCYX", "TZCYX", "TCYX"])
def test_a_hyperstack_keeps_its_axes(tmp_path, axes):
    stack = np.random.default_rng(0).random((2, 3, 4, 5, 6)[-len(axes) :], np.float32)
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": axes})
    with tifffile.TiffFile(rewrite(tmp_path / "a.tif", tmp_path / "b.tif")) as file:
        assert file.series[0].axes == axes
        assert_array_equal(file.asarray(), stack)


@pytest.mark.parametrize("name", ["b.png", "b.tif"])
@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
def test_a_picture_keeps_its_colours_and_resolution(tmp_path, name, mode):
    picture = PIL.Image.fromarray(VOLUME[..., :4].astype(np.uint8)).convert(mode)
    picture.save(tmp_path / "a.tif", dpi=(254, 127))
    with PIL.Image.open(rewrite(tmp_path / "a.tif", tmp_path / name, "uint8")) as result:
        assert result.mode == mode
        assert_array_equal(result, picture)
        assert_allclose(np.array(result.info["dpi"], float), (254, 127))


def test_a_png_of_floating_data_is_stretched_and_one_of_integers_is_not(tmp_path):
    write_image(tmp_path / "a.png", np.array([[[0, 1e-6], [2e-6, 5e-6]]]))
    assert read_image(tmp_path / "a.png").data.tolist() == [[0, 13107], [26214, 65535]]
    write_image(tmp_path / "b.png", np.array([[0.6, 900.2]]), read_image(tmp_path / "a.png"))
    assert read_image(tmp_path / "b.png").data.tolist() == [[1, 900]]


@pytest.mark.parametrize("name", ["a.nii.gz", "a.tif", "a.NPY", "a.npz", "a.mat", "a.cfl"])
@pytest.mark.parametrize("shape", [(6, 7), (5, 6, 3), (3, 6, 7), (5, 6, 7, 2)])
def test_complex_arrays_come_back_unchanged(tmp_path, name, shape):
    data = (np.resize(SERIES, shape) * (1 + 2j)).astype(np.complex64)
    write_image(tmp_path / name, data)
    assert_array_equal(read_image(tmp_path / name).data, data, strict=True)


def test_a_real_format_takes_the_magnitude_and_says_so(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "maol"):
        write_image(tmp_path / "a.mgz", 1j * VOLUME)
    assert_array_equal(nibabel.load(tmp_path / "a.mgz").get_fdata(), VOLUME)
    assert "magnitude" in caplog.text


def test_a_variable_keeps_its_name(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"scan": VOLUME})
    result = scipy.io.loadmat(rewrite(tmp_path / "a.mat", tmp_path / "b.mat"))
    assert_array_equal(result["scan"], VOLUME)


@pytest.mark.skipif(not shutil.which("bart"), reason="BART is not installed")
def test_bart_reads_what_is_written(tmp_path):
    write_image(tmp_path / "a.cfl", SERIES)
    subprocess.run(["bart", "slice", "2", "3", tmp_path / "a", tmp_path / "b"], check=True)
    assert_array_equal(read_image(tmp_path / "b.cfl").data, SERIES[:, :, 3:4])


@pytest.mark.parametrize("dtype", ["uint8", "int16", "int32", "uint32"])
def test_integers_are_rounded_and_clipped(tmp_path, dtype):
    write_image(tmp_path / "a.nii", np.float32([[-1e30, 1.4, 1.6, np.nan, 1e30]]), dtype=dtype)
    stored, limits = np.asarray(nibabel.load(tmp_path / "a.nii").dataobj), np.iinfo(dtype)
    assert (stored.dtype, stored.tolist()) == (dtype, [[limits.min, 1, 2, 0, limits.max]])


@pytest.mark.parametrize(
    ("name", "dtype", "cause"),
    [
        ("a.png", None, "up to 2 axes"),
        ("a.mnc", None, "end its name in"),
        ("a.npy.gz", None, "end its name in"),
        ("a", None, "end its name in"),
        ("a.mgz", "float64", "not float64"),
    ],
)
def test_an_impossible_output_is_known_beforehand(tmp_path, name, dtype, cause):
    with pytest.raises(ValueError, match=cause):
        check_output(tmp_path / name, VOLUME, dtype=dtype)
    assert not list(tmp_path.iterdir())


def test_a_full_disk_is_known_beforehand(tmp_path):
    with pytest.raises(OSError, match="no room"):
        check_output(tmp_path / "a.npy", np.broadcast_to(0.0, (10**6,) * 3))
