"""What is missing is refused by name; what is harmless is read."""

import gzip
import logging
import math
import struct
import tracemalloc
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from maol.io import read_image

pytestmark = pytest.mark.usefixtures("rewrite")

STACK = np.random.default_rng(0).integers(1, 999, (2, 5, 6, 7), np.uint16)
AFFINE = np.diag([-2.0, 3, -4, 1])  # a half turn about y
OPENING = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'


def urn(number):
    return f"urn:uuid:00000000-0000-0000-0000-{number:012}"


def save_set(companion=False):
    """Write one file for each channel, with the metadata in each or in a companion file."""
    blocks = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="5">'
        f'<UUID FileName="c{c}.ome.tif">{urn(c)}</UUID></TiffData>'
        for c in range(2)
    )
    image = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYTZC" Type="uint16" SizeX="7" '
        'SizeY="6" SizeZ="1" SizeC="2" SizeT="5" PhysicalSizeX="0.5" PhysicalSizeY="0.5">'
        '<Channel ID="Channel:0" Name="a"/><Channel ID="Channel:1" Name="b"/>'
        f"{blocks}</Pixels></Image>"
    )
    if companion:
        Path("set.companion.ome").write_text(f'{OPENING} UUID="{urn(9)}">{image}</OME>')
        image = f'<BinaryOnly MetadataFile="set.companion.ome" UUID="{urn(9)}"/>'
    for c in range(2):
        xml = f'{OPENING} UUID="{urn(c)}">{image}</OME>'
        tifffile.imwrite(f"c{c}.ome.tif", STACK[c], description=xml, metadata=None)


def test_a_set_is_read_from_any_member_and_a_missing_one_is_named(rewrite):
    save_set()
    Path("c1.ome.tif").rename("renamed.ome.tif")
    rewrite("renamed.ome.tif", "whole.ome.tif")
    with pytest.raises(ValueError, match=r"files of its set are missing: c1.ome.tif"):
        read_image("c0.ome.tif")
    Path("c0.ome.tif").unlink()
    assert_array_equal(tifffile.imread("whole.ome.tif"), STACK)


def test_a_member_without_metadata_takes_them_from_its_companion(rewrite):
    save_set(companion=True)
    rewrite("c1.ome.tif", "b.ome.tif")
    image = read_image("b.ome.tif")
    assert_array_equal(image.data, np.moveaxis(STACK[1], 0, -1))
    assert (image.spacing, image.later_axes, image.channels) == ((0.5, 0.5), "T", ("b",))
    Path("set.companion.ome").unlink()
    assert "set.companion.ome, with the metadata" in rewrite("c1.ome.tif", "b.npy")
    assert_array_equal(np.load("b.npy"), STACK[1])


def edit(old, new, data=STACK[0], **settings):
    tifffile.imwrite("a.tif", data, **settings)
    text = tifffile.tiffcomment("a.tif")
    assert old in text
    tifffile.tiffcomment("a.tif", text.replace(old, new).encode())


ZYX = {"metadata": {"axes": "ZYX"}}


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    ("old", "new", "settings", "cause"),
    [
        ('SizeZ="5"', 'SizeZ="8"', {"ome": True}, "3 of its 8 planes are missing: Z=5, Z=6, Z=7"),
        ('PlaneCount="5"', 'PlaneCount="4"', {"ome": True}, "missing: Z=4"),
        (' PlaneCount="5"', "", {"ome": True}, "missing: Z=1"),
        ('IFD="0"', 'IFD="1"', {"ome": True}, "missing: Z=4"),
        ('SizeT="1"', 'SizeT="2"', {"ome": True}, "missing: T=1 Z=0"),
        ("=5", "=8", {"imagej": True}, "planes 5 to 7 are missing"),
        ("[5,", "[8,", {}, "planes 5 to 7 are missing"),
    ],
)
def test_missing_planes_are_refused_even_if_nothing_is_logged(
    old, new, settings, cause, compression
):
    edit(old, new, compression=compression, **settings, **ZYX)
    logging.disable()
    try:
        with pytest.raises(ValueError, match=cause):
            read_image("a.tif")
    finally:
        logging.disable(logging.NOTSET)


def test_tiffdata_without_attributes_means_every_page():
    edit(' IFD="0" PlaneCount="5"', "", ome=True, **ZYX)
    assert_array_equal(read_image("a.tif").data, STACK[0])


def overwrite(page, **tags):
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        for name, value in tags.items():
            file.pages[page].tags[name].overwrite(value)


@pytest.mark.parametrize("ome", [False, True])
def test_a_page_without_data_is_refused(ome):
    tifffile.imwrite("a.tif", STACK[0], compression="zlib", ome=ome, **ZYX)
    overwrite(3, StripByteCounts=0)
    with pytest.raises(ValueError, match=r"(plane|page) 3 .*is missing"):
        read_image("a.tif")


def claim_in_ome():
    edit('SizeZ="5"', 'SizeZ="20000000"', ome=True, **ZYX)
    return "a.tif"


def claim_in_imagej():
    edit("=5", "=20000000", imagej=True, **ZYX)
    return "a.tif"


def claim_in_a_compressed_page():
    tifffile.imwrite("a.tif", STACK[0, 0], compression="lzw", metadata=None)
    overwrite(0, ImageWidth=30000, ImageLength=30000, RowsPerStrip=30000)
    return "a.tif"


def claim_in_hdf5():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", (900, 900, 900), "f4", chunks=True)
    return "a.h5"


@pytest.mark.parametrize(
    "write", [claim_in_ome, claim_in_imagej, claim_in_a_compressed_page, claim_in_hdf5]
)
def test_a_false_claim_costs_no_memory(write):
    tifffile.imwrite("first.ome.tif", STACK)
    read_image("first.ome.tif")  # imports are not to be counted
    name = write()
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"missing|holds at most"):
            read_image(name)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def nifti_bytes():
    image = nibabel.Nifti1Image(STACK[0], None)
    image.set_qform(AFFINE, 1)
    return bytearray(image.to_bytes())


@pytest.mark.parametrize(
    "flaw",
    [
        [(0, "i", 0)],  # sizeof_hdr
        [(40, "h", 4), (48, "h", 0)],  # a fourth axis of length 0
        [(72, "h", 8)],  # bitpix
        [(76, "f", 0)],  # qfac
        [(92, "f", math.nan)],  # an unused pixdim
        [(108, "f", 0)],  # vox_offset
        [(108, "f", 348)],
        [(112, "2f", 0, 5)],  # a slope of 0 means no scaling
        [(112, "2f", 1, math.nan)],
        [(112, "2f", math.inf, 0)],
        [(123, "B", 10 | 64)],  # xyzt_units
        [(123, "B", 7 | 56)],
        [(252, "h", 9)],  # qform_code
        [(254, "h", 1), (280, "12f", *[0] * 12)],  # an empty sform
        [(254, "h", 1), (280, "f", math.nan)],
        [(256, "3f", 0, 1.0000004, 0)],  # the quaternion
        [(256, "3f", 0, 1.01, 0)],
        [(344, "4s", b"ni1")],  # the magic of a pair
        [(348, "B", 1)],  # an extension that is not there
    ],
)
def test_a_harmless_flaw_of_a_nifti_header(rewrite, flaw):
    raw = nifti_bytes()
    for offset, form, *values in flaw:
        struct.pack_into("=" + form, raw, offset, *values)
    Path("a.nii").write_bytes(raw)
    for name in ("b.nii", "b.mgz"):
        rewrite("a.nii", name)
        result = nibabel.load(name)
        assert_array_equal(np.squeeze(result.dataobj), STACK[0])
        assert_allclose(result.affine, AFFINE, atol=1e-2)


@pytest.mark.parametrize("size", [0, 32, -16, 2**31 - 1])
def test_a_damaged_extension_is_left_out(rewrite, size):
    raw = nifti_bytes()
    struct.pack_into("=f", raw, 108, 368)
    raw[348:352] = b"\1\0\0\0" + struct.pack("=ii8s", size, 6, b"note")
    Path("a.nii").write_bytes(raw)
    assert "damaged header extension" in rewrite("a.nii", "b.nii")
    assert_array_equal(nibabel.load("b.nii").dataobj, STACK[0])


@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("a.nii", gzip.compress),
        ("a.nii.gz", bytes),
        ("a.nii.gz", lambda raw: gzip.compress(raw) + b"end"),
    ],
)
def test_gzip_goes_by_content(name, pack):
    Path(name).write_bytes(pack(nifti_bytes()))
    assert_array_equal(read_image(name).data, STACK[0])


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("my scan/1.dcm", "dcm2niix -z y -o . 'my scan'"),
        ("my scan/IM0001", "dcm2niix -z y -o . 'my scan'"),
        ("my scan", "dcm2niix -z y -o . 'my scan'"),
        ("meas_MID7.dat", "siemens_to_ismrmrd"),
        ("P12345.7", "ge_to_ismrmrd"),
        *((f"scan.{end}", "philips_to_ismrmrd") for end in ("raw", "LAB", "list", "data")),
        ("fid", "bruker_to_ismrmrd"),
    ],
)
def test_a_foreign_file_is_refused_with_its_converter(name, advice):
    Path("my scan").mkdir()
    Path("my scan/IM0001").write_bytes(bytes(128) + b"DICM")
    if not Path(name).exists():
        Path(name).write_bytes(bytes(200))
    with pytest.raises(ValueError, match=advice):
        read_image(name)
