"""TIFF pictures, stacks and hyperstacks: plain, ImageJ's and OME's."""

import json
import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile

from maol.io import colour
from maol.io.checks import UnreadableError, captured_log
from maol.io.image import Geometry, Image, grid_of
from maol.io.tiff import imagej
from maol.io.tiff.pages import Stack, read_stack
from maol.io.tiff.writing import TAG_UNITS, Header

logger = logging.getLogger("maol")

# Tags that stay true of a restored image: its names, makers, orientation and position; inks,
# colour profile and filter array; XMP; and the georeferencing of GeoTIFF.
_KEPT_TAGS = {269, 271, 272, 274, 285, 286, 287, 306, 315, 316, 33432}
_KEPT_TAGS |= {318, 319, 332, 333, 334, 336, 433, 33421, 33422, 34675, 700}
_KEPT_TAGS |= {33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113}
_LAST_BASELINE_TAG = 532  # those up to it that are not kept only say how the samples are stored
_READ_TAGS = (32997, 32998, 50838, 50839)  # the depth of volumes and tiles, and ImageJ's notes
_OWN_KINDS = {"uniform", "shaped", "imagej", "ome", "geotiff", "volumetric", "bigtiff"}


def read(path: Path, name: str | None, max_voxels: float) -> Image:
    """Read (planes,) rows, columns, and then time, channels and colours, where present."""
    with captured_log("tifffile") as log, tifffile.TiffFile(path) as file:
        stack = read_stack(file, path, name, max_voxels)
        # tifffile carries on with the pages that it can reach, and only logs the loss.
        for record in log:
            if record.levelno >= logging.ERROR or " is missing " in record.getMessage():
                raise UnreadableError(f"it is truncated or damaged ({record.getMessage()})")
        page, notes = stack.page, file.imagej_metadata if stack.ome is None else None
        with page.parent.filehandle as handle:  # the page may be in another file of a set
            handle.open()
            header, extras = _read_tags(page, file)
            data, axes, scaling = _read_values(stack, notes, header)

    depth = [axes.index("Z")] if "Z" in axes else [i for i, a in enumerate(axes) if a in "QI"][-1:]
    space = depth + [i for i, letter in enumerate(axes) if letter in "YX"]
    rest = sorted(set(range(len(axes))) - set(space), key=lambda i: (axes[i] == "S", i))
    header.axes, header.order, header.ome = axes, space + rest, stack.ome
    data = data.transpose(header.order)
    colours = header.model.colours(data.shape[-1]) if "S" in axes else ""
    if header.model.photometric == colour.CIELAB and colours:
        data = colour.shift_chroma(data)
    if header.model.photometric == colour.MOSAIC:
        logger.warning("warning: %s is a mosaic of colour filters; demosaic it first", path.name)

    fields, unheld = _geometry(header)
    extras += unheld + imagej.extras_of(header.notes or {})
    extras += [f"colour model ({oddity})"] if (oddity := header.model.oddity()) else []
    extras += ["look-up tables"] * (header.colormap is not None)
    fields["spacing"] = fields["spacing"] and fields["spacing"][-len(space) :]
    later = "".join(axes[axis] for axis in rest)
    image = Image(data, len(space), colours=colours, later_axes=later, scaling=scaling, **fields)
    header.grid = grid_of(image)
    return replace(image, header=header, extras=tuple(dict.fromkeys(extras)))


def _read_tags(page: tifffile.TiffPage, file: tifffile.TiffFile) -> tuple[Header, list[str]]:
    """What the first page's tags hold, and the same in words."""
    is_whole = page.dtype is not None and page.dtype.kind in "ub"
    full = 2 ** int(np.max(page.bitspersample)) - 1 if is_whole else 1.0
    model = colour.Model(int(page.photometric), tuple(map(int, page.extrasamples)), full)
    kept = [tag for tag in page.tags if tag.code in _KEPT_TAGS]
    header = Header(model, page.parent.byteorder, [tag.astuple() for tag in kept])
    if "XResolution" in page.tags and "YResolution" in page.tags:
        ratios = page.tags["XResolution"].value, page.tags["YResolution"].value
        if all(np.shape(ratio) == (2,) and min(ratio) > 0 for ratio in ratios):
            header.resolution = (*ratios, int(page.resolutionunit))
    others = {tag.code: tag.name for tag in page.tags if tag.code > _LAST_BASELINE_TAG}
    header.lost = [
        f"tag {others[code]}" for code in others if code not in {*_KEPT_TAGS, *_READ_TAGS}
    ]
    header.lost += ["lower resolutions"] * bool(page.subifds)
    if page.shaped_description and page.shaped_description.startswith("{"):
        notes = json.loads(page.shaped_description)
        header.shaped = {k: v for k, v in notes.items() if k not in ("shape", "axes", "truncated")}
    if (
        page.description
        and not re.match(r'ImageJ=|SCIFIO=|shape=|\{"shape"', page.description)
        and not page.is_ome
    ):
        if file.flags <= _OWN_KINDS:
            header.description = page.description
        else:  # a vendor's description tells readers how the pages are arranged
            header.lost.append("description")
    described = ["description"] * bool(header.description or header.shaped)
    return header, [*described, *(f"tag {tag.name}" for tag in kept), *header.lost]


def _read_values(
    stack: Stack, notes: imagej.Notes | None, header: Header
) -> tuple[np.ndarray, str, tuple[float, float] | None]:
    """Apply the palette or the calibration, and leave in `header` what then remains."""
    data, axes, page, scaling = stack.data, stack.axes, stack.page, None
    model = header.model
    colormap = np.asarray(page.colormap) if "ColorMap" in page.tags else None
    # In microscopy a palette only tints the intensities for display.
    is_tint = stack.ome is not None or (notes is not None and not notes.get("8bitcolor"))
    if model.photometric == colour.PALETTE and colormap is not None and not is_tint:
        data, axes, header.model = colour.apply_palette(data, axes, colormap)
    elif model.photometric in (colour.PALETTE, colour.GREY, colour.MASK, colour.LOG_L):
        header.model, header.colormap = model._replace(photometric=colour.GREY), colormap
    elif model.photometric in (colour.YCBCR, colour.LOG_LUV):  # these are decoded to RGB
        header.model = model._replace(photometric=colour.RGB if "S" in axes else colour.GREY)
    if notes is not None:
        notes = {k: v for k, v in notes.items() if k not in imagej.CALIBRATION or "S" not in axes}
        inverted = model.photometric == colour.WHITE_IS_ZERO
        data, scaling, header.notes = imagej.calibrate(data, notes, inverted)
    return data, axes, scaling


def _geometry(header: Header) -> tuple[Geometry, list[str]]:
    """The geometry, and in words what else an OME document says."""
    across, down, tag = header.resolution or ((1, 1), (1, 1), 1)
    sizes = across[1] / across[0], down[1] / down[0]
    fields = imagej.geometry(header.notes or {}, *sizes, TAG_UNITS.get(tag))
    if header.ome is None:
        return fields, []
    from maol.io.tiff import ome

    stated, extras = ome.fields_of(header.ome)
    if not stated["spacing"]:
        stated["spacing"] = fields["spacing"]
        stated["unit"] = fields["unit"]
    return stated, extras
