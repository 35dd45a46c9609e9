"""The values of a TIFF keep their meaning: calibrations and colour models."""

import math

import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from maol.io import read_image

pytestmark = pytest.mark.usefixtures("rewrite")

UNIFORM = np.random.default_rng(0).random((5, 12, 14))
BYTES = (255 * UNIFORM).astype(np.uint8)
SAMPLES = np.moveaxis(BYTES, 0, -1)


def as_imagej_shows(name):
    with tifffile.TiffFile(name) as file:
        notes, data = file.imagej_metadata, file.asarray()
    if "cf" not in notes:
        return data
    return notes["c0"] + notes["c1"] * (data + 32768.0 * (data.dtype == np.int16))


@pytest.mark.parametrize("dtype", [None, "uint16", "int16"])
@pytest.mark.parametrize(("offset", "slope"), [(-32768, 1), (-2.5, 0.001), (1e9, 0.25), (5, -2)])
def test_a_linear_calibration_of_imagej(rewrite, offset, slope, dtype):
    stored = (65535 * UNIFORM).astype(np.uint16)
    notes = {"axes": "ZYX", "cf": 0, "c0": offset, "c1": slope, "vunit": "HU", "min": 8, "max": 99}
    tifffile.imwrite("a.tif", stored, imagej=True, metadata=notes)
    values = offset + slope * stored.astype(float)
    assert_allclose(read_image("a.tif").data, values, rtol=0, atol=abs(slope) / 50)
    rewrite("a.tif", "b.tif", dtype)
    assert_allclose(read_image("b.tif").data, values, rtol=0, atol=2 * abs(slope))
    if dtype or offset < 1e9:  # double precision is written as OME
        assert_allclose(as_imagej_shows("b.tif"), values, rtol=0, atol=2 * abs(slope))
        with tifffile.TiffFile("b.tif") as file:
            assert file.imagej_metadata["vunit"] == "HU"
            if dtype is None:
                assert file.imagej_metadata["min"] == min(offset + slope * 8, offset + slope * 99)
    if dtype == "uint16":
        assert_array_equal(tifffile.imread("b.tif"), stored)


@pytest.mark.parametrize(
    ("number", "coefficients", "at_ten"),
    [
        (1, (1, 2, 3), 321),
        (2, (1, 2, 3, 4), 4321),
        (3, (1, 2, 3, 4, 5), 54321),
        (4, (2, 0.1), 2 * math.e),
        (5, (3, 2), 300),
        (6, (2, 0.5), 2 * math.log(5)),
        (7, (9, 2, 5, 4), 5),
        (8, (8, 3, 2, 2), 12 / math.e),
        (9, (1, 2, -1), 1 + 2 * math.log(11)),
        (10, (2, 0.5, 3, 14), 12),
        (11, (2, 0.1, 1), 2 / math.e + 1),
        (12, (1, 3, 8, 2), 1 + 2 / math.sqrt(math.e)),
        (13, (2, 0.1, 1), 3 - 2 / math.e),
        (21, (), math.log10(25.5)),
    ],
)
def test_the_curves_of_imagej(number, coefficients, at_ten):
    notes = {"cf": number} | {f"c{index}": value for index, value in enumerate(coefficients)}
    tifffile.imwrite("a.tif", np.full((4, 5), 10, np.uint8), imagej=True, metadata=notes)
    assert_allclose(read_image("a.tif").data, at_ten, rtol=1e-6)


def test_the_signed_type_of_ome_holds_where_the_pages_state_none():
    signed = (2000 * UNIFORM - 1000).astype(np.int16)
    tifffile.imwrite("a.ome.tif", signed.view(np.uint16), metadata={"axes": "ZYX"})
    tifffile.tiffcomment("a.ome.tif", tifffile.tiffcomment("a.ome.tif").replace("uint16", "int16"))
    assert_array_equal(read_image("a.ome.tif").data, signed, strict=True)


def shown(name):
    with PIL.Image.open(name) as picture:
        if picture.mode == "LAB":
            from PIL import ImageCms

            profiles = ImageCms.createProfile("LAB"), ImageCms.createProfile("sRGB")
            picture = ImageCms.profileToProfile(picture, *profiles, outputMode="RGB")
        return np.asarray(picture.convert("RGBA"), float)


PALE = np.dstack([BYTES[0] // 2 + 64, *(BYTES[1:3] // 16 - np.uint8(8))])  # a and b wrap round 0
MODELS = {
    "white is zero": (BYTES[0], {"photometric": "miniswhite"}),
    "inks": (SAMPLES[..., :4], {"photometric": "separated"}),
    "planar inks": (BYTES[:4], {"photometric": "separated", "planarconfig": "separate"}),
    "lab": (PALE, {"photometric": "cielab"}),
    "planar rgb": (BYTES[:3], {"photometric": "rgb", "planarconfig": "separate"}),
    "premultiplied": (
        np.dstack([SAMPLES[..., :3] // 2, np.full_like(BYTES[0], 128)]),
        {"photometric": "rgb", "extrasamples": ["assocalpha"]},
    ),
    "ycbcr": (
        SAMPLES[..., :3],
        {"photometric": "ycbcr", "subsampling": (1, 1), "compression": "lzw"},
    ),
    "jpeg": (SAMPLES[..., :3], {"photometric": "rgb", "compression": "jpeg"}),
    "palette": (BYTES[0], {"colormap": np.resize(BYTES, (3, 256)) * np.uint16(257)}),
}


@pytest.mark.parametrize("name", ["b.tif", "b.ome.tif", "b.png"])
@pytest.mark.parametrize("model", MODELS)
def test_a_colour_model_looks_the_same_to_pillow(rewrite, model, name):
    data, settings = MODELS[model]
    tifffile.imwrite("a.tif", data, **settings)
    rewrite("a.tif", name, "uint8")
    assert_allclose(shown(name), shown("a.tif"), atol=4 if model == "lab" else 1)


@pytest.mark.parametrize(
    ("data", "settings"),
    [
        (SAMPLES[..., :4], {"photometric": "separated"}),
        (SAMPLES, {"photometric": "separated", "extrasamples": ["unassalpha"]}),
        (SAMPLES[..., :3] * np.uint16(257), {"photometric": "cielab"}),
        (SAMPLES[..., :3], {"photometric": "icclab"}),
        (SAMPLES[..., :3], {"photometric": "itulab"}),
        (SAMPLES[..., :4], {"photometric": "rgb", "extrasamples": ["unspecified"]}),
        (SAMPLES, {"photometric": "minisblack", "planarconfig": "contig"}),
        (BYTES[0], {"photometric": "cfa", "extratags": [(33421, "H", 2, (2, 2), True)]}),
        (BYTES[0] > 99, {"photometric": "miniswhite"}),
    ],
)
def test_a_tiff_keeps_its_colour_model(rewrite, data, settings):
    tifffile.imwrite("a.tif", data, **settings)
    assert "lacks" not in rewrite("a.tif", "b.tif")
    with tifffile.TiffFile("a.tif") as old, tifffile.TiffFile("b.tif") as new:
        for tag in (262, 338, 33421):
            assert new.pages[0].tags.valueof(tag) == old.pages[0].tags.valueof(tag)
        assert_array_equal(new.asarray(), data)


def test_the_chroma_of_lab_does_not_wrap_round_grey():
    tifffile.imwrite("a.tif", PALE, photometric="cielab")
    assert np.ptp(read_image("a.tif").data[..., 1:]) < 16


def test_a_palette_of_16_bits_keeps_them():
    table = np.resize(65535 * UNIFORM, (3, 256)).astype(np.uint16)
    tifffile.imwrite("a.tif", BYTES[0], colormap=table)
    assert_array_equal(read_image("a.tif").data, table.T[BYTES[0]])


def test_logluv_is_read_as_linear_light():
    """One row of two greys of D65: 256 (log₂ Y + 64) in two bytes, then 410 u′ and 410 v′."""
    planes = [[2, 64, 67], [2, 0, 0], [2, 81, 81], [2, 192, 192]]  # a count before each
    tifffile.imwrite("a.tif", np.uint8(planes).reshape(1, 4, 3), photometric="rgb", metadata=None)
    tags = {256: 2, 258: (32, 32, 32), 259: 34676, 262: 32845}
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        for code, value in tags.items():
            file.pages[0].tags[code].overwrite(value)
    image = read_image("a.tif")
    assert image.colours == "RGB"
    assert_allclose(image.data, [[[1, 1, 1], [8, 8, 8]]], rtol=0.03)
