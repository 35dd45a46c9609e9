"""Writing TIFF: as ImageJ's hyperstack, as OME-TIFF, or plain where only that keeps the input."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import tifffile

from maol.io import colour
from maol.io.image import Image, axis_letters, grid_of
from maol.io.tiff import imagej
from maol.io.units import SYMBOLS
from maol.typing import Json

if TYPE_CHECKING:  # ome-types is slow to import, and only OME-TIFF needs it
    from ome_types.model import OME

Ratio: TypeAlias = tuple[int, int]  # a numerator and a denominator
# A tag's code, type, count and value, and whether only the first page has it.
Tag: TypeAlias = tuple[int | str, int | str, int | None, object, bool]
# Keyword arguments of `tifffile.imwrite`, which gives no type for a collection of them.
_Keywords: TypeAlias = dict[str, Any]

TAG_UNITS = {2: "inch", 3: "cm"}
_COLORMAP = 320


@dataclass
class Header:
    """What a TIFF file says beyond the fields of its `Image`.

    Attributes:
        model: The colour model of the image's voxels.
        byteorder: That of `tags`.
        tags: Those that are carried over, as tifffile takes them.
        axes: tifffile's letters for the axes, in the stored order.
        order: The stored axis behind each axis of the image.
        resolution: The two resolutions as fractions, and the code of their unit.
        colormap: A look-up table for display.
        description: Free text.
        shaped: The notes that came with tifffile's own description.
        notes: ImageJ's notes, without the shape and the calibration.
        ome: The OME document of this one image.
        lost: In words, what no new file will have.
        grid: The `grid_of` the image that was read.
    """

    model: colour.Model
    byteorder: Literal["<", ">"] | None = None
    tags: list[Tag] = field(default_factory=list)
    axes: str = ""
    order: list[int] = field(default_factory=list)
    resolution: tuple[Ratio, Ratio, int] | None = None
    colormap: np.ndarray | None = None
    description: str = ""
    shaped: dict[str, Json] = field(default_factory=dict)
    notes: imagej.Notes | None = None
    ome: "OME | None" = None
    lost: list[str] = field(default_factory=list)
    grid: str = ""


def prepare(path: Path, image: Image, dtype: np.dtype) -> Image:
    """Convert inks and Lab to RGB where the file cannot hold them."""
    header = _header(image)
    keeps = header and _kind(path, image, dtype) == "plain"
    if header and image.colours.startswith("Lab"):  # its scale is that of the integers
        keeps = keeps and dtype.kind == "u" and np.iinfo(dtype).max == header.model.full
    return image if keeps or image.colours[:3] not in ("CMY", "Lab") else colour.as_displayed(image)


def can_scale(path: Path, image: Image, dtype: np.dtype) -> bool:
    """Only ImageJ has a calibration of values, and only for grey ones."""
    return not image.colours and _kind(path, image, dtype) == "imagej"


def write(path: Path, image: Image) -> list[str]:
    """Write the file, and return what it lacks of the input's header."""
    kind, header = _kind(path, image, image.data.dtype), _header(image)
    lost = list(header.lost if header else image.extras if image.header else ())
    old = header or Header(colour.Model())
    data, letters = np.atleast_2d(image.data), axis_letters(image) if image.data.ndim < 7 else ""
    known = zip(letters[: image.spatial], image.spacing or (), strict=False)
    sizes = {letter: size for letter, size in known if size > 0}
    if old.model.photometric == colour.CIELAB and image.colours:
        data = colour.shift_chroma(data)

    settings: _Keywords = {"ome": False}
    if kind == "plain" or (kind == "ome" and old.ome):
        data, axes = data.transpose(np.argsort(old.order)), old.axes
    else:
        axes = "".join(letter for letter in "TZCYXS" if letter in letters)
        if kind == "ome" and header:  # OME takes the planes in any order
            by_place = "".join(letters[axis] for axis in np.argsort(old.order))
            axes = re.sub("[YXS]", "", by_place) + axes[axes.index("Y") :]
        data = data.transpose([letters.index(letter) for letter in axes])
    if kind == "plain":
        settings["metadata"] = old.shaped | ({} if re.search("[QI]", axes) else {"axes": axes})
        settings["description"] = old.description.encode() or None
    elif kind == "imagej":
        notes = old.notes if old.notes is not None else {} if header and not old.ome else None
        settings |= {
            "imagej": True,
            "metadata": imagej.notes_for(image, sizes, notes) | {"axes": axes},
        }
    else:
        settings |= _ome_settings(image, old, data.shape, axes, sizes)
        lost += imagej.extras_of(old.notes or {})
    lost += ["description"] * bool(kind != "plain" and (old.description or old.shaped))

    colours = _colour_settings(image, old, axes, kind)
    lost += ["look-up tables"] * (
        old.colormap is not None and not {"colormap", "extratags"} & {*colours}
    )
    resolution: tuple[Ratio, Ratio] | tuple[float, float]
    if old.resolution and (kind != "imagej" or not old.ome):
        resolution, unit = old.resolution[:2], old.resolution[2]
    else:
        resolution = (1 / sizes.get("X", 1), 1 / sizes.get("Y", 1))
        unit = {name: tag for tag, name in TAG_UNITS.items()}.get(image.unit or "", 1)
    settings |= {"resolution": resolution, "resolutionunit": unit, "extratags": old.tags}
    tifffile.imwrite(path, data, byteorder=old.byteorder, **settings | colours)
    return lost


def _header(image: Image) -> Header | None:
    """The input's header, if it still describes the image."""
    return (
        image.header
        if isinstance(image.header, Header) and image.header.grid == grid_of(image)
        else None
    )


def _kind(path: Path, image: Image, dtype: np.dtype) -> str:
    header = _header(image)
    if (
        ".ome." in path.name.lower()
        or image.channels
        or (header and header.ome and (image.extras or re.search("[MS]", header.axes)))
    ):
        return "ome"
    if header and header.notes is None and header.ome is None:
        is_usual = re.fullmatch("([QI]|T?Z?C?)YXS?", header.axes) and 1 not in image.data.shape
        has_samples = "S" in header.axes and image.colours not in ("RGB", "RGBA", "LA")
        is_grey_or_rgb = header.model.photometric <= colour.RGB and not has_samples
        if not (is_usual and is_grey_or_rgb) or header.description or header.shaped:
            return "plain"
    types = ["uint8"] if image.colours else ["uint8", "uint16", "int16", "float32"]
    return "imagej" if dtype.name in types and image.colours in ("", "RGB", "RGBA") else "ome"


def _colour_settings(image: Image, old: Header, axes: str, kind: str) -> _Keywords:
    photometric, extra = old.model.photometric, old.model.extra_samples
    if not old.grid or "S" not in axes:
        grey = (
            photometric if photometric == colour.WHITE_IS_ZERO or kind == "plain" else colour.GREY
        )
        photometric = colour.RGB if image.colours.startswith("RGB") else grey
        extra = (colour.ALPHA,) * image.colours.endswith("A")
    settings: _Keywords = {"photometric": photometric, "extrasamples": extra or None}
    if "S" in axes:
        settings["planarconfig"] = "contig" if axes.endswith("S") else "separate"
    dtype, table = image.data.dtype, old.colormap
    if table is not None and not image.colours:
        if dtype.kind == "u" and table.shape == (3, 256**dtype.itemsize):
            if kind != "imagej" or dtype == np.uint8:
                settings |= {"photometric": colour.PALETTE, "colormap": table}
        elif kind == "imagej" and table.shape == (3, 256):  # ImageJ's way for deeper types
            settings["extratags"] = [*old.tags, (_COLORMAP, "H", table.size, table.ravel(), False)]
    return settings


def _ome_settings(
    image: Image, old: Header, shape: tuple[int, ...], axes: str, sizes: dict[str, float]
) -> _Keywords:
    if old.ome:
        from maol.io.tiff.ome import xml_for

        planes = math.prod(n for n, axis in zip(shape, axes, strict=True) if axis not in "YXS")
        return {"description": xml_for(old.ome, image.data.dtype, planes), "metadata": None}
    unit = SYMBOLS.get(image.unit or "", image.unit or "pixel")
    notes: dict[str, object] = {"axes": axes}
    for letter, size in sizes.items():
        notes |= {f"PhysicalSize{letter}": size, f"PhysicalSize{letter}Unit": unit}
    if image.interval:
        notes["TimeIncrement"] = image.interval
    if len(image.channels) == (shape[axes.index("C")] if "C" in axes else 1):
        notes["Channel"] = {"Name": list(image.channels)}
    return {"ome": True, "metadata": notes}
