"""PNG through imagecodecs, which unlike Pillow keeps all 16 bits of colour pictures."""

import logging
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np

from maol.io.checks import MAX_DEFLATE_RATIO, UnreadableError, captured_log, check_claim
from maol.io.colour import as_displayed
from maol.io.image import Image
from maol.io.units import MILLIMETRES

logger = logging.getLogger("maol")

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33  # the signature and the IHDR chunk
_RESOLUTION = b"\0\0\0\x09pHYs"  # the length and name of the chunk with pixels per metre
_KEPT_CHUNKS = {b"eXIf": "Exif data", **dict.fromkeys((b"tEXt", b"zTXt", b"iTXt"), "text")}
_KEPT_CHUNKS |= dict.fromkeys((b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP"), "colour profile")


def read(path: Path, name: str | None, max_voxels: float) -> Image:
    """Read rows × columns, with the colours, if any, on a last axis; the header is chunks."""
    raw = path.read_bytes()
    if not raw.startswith(_PNG_SIGNATURE):
        raise UnreadableError("it is not a PNG file, despite its extension")
    width, height, bits = struct.unpack_from(">IIB", raw, 16)
    check_claim((height, width), max_voxels, bits / 8, MAX_DEFLATE_RATIO * len(raw))
    if b"IEND" not in raw:
        raise UnreadableError("it is truncated")
    with captured_log("imagecodecs"):  # remarks on colour profiles
        data = imagecodecs.png_decode(raw)
    colours = {2: "LA", 3: "RGB", 4: "RGBA"}[data.shape[2]] if data.ndim == 3 else ""
    chunks = list(_chunks(raw))
    if any(name == b"acTL" for name, _ in chunks):
        logger.warning("warning: %s is an animation, of which only the still image is read", path)
    spacing = None
    for kind, chunk in chunks:
        if kind == b"pHYs":
            across, down, per_metre = struct.unpack_from(">II?", chunk, 8)
            spacing = (1e3 / down, 1e3 / across) if per_metre and across and down else None
    kept = [(name, chunk) for name, chunk in chunks if name in _KEPT_CHUNKS]
    extras = tuple(dict.fromkeys(_KEPT_CHUNKS[name] for name, _ in kept))
    carried, unit = b"".join(chunk for _, chunk in kept), "mm" if spacing else None
    return Image(data, 2, None, spacing, unit, colours=colours, header=carried, extras=extras)


def prepare(path: Path, image: Image, dtype: np.dtype) -> Image:
    """A PNG is grey or RGB, with black at zero."""
    return as_displayed(image)


def write(path: Path, image: Image) -> list[str]:
    """Write a picture; axes of length 1 beyond its two are dropped."""
    shape = image.data.shape[:-1] if image.colours else image.data.shape
    axes = sorted(np.argsort(np.equal(shape, 1), kind="stable")[:2])
    plane = [shape[axis] for axis in axes] + [1] * (2 - len(axes))
    raw = bytes(imagecodecs.png_encode(np.ascontiguousarray(image.data).reshape(*plane, -1)))
    added = image.header if isinstance(image.header, bytes) else b""
    lost = ["voxel sizes"] * bool(image.spacing)
    if image.unit and image.spacing and len(axes) == 2 and axes[1] < len(image.spacing):
        down, across = 1e3 / (np.take(image.spacing, axes) * MILLIMETRES[image.unit])
        if 1 <= down < 2**31 and 1 <= across < 2**31:
            chunk = _RESOLUTION + struct.pack(">II?", round(across), round(down), True)
            checksum = struct.pack(">I", zlib.crc32(chunk[4:]))
            added, lost = added + chunk + checksum, []
    path.write_bytes(raw[:_HEADER_END] + added + raw[_HEADER_END:])
    return lost


def _chunks(raw: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The name and all the bytes of each chunk but those of the pixels."""
    start = len(_PNG_SIGNATURE)
    while start + 12 <= len(raw):
        size, name = struct.unpack_from(">I4s", raw, start)
        if name == b"IEND":
            return
        if name != b"IDAT":
            yield name, raw[start : start + size + 12]
        start += size + 12
