"""Units, axes and other metadata are carried over, or their loss is named."""

from xml.etree import ElementTree

import h5py
import nibabel
import numpy as np
import ome_types
import PIL.Image
import PIL.PngImagePlugin
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from maol.io import read_image, write_image
from maol.io.units import MILLIMETRES, in_seconds, length_unit

pytestmark = pytest.mark.usefixtures("rewrite")

STACK = np.random.default_rng(0).integers(0, 255, (2, 5, 6, 7), np.uint8)


def elements(name, tag):
    root = ElementTree.fromstring(tifffile.tiffcomment(name))
    return [element.attrib for element in root.iterfind(f".//{{*}}{tag}")]


@pytest.mark.parametrize(
    ("spellings", "metres"),
    [
        ("um µm μm Âµm \\u00B5m micron Microns micrometer micrometres UM", 1e-6),
        ("Å \u212b \\u00C5 A angstrom Angstroms Ångström", 1e-10),
        ("nm nanometer NM", 1e-9),
        ("pm picometre", 1e-12),
        ("mm MM millimeters", 1e-3),
        ("Mm", 1e6),
        ("m meter metres", 1),
        ("in inch inches", 0.0254),
    ],
)
def test_spellings_of_length(spellings, metres):
    for spelling in spellings.split():
        assert MILLIMETRES[length_unit(spelling)] == pytest.approx(1e3 * metres)


def test_spellings_of_time_and_what_is_no_unit():
    seconds = {"s": 1, "sec": 1, "Seconds": 1, "msec": 1e-3, "µs": 1e-6, "\\u00B5sec": 1e-6}
    seconds |= {"nanosecond": 1e-9, "min": 60, "minutes": 60, "hr": 3600, "d": 86400, "Hz": None}
    assert {spelling: in_seconds(1, spelling) for spelling in seconds} == seconds
    assert not any(map(length_unit, ["pixel", "a.u.", "1/nm", "ms", "", None, "reference frame"]))


def test_every_unit_of_ome_is_known():
    units = {unit.value for unit in ome_types.model.UnitsLength} - {"pixel", "reference frame"}
    assert len({length_unit(unit) for unit in units} - {None}) == len(units)
    assert len({in_seconds(1, unit.value) for unit in ome_types.model.UnitsTime} - {None}) == 24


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


def test_time_is_the_fourth_axis_of_nifti(rewrite):
    tifffile.imwrite("a.ome.tif", STACK, metadata={"axes": "CTYX", "TimeIncrement": 3.0})
    rewrite("a.ome.tif", "b.nii")
    result = nibabel.load("b.nii")
    assert (result.shape, result.header.get_zooms()[3]) == ((6, 7, 1, 5, 2), 3)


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


def test_a_png_keeps_its_text_and_gamma(rewrite):
    chunks = PIL.PngImagePlugin.PngInfo()
    chunks.add_text("Title", "cells")
    chunks.add(b"gAMA", (50000).to_bytes(4))
    PIL.Image.fromarray(STACK[0, 0]).save("a.png", pnginfo=chunks)
    rewrite("a.png", "b.png")
    with PIL.Image.open("b.png") as result:
        assert result.info == {"Title": "cells", "gamma": 0.5}
    assert "text, colour profile" in rewrite("a.png", "b.tif")


def test_what_nifti_alone_holds_is_named(rewrite):
    source = nibabel.Nifti1Image(STACK, np.eye(4))
    source.header.set_intent("z score")
    source.to_filename("a.nii")
    assert rewrite("a.nii", "b.nii") == ""
    assert "lacks the input's intent" in rewrite("a.nii", "b.mgz")
    assert "affine, voxel sizes, frame interval, intent" in rewrite("a.nii", "b.npy")


@pytest.mark.parametrize("name", ["b.ome.tif", "b.tif", "b.ome.zarr"])
def test_a_header_is_not_put_on_data_of_another_shape(caplog, name):
    tifffile.imwrite("a.ome.tif", STACK, metadata=OME)
    image = read_image("a.ome.tif")
    write_image(name, image.data[:3, ..., 0], image)
    result = read_image(name)
    assert_array_equal(result.data, STACK[0, :3])
    assert (result.spacing, result.channels) == (image.spacing, ())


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
