"""Written files are checked with the format's own library."""

import logging

import nibabel
import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from maol.io import Image, check_output, read_image, write_image

SERIES = np.random.default_rng(0).normal(100, 20, (5, 6, 7, 2)).astype(np.float32)
VOLUME = SERIES[..., 0]


def rewrite(source, target, dtype=None):
    image = read_image(source)
    write_image(target, image.data, image, dtype)
    return target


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


def test_a_real_format_takes_the_magnitude_and_says_so(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "maol"):
        write_image(tmp_path / "a.mgz", 1j * VOLUME)
    assert_array_equal(nibabel.load(tmp_path / "a.mgz").get_fdata(), VOLUME)
    assert "magnitude" in caplog.text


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
