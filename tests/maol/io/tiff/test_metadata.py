"""What ImageJ, OME and plain TIFF say of an image is carried over."""

from xml.etree import ElementTree

import nibabel
import numpy as np
import ome_types
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from maol.io import read_image, write_image
from maol.io.units import MILLIMETRES

pytestmark = pytest.mark.usefixtures("rewrite")

STACK = np.random.default_rng(0).integers(0, 255, (2, 5, 6, 7), np.uint8)


def elements(name, tag):
    root = ElementTree.fromstring(tifffile.tiffcomment(name))
    return [element.attrib for element in root.iterfind(f".//{{*}}{tag}")]


def test_imagej_keeps_a_unit_for_each_axis_and_its_notes(rewrite):
    luts = [np.tile(np.arange(256, dtype=np.uint8), (3, 1)) // n for n in (1, 2)]
    notes = {"unit": "nm", "yunit": "\\u00C5", "zunit": "micron", "spacing": 0.3, "xorigin": 4}
    notes |= {"finterval": 3, "tunit": "min", "mode": "composite", "Info": "40× oil"}
    notes |= {"Labels": list("abcdefghij"), "Ranges": (1.0, 9.0, 2.0, 8.0)}
    stack, extra = STACK.swapaxes(0, 1), {"axes": "ZCYX", "LUTs": luts}
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(4, 2), metadata=notes | extra)
    image = read_image("a.tif")
    assert (image.spacing, image.unit, image.interval) == ((300, 0.05, 0.25), "nm", 180)
    assert rewrite("a.tif", "b.tif") == ""
    with tifffile.TiffFile("b.tif") as file:
        assert {key: file.imagej_metadata[key] for key in notes} == notes
        assert_array_equal(file.imagej_metadata["LUTs"], luts)
        assert file.pages[0].resolution == (4, 2)
    for name in ("c.ome.tif", "c.nii"):
        assert "look-up tables, slice labels, info text" in rewrite("a.tif", name)
    assert_allclose(nibabel.load("c.nii").header.get_zooms(), (0.3, 5e-5, 25e-5, 1))


@pytest.mark.parametrize("dtype", [None, "uint8", "uint16", "int16"])
def test_the_tint_of_a_grey_imagej_file_is_kept(rewrite, dtype):
    green = np.outer([0, 256, 0], np.arange(256)).astype(np.uint16)
    tifffile.imwrite("a.tif", STACK[0, 0], imagej=True, colormap=green)
    rewrite("a.tif", "b.tif", dtype)
    with tifffile.TiffFile("b.tif") as file:
        assert_array_equal(file.pages[0].colormap, green)
        assert_array_equal(file.asarray(), STACK[0, 0])


def test_a_unit_that_is_no_length_stays_in_its_format(rewrite):
    tifffile.imwrite(
        "a.tif", STACK[0, 0], imagej=True, resolution=(8, 8), metadata={"unit": "1/nm"}
    )
    rewrite("a.tif", "b.tif")
    with tifffile.TiffFile("b.tif") as file:
        assert (file.imagej_metadata["unit"], file.pages[0].resolution) == ("1/nm", (8, 8))
    assert "unit '1/nm'" in rewrite("a.tif", "b.nii")


OME = {
    "axes": "CZYX",
    "Description": "Zellkerne, gefärbt",
    "PhysicalSizeX": 250.0,
    "PhysicalSizeXUnit": "nm",
    "PhysicalSizeY": 0.5,
    "PhysicalSizeZ": 0.002,
    "PhysicalSizeZUnit": "mm",
    "Channel": {
        "Name": ["DAPI", "α-tubulin"],
        "EmissionWavelength": [461.0, 509.0],
        "Color": [65535, 255],
    },
    "Plane": {"PositionX": [float(n) for n in range(10)]},
}


@pytest.mark.parametrize("name", ["b.ome.tif", "b.tif"])
def test_ome_keeps_its_document(rewrite, name):
    tifffile.imwrite("a.ome.tif", STACK, metadata=OME)
    image = read_image("a.ome.tif")
    assert (image.spacing, image.unit) == ((2000, 500, 250), "nm")
    assert rewrite("a.ome.tif", name) == ""
    for tag in ("Channel", "Plane"):
        assert elements(name, tag) == elements("a.ome.tif", tag)
    assert elements(name, "Pixels") == [elements("a.ome.tif", "Pixels")[0] | {"Type": "float"}]
    ome_types.validate_xml(tifffile.tiffcomment(name))
    assert "gefärbt" in tifffile.tiffcomment(name)
    assert_array_equal(tifffile.imread(name), STACK)
    assert "channel names, wavelengths" in rewrite("a.ome.tif", "c.nii")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2016-06", "2013-06"),
        ("2016-06", "2015-01"),
        ('XUnit="nm"', 'XUnit="nanometers"'),
        ("<Pixels ", '<Pixels TimeIncrement="0" Vendor="x" '),
        ("<Pixels ", "<Unheard/><Pixels "),
        ('Color="255"', 'Color="green"'),
        ('ID="Image:0"', 'ID="first"'),
    ],
)
def test_old_and_flawed_ome_xml_is_read(rewrite, old, new):
    notes = {key: OME[key] for key in ("axes", "Channel", "PhysicalSizeX", "PhysicalSizeXUnit")}
    if old == "2016-06":  # which knew micrometres only
        notes = {"axes": "CZYX", "Channel": {"Name": OME["Channel"]["Name"]}, "PhysicalSizeX": 0.25}
    tifffile.imwrite("a.ome.tif", STACK, metadata=notes)
    xml = tifffile.tiffcomment("a.ome.tif")
    assert old in xml
    tifffile.tiffcomment("a.ome.tif", xml.replace(old, new).encode())
    rewrite("a.ome.tif", "b.ome.tif")
    image = read_image("b.ome.tif")
    assert image.spacing[2] * MILLIMETRES[image.unit] == pytest.approx(0.25e-3)
    assert image.channels == ("DAPI", "α-tubulin")
    assert_array_equal(tifffile.imread("b.ome.tif"), STACK)


def test_a_lifetime_axis_is_not_taken_for_depth(rewrite):
    tifffile.imwrite("a.ome.tif", STACK, metadata={"axes": "ZHYX"})
    assert_array_equal(read_image("a.ome.tif").data, np.moveaxis(STACK, 1, -1))
    rewrite("a.ome.tif", "b.ome.tif")
    with tifffile.TiffFile("b.ome.tif") as file:
        assert file.series[0].axes == "ZHYX"
        assert_array_equal(file.asarray(), STACK)


def test_one_of_several_ome_images_keeps_its_own_metadata(rewrite):
    with tifffile.TiffWriter("a.ome.tif") as file:
        for size in (1, 2):
            file.write(STACK[size - 1], metadata={"axes": "ZYX", "PhysicalSizeX": size})
    rewrite("a.ome.tif:1", "b.ome.tif")
    assert [float(pixels["PhysicalSizeX"]) for pixels in elements("b.ome.tif", "Pixels")] == [2]
    assert_array_equal(tifffile.imread("b.ome.tif"), STACK[1])


@pytest.mark.parametrize("byteorder", "<>")
def test_a_plain_tiff_keeps_its_tags(rewrite, byteorder):
    tags = [(274, "H", 1, 3, True), (315, "s", 0, "me", True), (33550, "d", 3, (1, 2, 0), True)]
    private = (65001, "H", 1, 7, True)
    settings = {"description": "a note", "metadata": None, "byteorder": byteorder}
    tifffile.imwrite("a.tif", STACK[0], extratags=[*tags, private], **settings)
    assert rewrite("a.tif", "b.tif").endswith("lacks the input's tag 65001\n")
    with tifffile.TiffFile("b.tif") as file:
        assert [file.pages[0].tags[tag[0]].value for tag in tags] == [tag[3] for tag in tags]
        assert file.pages[0].description == "a note"
    assert "description, tag Orientation" in rewrite("a.tif", "b.npy")


@pytest.mark.parametrize("name", ["b.ome.tif", "b.tif", "b.ome.zarr"])
def test_a_header_is_not_put_on_data_of_another_shape(caplog, name):
    tifffile.imwrite("a.ome.tif", STACK, metadata=OME)
    image = read_image("a.ome.tif")
    write_image(name, image.data[:3, ..., 0], image)
    result = read_image(name)
    assert_array_equal(result.data, STACK[0, :3])
    assert (result.spacing, result.channels) == (image.spacing, ())
