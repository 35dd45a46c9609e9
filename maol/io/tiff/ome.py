"""OME-XML, through ome-types: what it says of an image, and the same for a new file."""

import logging
import math
import uuid
import warnings
from xml.etree import ElementTree

import numpy as np
import ome_types
from ome_types import model

from maol.io.checks import captured_log
from maol.io.image import Geometry
from maol.io.units import SECONDS, SYMBOLS, in_one_unit, in_seconds, length_unit

logger = logging.getLogger("maol")

_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_OME_PIXEL_TYPES = {"float32": "float", "float64": "double", "complex64": "complex"}
_OME_PIXEL_TYPES |= {"complex128": "double-complex"}
# What is needed to find the planes and their sizes, in a document that breaks the schema.
_ESSENTIAL = {
    "OME": ("UUID",),
    "BinaryOnly": ("MetadataFile", "UUID"),
    "Image": ("Name",),
    "Pixels": ("DimensionOrder", "Type", "Size", "PhysicalSize", "TimeIncrement"),
    "Channel": ("Name", "SamplesPerPixel"),
    "TiffData": ("IFD", "First", "PlaneCount"),
    "UUID": ("FileName",),
}


def parse(xml: str | bytes, name: str) -> model.OME:
    """Parse a document of any version of the schema; of an invalid one, the essentials."""
    root = ElementTree.fromstring(xml)
    for element in root.iter():
        _mend(element)
    with warnings.catch_warnings(action="ignore"), captured_log("xsdata"):
        try:
            return ome_types.from_xml(ElementTree.tostring(root), validate=False)
        except Exception:  # from the XML parser, the upgrade of the schema, or the model
            ome = ome_types.from_xml(ElementTree.tostring(_essentials(root)), validate=False)
    logger.warning(
        "warning: the OME-XML of %s breaks the schema; only its axes, voxel sizes, frame interval "
        "and channel names are kept",
        name,
    )
    return ome


def fields_of(ome: model.OME) -> tuple[Geometry, list[str]]:
    """The geometry of a document's one image, along z, y and x, and the rest in words."""
    image = ome.images[0]
    pixels = image.pixels
    sizes = [getattr(pixels, f"physical_size_{axis}") or math.nan for axis in "zyx"]
    spellings = [getattr(pixels, f"physical_size_{axis}_unit").value for axis in "zyx"]
    spacing, unit = in_one_unit(sizes, spellings)
    names = tuple(channel.name or "" for channel in pixels.channels)
    settings = {
        key for channel in pixels.channels for key in channel.model_dump(exclude_defaults=True)
    }
    waves = {"excitation_wavelength", "emission_wavelength"}
    present = {
        "wavelengths": settings & waves,
        "channel colours": "color" in settings,
        "channel settings": settings
        - waves
        - {"id", "name", "color", "samples_per_pixel", "light_path"},
        "plane times and positions": pixels.planes or image.stage_label,
        "instrument": ome.instruments,
        "acquisition details": image.acquisition_date or image.description or ome.experimenters,
        "annotations": len(ome.structured_annotations or ()),
        "regions of interest": ome.rois,
    }
    geometry: Geometry = {
        "spacing": spacing if any(size > 0 for size in spacing) else None,
        "unit": unit,
        "interval": in_seconds(pixels.time_increment, pixels.time_increment_unit.value),
        "channels": names if any(names) else (),
    }
    return geometry, [name for name, value in present.items() if value]


def only(ome: model.OME, image: model.Image) -> model.OME:
    """The document with one image, and without what gathers images."""
    gatherings: dict[str, list[object]] = {
        key: [] for key in ("plates", "screens", "projects", "datasets", "folders")
    }
    return ome.model_copy(update={"images": [image], "binary_only": None, **gatherings})


def xml_for(ome: model.OME, dtype: np.dtype, planes: int) -> bytes:
    """The document of one image, for a new file that holds all its planes in order."""
    image = ome.images[0]
    changes = {
        "type": model.PixelType(_OME_PIXEL_TYPES.get(dtype.name, dtype.name)),
        "significant_bits": None,
        "big_endian": None,
        "metadata_only": None,
        "bin_data_blocks": [],
        "tiff_data_blocks": [model.TiffData(ifd=0, plane_count=planes)],
        "planes": [plane.model_copy(update={"hash_sha1": None}) for plane in image.pixels.planes],
    }
    image = image.model_copy(update={"pixels": image.pixels.model_copy(update=changes)})
    new = ome.model_copy(update={"images": [image], "uuid": uuid.uuid4().urn})
    return f'<?xml version="1.0" encoding="UTF-8"?>{new.to_xml().rstrip()}'.encode()


def _mend(element: ElementTree.Element) -> None:
    """Respell units as the schema does, and drop the sizes of 0 that stand for "unknown"."""
    for key, value in list(element.items()):
        if not key.startswith(
            ("PhysicalSize", "TimeIncrement", "Emission", "Excitation", "Position")
        ):
            continue
        if key.startswith("TimeIncrementUnit"):
            units = (unit for unit in SECONDS if SECONDS[unit] == in_seconds(1, value))
            element.set(key, next(units, value).replace("us", "µs"))
        elif key.endswith("Unit") and (unit := length_unit(value)):
            element.set(key, SYMBOLS.get(unit, unit))
        elif key.startswith(("PhysicalSize", "Emission", "Excitation")) and not value.strip("0. "):
            del element.attrib[key]


def _essentials(element: ElementTree.Element) -> ElementTree.Element:
    tag = element.tag.rpartition("}")[2]
    kept = {}
    for key, value in element.items():
        key = {"PixelType": "Type", "NumPlanes": "PlaneCount"}.get(key, key)  # before 2009
        if key.startswith(_ESSENTIAL[tag]):
            kept[key] = _valid(key, value)
    copy = ElementTree.Element(f"{{{_NAMESPACE}}}{tag}", {k: v for k, v in kept.items() if v})
    copy.text = _valid("UUID", element.text or "") if tag == "UUID" else None
    copy.extend(_essentials(part) for part in element if part.tag.rpartition("}")[2] in _ESSENTIAL)
    if tag == "Pixels" and kept.get("TimeIncrementUnit") == "":
        copy.attrib.pop("TimeIncrement", None)
    return copy


def _valid(key: str, value: str) -> str:
    """An essential attribute as the schema allows it, or "" to leave it out."""
    if key == "UUID":
        return uuid.uuid5(uuid.NAMESPACE_URL, value).urn
    if key == "Type":
        return value.lower() if value.lower() in {kind.value for kind in model.PixelType} else "bit"
    if key == "TimeIncrementUnit":
        return value if value in {unit.value for unit in model.UnitsTime} else ""
    if key.endswith("Unit"):
        return value if length_unit(value) else "pixel"
    if key.startswith(("PhysicalSize", "TimeIncrement")):
        try:
            return str(size) if 0 < (size := float(value.replace(",", "."))) < math.inf else ""
        except ValueError:
            return ""
    return value
