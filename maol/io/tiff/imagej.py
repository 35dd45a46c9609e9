"""ImageJ's notes in a TIFF file: the calibration of values, voxel sizes, and the rest."""

import logging
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from maol.io.image import Geometry, Image
from maol.io.integers import UNSCALED, Scaling
from maol.io.units import in_one_unit, in_seconds, length_unit

logger = logging.getLogger("maol")

# As tifffile reads and writes them, untyped: numbers, text, and lists of tables, labels or ranges.
Notes: TypeAlias = dict[str, Any]

_LINE, _NONE, _OPTICAL_DENSITY = 0, 20, 21
# The curves of Analyze > Calibrate by their number in `cf`, with the coefficients c0, c1, ...
_CURVES: dict[int, Callable[..., np.ndarray]] = {
    0: lambda x, a, b, *_: a + b * x,
    1: lambda x, a, b, c, *_: np.polyval([c, b, a], x),
    2: lambda x, a, b, c, d, *_: np.polyval([d, c, b, a], x),
    3: lambda x, a, b, c, d, e, *_: np.polyval([e, d, c, b, a], x),
    4: lambda x, a, b, *_: a * np.exp(b * x),
    5: lambda x, a, b, *_: a * x**b,
    6: lambda x, a, b, *_: np.where(x > 0, a * np.log(b * x), -1000 * a),
    7: lambda x, a, b, c, d, *_: d + (a - d) / (1 + (x / c) ** b),
    8: lambda x, a, b, c, d, *_: np.where(x > a, b * (x - a) ** c * np.exp((a - x) / d), 0),
    9: lambda x, a, b, c, *_: a + b * np.log(x - c),
    10: lambda x, a, b, c, d, *_: np.where(
        (a <= x) & (x < d), c * ((x - a) / (d - x)) ** (1 / b), 0
    ),
    11: lambda x, a, b, c, *_: a * np.exp(-b * x) + c,
    12: lambda x, a, b, c, d, *_: a + (b - a) * np.exp(-((x - c) ** 2) / (2 * d**2)),
    13: lambda x, a, b, c, *_: a * (1 - np.exp(-b * x)) + c,
}
CALIBRATION = {"cf", "c0", "c1", "c2", "c3", "c4", "zeroclip"}
_SHAPE = {"ImageJ", "images", "channels", "slices", "frames", "hyperstack", "8bitcolor"}
_NOTE_DESCRIPTIONS = {
    "LUTs": "look-up tables",
    "Labels": "slice labels",
    "Info": "info text",
    "Properties": "properties",
    "vunit": "unit of values",
    **dict.fromkeys(("ROI", "Overlays"), "regions of interest"),
    **dict.fromkeys(("Ranges", "min", "max"), "display ranges"),
    **dict.fromkeys(("xorigin", "yorigin", "zorigin"), "origin"),
}


def planes_claimed(notes: Notes) -> int:
    """How many planes the notes promise."""
    counts = (int(notes.get(key, 1)) for key in ("channels", "slices", "frames"))
    return int(notes.get("images", math.prod(counts)))


def calibrate(
    data: np.ndarray, notes: Notes, inverted: bool
) -> tuple[np.ndarray, Scaling | None, Notes]:
    """Apply the calibration. Return the values, their scaling if linear, and the other notes.

    Display ranges, which ImageJ keeps in stored units, are converted with the voxels.
    """
    rest = {key: value for key, value in notes.items() if key not in CALIBRATION | _SHAPE}
    if data.dtype.name not in ("uint8", "uint16", "int16"):  # ImageJ calibrates no others
        return data, None, rest
    shift, number = _shift(data.dtype), notes.get("cf", _NONE)
    coefficients = [float(notes.get(f"c{index}", 0)) for index in range(5)]
    stored = np.arange(256**data.itemsize, dtype=float)

    def curve(x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            if number == _OPTICAL_DENSITY:
                return np.log10(255 / np.maximum(255 - x if inverted else x, 0.5))
            values = _CURVES[number](x, *coefficients)
        values = np.where(np.isinf(values), np.nan, values)
        return np.maximum(values, 0) if notes.get("zeroclip") else values

    if not (number in _CURVES and "c0" in notes) and (number, data.itemsize) != (
        _OPTICAL_DENSITY,
        1,
    ):
        if number != _NONE:
            logger.warning(
                "warning: ImageJ's calibration %s is not stored whole, and is ignored", number
            )
        return data, None, _with_ranges(rest, lambda x: x - shift)
    table, scaling = curve(stored), None
    offset, slope = coefficients[:2]
    if number == _LINE and slope:
        scaling = (slope, offset + slope * shift)
    # Single precision serves unless a large offset would swallow the steps.
    fits = np.nanmax(abs(table)) <= 2 * len(table) * (np.nanmax(table) - np.nanmin(table)) / 256
    table = np.roll(table, -shift).astype(np.float32 if fits else float)
    return table[data], scaling, _with_ranges(rest, curve)


def geometry(notes: Notes, across: float, down: float, tag_unit: str | None) -> Geometry:
    """The sizes along z, y and x, their unit and the frame interval, given the resolution tags."""
    spelling = notes.get("unit") or tag_unit
    if (tag_unit, length_unit(spelling)) == ("cm", "um"):  # ImageJ trusts the tag in this one case
        across, down = 1e4 * across, 1e4 * down
    # ImageJ leaves out a spacing of 1.
    depth = notes.get(
        "spacing", 1.0 if length_unit(notes.get("zunit", notes.get("unit"))) else math.nan
    )
    spellings = [notes.get("zunit", spelling), notes.get("yunit", spelling), spelling]
    sizes, unit = in_one_unit([abs(_number(depth)), down, across], spellings)
    is_known = unit or sizes[0] > 0 or across != down or (notes.get("unit") and across != 1)
    interval = in_seconds(_number(notes.get("finterval")), notes.get("tunit", "s"))
    return {"spacing": sizes if is_known else None, "unit": unit, "interval": interval}


def extras_of(notes: Notes) -> list[str]:
    """In words, what the notes say besides the geometry."""
    extras = [name for key, name in _NOTE_DESCRIPTIONS.items() if key in notes]
    for key in ("unit", "yunit", "zunit", "tunit"):
        spelling = notes.get(key) or "pixel"
        known = in_seconds(1, spelling) if key == "tunit" else length_unit(spelling)
        extras += [f"unit {spelling!r}"] * (not known and spelling not in ("pixel", "pixels"))
    return list(dict.fromkeys(extras))


def notes_for(image: Image, sizes: dict[str, float], old: Notes | None) -> Notes:
    """The notes of a new file: the `old` ones if there are any, or else the image's geometry."""
    notes = old
    if notes is None:
        notes = {"spacing": sizes.get("Z"), "unit": image.unit, "finterval": image.interval}
        notes["zunit"] = image.unit and image.spatial > 2 and "Z" not in sizes and "pixel"
        notes = {key: value for key, value in notes.items() if value}
    (slope, intercept), shift = image.scaling or UNSCALED, _shift(image.data.dtype)
    notes = _with_ranges(notes, lambda value: (value - intercept) / slope + shift)
    if image.scaling:
        line = {"cf": _LINE, "c0": intercept - slope * shift, "c1": slope}
        notes = {"vunit": "Gray Value"} | notes | line
    return {key: _escaped(value) if key.islower() else value for key, value in notes.items()}


def _shift(dtype: np.dtype) -> int:
    """ImageJ holds signed 16-bit values as unsigned ones, and calibrates those."""
    return 2**15 if dtype == np.int16 else 0


def _with_ranges(notes: Notes, convert: Callable[[np.ndarray], np.ndarray]) -> Notes:
    def converted(ends: ArrayLike) -> tuple[float, ...]:
        return tuple(np.sort(convert(np.asarray(ends, float).reshape(-1, 2))).ravel().tolist())

    notes = dict(notes)
    if "min" in notes and "max" in notes and (notes["min"] or notes["max"]):
        notes["min"], notes["max"] = converted([_number(notes["min"]), _number(notes["max"])])
    if "Ranges" in notes and len(notes["Ranges"]) % 2 == 0:
        notes["Ranges"] = converted(notes["Ranges"])
    return notes


def _number(value: object) -> float:
    try:
        return float(str(value).replace(",", "."))
    except ValueError:
        return math.nan


def _escaped(value: object) -> object:
    """Write what is not ASCII as Java's properties do."""
    if not isinstance(value, str):
        return value
    return "".join(char if char.isascii() else f"\\u{ord(char):04X}" for char in value)
