"""TIFF pictures, stacks and hyperstacks, with ImageJ's or OME's voxel sizes."""

import logging
import math
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from maol.io.checks import UnreadableError, captured_log, check_claim, choose_array
from maol.io.image import Image
from maol.io.units import MILLIMETRES

_TAG_UNITS = {2: "inch", 3: "cm"}
_MICRONS = {"micron", "microns", "µm", "μm", "\\u00b5m"}
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "min": 60.0, "h": 3600.0, "hr": 3600.0}


def read(path: Path, name: str | None, max_voxels: float) -> Image:
    """Read (planes,) rows, columns, and then time, channels and colours, where present.

    The header holds tifffile's letters for the later axes, and whether zero is white.
    """
    with captured_log("tifffile") as log, tifffile.TiffFile(path) as file:
        stack = file.series
        # Pages that were appended one by one form a series each, yet are one stack.
        kinds = {(series.shape, series.dtype, series.axes) for series in stack}
        index = 0
        if name is not None or file.is_ome or len(kinds) != 1 or len(stack[0].pages) > 1:
            shapes = {str(number): series.shape for number, series in enumerate(stack)}
            index = int(choose_array(path, shapes, name))
            stack = [stack[index]]
        page = stack[0].keyframe
        shape, axes = (len(stack), *stack[0].shape), "Z" + stack[0].axes
        if len(stack) == 1:
            shape, axes = shape[1:], axes[1:]
        plain = page.compression == 1 and not (file.is_ome or page.is_subsampled)
        check_claim(shape, max_voxels, plain * page.bitspersample / 8, file.filehandle.size)
        parts = [series.asarray() for series in stack]
        # tifffile carries on with the pages that it can reach, and only logs the loss.
        if errors := [record for record in log if record.levelno >= logging.ERROR]:
            raise UnreadableError(f"it is truncated or damaged ({errors[0].getMessage()})")
        data = np.stack(parts) if len(parts) > 1 else parts[0]
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and not file.is_imagej:
            data, axes = _apply_palette(data, axes, np.asarray(page.colormap))
        sizes, unit, interval = _calibration(file, page, index)
        inverted = page.photometric == tifffile.PHOTOMETRIC.MINISWHITE
        is_colour = page.photometric > tifffile.PHOTOMETRIC.MINISBLACK
        has_alpha = any(page.extrasamples)

    depth = [axes.index("Z")] if "Z" in axes else [i for i, a in enumerate(axes) if a in "QI"][-1:]
    space = depth + [i for i, letter in enumerate(axes) if letter in "YX"]
    rest = sorted(set(range(len(axes))) - set(space), key=lambda i: (axes[i] == "S", i))
    samples = data.shape[axes.index("S")] if "S" in axes else 0
    layouts = {(True, 3, False): "RGB", (True, 4, True): "RGBA", (False, 2, True): "LA"}
    colours = layouts.get((is_colour, samples, has_alpha), "")
    return Image(
        data.transpose(space + rest),
        len(space),
        spacing=sizes[-len(space) :] if unit or len(set(sizes[1:])) > 1 or sizes[0] > 0 else None,
        unit=unit,
        interval=interval,
        colours=colours,
        header=("".join(axes[i] for i in rest), inverted),
    )


def write(path: Path, image: Image) -> None:
    """Write an ImageJ hyperstack, or OME-TIFF where the name or the type asks for it."""
    letters, inverted = image.header or ("", False)
    data = np.atleast_2d(image.data)
    ndim = data.ndim - bool(image.colours)
    spatial = max(min(image.spatial, ndim), ndim - 2, 2)
    later = "C" if ndim - spatial == 1 and letters[:1] in ("C", "S") else "TC"[: ndim - spatial]
    if letters.startswith("CT"):
        later = "CT"
    axes = "ZYX"[-spatial:] + later + "S" * bool(image.colours)
    stored_axes = "".join(letter for letter in "TZCYXS" if letter in axes)
    data = data.transpose([axes.index(letter) for letter in stored_axes])

    known = zip(axes[:spatial], image.spacing or (), strict=False)
    sizes = {letter: size for letter, size in known if size > 0}
    imagej_types = ["uint8"] if image.colours else ["uint8", "uint16", "int16", "float32"]
    ome = ".ome." in path.name.lower() or image.colours == "LA" or data.dtype not in imagej_types
    metadata: dict[str, Any]
    if ome:
        metadata = {f"PhysicalSize{letter}": size for letter, size in sizes.items()}
        unit = {"um": "µm", "inch": "in", None: "pixel"}.get(image.unit, image.unit)
        metadata |= {f"PhysicalSize{letter}Unit": unit for letter in sizes}
        metadata["TimeIncrement"] = image.interval
    else:
        metadata = {"spacing": sizes.get("Z"), "unit": image.unit, "finterval": image.interval}
    grey = "miniswhite" if inverted else "minisblack"
    tifffile.imwrite(
        path,
        data,
        imagej=not ome,
        ome=ome,
        photometric="rgb" if image.colours.startswith("RGB") else grey,
        planarconfig="contig" if image.colours else None,
        extrasamples=["unassalpha"] if image.colours.endswith("A") else None,
        resolution=(1 / sizes.get("X", 1), 1 / sizes.get("Y", 1)),
        resolutionunit={unit: tag for tag, unit in _TAG_UNITS.items()}.get(image.unit or "", 1),
        metadata={"axes": stored_axes} | {key: value for key, value in metadata.items() if value},
    )


def _apply_palette(data: np.ndarray, axes: str, colormap: np.ndarray) -> tuple[np.ndarray, str]:
    """Replace indices by their 8-bit greys or colours."""
    table = (colormap.T >> 8 * (colormap.max() > 255)).astype(np.uint8)
    if (table == table[:, :1]).all():
        return table[:, 0].take(data), axes
    return table.take(data, axis=0), axes + "S"


def _calibration(
    file: tifffile.TiffFile, page: Any, index: int
) -> tuple[tuple[float, ...], str | None, float | None]:
    """Return the voxel size along z, y and x, its unit, and the seconds between frames."""
    if file.ome_metadata:
        pixels = ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")[index].attrib
        units = [_unit(pixels.get(f"PhysicalSize{axis}Unit", "µm")) for axis in "ZYX"]
        sizes = [float(pixels.get(f"PhysicalSize{axis}", math.nan)) for axis in "ZYX"]
        if units[0] and units[2]:
            sizes[0] *= MILLIMETRES[units[0]] / MILLIMETRES[units[2]]
        unit = units[2] if sizes[2] > 0 else None
        interval, time_unit = pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit")
    else:
        notes = file.imagej_metadata or {}
        across, down = page.resolution
        unit = _unit(str(notes.get("unit", "")))
        depth = notes.get("spacing", 1.0 if unit else math.nan)  # ImageJ leaves out a spacing of 1
        if unit is None and "XResolution" in page.tags:
            unit = _TAG_UNITS.get(page.resolutionunit)
        sizes = [float(depth), 1 / (down or math.nan), 1 / (across or math.nan)]
        interval, time_unit = notes.get("finterval"), notes.get("tunit")
    seconds = float(interval) * _SECONDS.get(time_unit or "", 1.0) if interval else None
    return tuple(sizes), unit, seconds


def _unit(name: str) -> str | None:
    name = "um" if name.lower() in _MICRONS else {"in": "inch"}.get(name, name)
    return name if name in MILLIMETRES else None
