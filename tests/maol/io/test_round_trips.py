"""Any axes, type and unit, from any format to any other, as seen by readers that maol does not use.

The readers of NIfTI and of OME-XML follow the specifications here; TIFF pages are decoded by
libtiff, and Zarr chunks by ngff-zarr's own engine.
"""

import gzip
import struct
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import imagecodecs
import ngff_zarr
import nibabel
import numpy as np
import PIL.Image
import PIL.TiffImagePlugin
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from maol.io import read_image, write_image

# A unit in metres or seconds, as OME-XML, OME-Zarr and ImageJ spell it.
LENGTHS = [(1e-3, "mm", "millimeter", "mm"), (1e-6, "µm", "micrometer", "microns")]
LENGTHS += [(1e-9, "nm", "nanometer", "nm"), (1e-10, "Å", "angstrom", "\\u00C5")]
LENGTHS += [(1e-2, "cm", "centimeter", "cm"), (0.0254, "in", "inch", "inch")]
TIMES = [
    (1, "s", "second", "sec"),
    (1e-6, "µs", "microsecond", "usec"),
    (60, "min", "minute", "min"),
]
SI = {name: value for value, *names in LENGTHS + TIMES for name in names} | {
    "um": 1e-6,
    "angstrom": 1e-10,
}
ALL = "TZCYX"


def save_ome(path, data, axes, steps):
    notes = {"axes": axes}
    for axis, (size, unit) in steps.items():
        key = "TimeIncrement" if axis == "T" else f"PhysicalSize{axis}"
        notes |= {key: size, f"{key}Unit": unit[1]}
    tifffile.imwrite(path, data, photometric="minisblack", metadata=notes)


def save_imagej(path, data, axes, steps):
    order = "".join(axis for axis in ALL if axis in axes)
    keys = {"X": "unit", "Y": "yunit", "Z": "zunit", "T": "tunit"}
    notes = {keys[axis]: unit[3] for axis, (_, unit) in steps.items()} | {"axes": order}
    notes |= {key: steps[a][0] for a, key in (("Z", "spacing"), ("T", "finterval")) if a in steps}
    resolution = 1 / steps["X"][0], 1 / steps["Y"][0]
    data = np.einsum(f"{axes}->{order}", data)
    tifffile.imwrite(path, data, imagej=True, resolution=resolution, metadata=notes)


def save_zarr(path, data, axes, steps):
    order = "".join(axis for axis in "TCZYX" if axis in axes)
    kinds = {"T": "time", "C": "channel"}
    described = [
        {"name": a.lower(), "type": kinds.get(a, "space")}
        | ({"unit": steps[a][1][2]} if a in steps else {})
        for a in order
    ]
    scale = {"type": "scale", "scale": [steps.get(axis, [1.0])[0] for axis in order]}
    level = {"path": "0", "coordinateTransformations": [scale]}
    image = {"version": "0.4", "axes": described, "datasets": [level]}
    group = zarr.create_group(path, zarr_format=2, attributes={"multiscales": [image]})
    group.create_array("0", data=np.einsum(f"{axes}->{order}", data))


def load_tiff(path):
    """The voxels along `ALL`, and the step along each axis in metres or seconds."""
    raw = path.read_bytes()
    tags = PIL.TiffImagePlugin.ImageFileDirectory_v2(raw[:8])
    with open(path, "rb") as stream:
        stream.seek(tags.next)
        tags.load(stream)
    pages, text = imagecodecs.tiff_decode(raw, index=None), tags[270].encode("latin-1").decode()
    if text.startswith("ImageJ"):
        notes = dict(line.split("=") for line in text.splitlines())
        if "cf" in notes:
            pages = float(notes["c0"]) + float(notes["c1"]) * (
                pages + 32768.0 * (pages.dtype == "i2")
            )
        shape = [int(notes.get(key, 1)) for key in ("frames", "slices", "channels")]
        sizes = {"X": 1 / tags[282], "Y": 1 / tags[283], "Z": notes.get("spacing", 1)}
        steps = {
            a: float(n) * SI[notes.get(f"{a.lower()}unit", notes["unit"])] for a, n in sizes.items()
        }
        steps["T"] = float(notes.get("finterval", 0)) * SI[notes.get("tunit", "s")]
        return pages.reshape(*shape, tags[257], tags[256]), steps
    pixels = ElementTree.fromstring(text).find(".//{*}Pixels").attrib
    axes = pixels["DimensionOrder"][::-1]
    data = pages.reshape([int(pixels[f"Size{axis}"]) for axis in axes])
    keys = {a: (f"PhysicalSize{a}", "µm") for a in "ZYX"} | {"T": ("TimeIncrement", "s")}
    steps = {
        a: float(pixels.get(k, 0)) * SI[pixels.get(f"{k}Unit", u)] for a, (k, u) in keys.items()
    }
    return np.einsum(f"{axes}->{ALL}", data), steps


def load_zarr(path):
    image = ngff_zarr.from_ngff_zarr(path, validate=True).images[0]
    axes = "".join(image.dims).upper()
    steps = {a.upper(): image.scale[a] * SI[unit] for a, unit in image.axes_units.items() if unit}
    return along_all(np.asarray(image.data), axes), steps


def load_nifti(path):
    """The voxels in the file's order, and the steps along its first four axes."""
    raw = gzip.decompress(path.read_bytes())
    count, *shape = struct.unpack_from("=8h", raw, 40)
    codes = {2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8", 256: "i1", 512: "u2", 768: "u4"}
    *sizes, offset, slope, intercept = struct.unpack_from("=10f", raw, 80)
    data = np.frombuffer(raw, codes[struct.unpack_from("=h", raw, 70)[0]], offset=int(offset))
    length, time = [0, 1, 1e-3, 1e-6][raw[123] & 7], [0, 1, 1e-3, 1e-6][raw[123] >> 3]
    steps = np.multiply(sizes[:4], [length] * 3 + [time])
    return data.reshape(shape[:count], order="F") * slope + intercept, steps


def along_all(data, axes):
    absent = "".join(axis for axis in ALL if axis not in axes)
    return np.einsum(f"{axes}{absent}->{ALL}", data.reshape(data.shape + (1,) * len(absent)))


@st.composite
def images(draw, dtypes):
    axes = "".join(draw(st.permutations("TZC"))[: draw(st.integers(0, 3))]) + "YX"
    shape = [draw(st.integers(2, 5)) for _ in axes]
    data = np.random.default_rng(0).integers(0, 100, shape).astype(draw(st.sampled_from(dtypes)))
    size = st.sampled_from([0.125, 0.3, 1.0, 40.0])
    units = {a: st.sampled_from(TIMES if a == "T" else LENGTHS) for a in axes.replace("C", "")}
    return data, axes, {axis: (draw(size), draw(unit)) for axis, unit in units.items()}


IMAGEJ_TYPES = ["uint8", "uint16", "int16", "float32"]
TYPES = [*IMAGEJ_TYPES, "int8", "int32", "uint32", "float64"]
SOURCES = {"a.tif": save_imagej, "a.ome.tif": save_ome, "a.ome.zarr": save_zarr}


@pytest.mark.parametrize("target", ["b.tif", "b.ome.tif", "b.ome.zarr", "b.nii.gz"])
@pytest.mark.parametrize("source", SOURCES)
@settings(max_examples=15)
@given(st.data(), st.sampled_from([None, *TYPES]))
def test_microscopy_images(source, target, choices, dtype):
    data, axes, steps = choices.draw(images(IMAGEJ_TYPES if source == "a.tif" else TYPES))
    with tempfile.TemporaryDirectory() as folder:
        SOURCES[source](Path(folder, source), data, axes, steps)
        image, path = read_image(Path(folder, source)), Path(folder, target)
        write_image(path, image.data, image, dtype)
        if target.endswith(".nii.gz"):
            result, sizes = load_nifti(path)
            space = "ZYX" if "Z" in axes else "YXZ"
            found = dict(zip(space + "T", sizes, strict=True))
            result = along_all(result, (space + ("TC" if "T" in axes else "C"))[: result.ndim])
        else:
            result, found = (load_zarr if target.endswith(".zarr") else load_tiff)(path)
    assert_array_equal(result, along_all(data, axes))
    for axis, (size, unit) in steps.items():
        assert found[axis] == pytest.approx(size * unit[0], rel=1e-4, abs=0)


@pytest.mark.parametrize("middle", ["b.nii", "b.img", "b.tif", "b.ome.tif", "b.zarr"])
@settings(max_examples=15)
@given(
    st.lists(st.integers(2, 4), min_size=3, max_size=5),
    st.sampled_from(TYPES),
    st.sampled_from([("mm", 1e-3), ("micron", 1e-6), ("meter", 1)]),
    st.sampled_from([("sec", 1), ("msec", 1e-3), ("usec", 1e-6)]),
)
def test_nifti_by_way_of_another_format(middle, shape, dtype, length, time):
    data = np.random.default_rng(0).integers(0, 100, shape).astype(dtype)
    source = nibabel.Nifti1Image(data, None)
    source.header.set_zooms((0.5, 2, 3, 40, 1)[: len(shape)])
    source.header.set_xyzt_units(length[0], time[0])
    source.header.set_slope_inter(0.5, -10)
    with tempfile.TemporaryDirectory() as folder:
        source.to_filename(path := Path(folder, "a.nii"))
        for name in (middle, "c.nii.gz"):
            image = read_image(path)
            write_image(path := Path(folder, name), image.data, image)
        result, steps = load_nifti(path)
    assert_array_equal(result, 0.5 * data - 10)
    expected = [0.5 * length[1], 2 * length[1], 3 * length[1], 40 * time[1]]
    assert steps[: len(shape)] == pytest.approx(expected[: len(shape)], rel=1e-6, abs=0)


@settings(max_examples=60)
@given(
    st.lists(st.integers(1, 5), min_size=2, max_size=5),
    st.sampled_from(TYPES),
    st.sampled_from([None, *TYPES]),
    st.booleans(),
)
def test_unlabelled_axes_come_back_in_their_order(shape, stored, dtype, as_ome):
    data = np.random.default_rng(0).integers(0, 100, shape).astype(stored)
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(source := Path(folder, "a.tif"), data, photometric="minisblack")
        image, target = read_image(source), Path(folder, "b.ome.tif" if as_ome else "b.tif")
        write_image(target, image.data, image, dtype)
        result, pages = (
            tifffile.imread(target),
            imagecodecs.tiff_decode(target.read_bytes(), index=None),
        )
    assert_array_equal(pages.ravel(), data.ravel())
    assert result.squeeze().shape == data.squeeze().shape if as_ome else result.shape == data.shape
