"""PNG through imagecodecs, which unlike Pillow keeps all 16 bits of colour pictures."""

import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np

from maol.io.checks import MAX_DEFLATE_RATIO, UnreadableError, captured_log, check_claim
from maol.io.image import Image
from maol.io.units import MILLIMETRES

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33  # the signature and the IHDR chunk
_RESOLUTION = b"\0\0\0\x09pHYs"  # the length and name of the chunk with pixels per metre


def read(path: Path, name: None, max_voxels: float) -> Image:
    """Read rows × columns, with the colours, if any, on a last axis."""
    raw = path.read_bytes()
    if not raw.startswith(_SIGNATURE):
        raise UnreadableError("it is not a PNG file, despite its extension")
    width, height, bits = struct.unpack_from(">IIB", raw, 16)
    check_claim((height, width), max_voxels, bits / 8, MAX_DEFLATE_RATIO * len(raw))
    if b"IEND" not in raw:
        raise UnreadableError("it is truncated")
    with captured_log("imagecodecs"):  # remarks on colour profiles
        data = imagecodecs.png_decode(raw)
    colours = {2: "LA", 3: "RGB", 4: "RGBA"}[data.shape[2]] if data.ndim == 3 else ""
    if (start := raw.find(_RESOLUTION, 0, raw.find(b"IDAT"))) > 0:
        across, down, per_metre = struct.unpack_from(">II?", raw, start + len(_RESOLUTION))
        if per_metre and across and down:
            return Image(data, 2, spacing=(1e3 / down, 1e3 / across), unit="mm", colours=colours)
    return Image(data, 2, colours=colours)


def write(path: Path, image: Image) -> None:
    """Write a picture; axes of length 1 beyond its two are dropped."""
    shape = image.data.shape[:-1] if image.colours else image.data.shape
    axes = sorted(np.argsort(np.equal(shape, 1), kind="stable")[:2])
    plane = [shape[axis] for axis in axes] + [1] * (2 - len(axes))
    raw = bytes(imagecodecs.png_encode(np.ascontiguousarray(image.data).reshape(*plane, -1)))
    if image.unit and image.spacing and len(axes) == 2 and axes[1] < len(image.spacing):
        down, across = 1e3 / (np.take(image.spacing, axes) * MILLIMETRES[image.unit])
        if 1 <= down < 2**31 and 1 <= across < 2**31:
            chunk = _RESOLUTION + struct.pack(">II?", round(across), round(down), True)
            checksum = struct.pack(">I", zlib.crc32(chunk[4:]))
            raw = raw[:_HEADER_END] + chunk + checksum + raw[_HEADER_END:]
    path.write_bytes(raw)
