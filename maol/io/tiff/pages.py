"""The stored samples of a TIFF image. Planes that are not in the file are refused, never zeroed."""

import json
import logging
import math
import mmap
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from xml.etree.ElementTree import ParseError

import imagecodecs
import numpy as np
import tifffile
from tifffile import TiffFrame, TiffPage

from maol.io import colour
from maol.io.checks import MAX_DEFLATE_RATIO, UnreadableError, check_claim, choose_array
from maol.io.tiff import imagej

if TYPE_CHECKING:  # ome-types is slow to import, and only OME-TIFF needs it
    from ome_types.model import OME

    from maol.io.tiff.ome_planes import Planes

logger = logging.getLogger("maol")

# The most that a byte can expand to, by the Compression tag: none, LZW, Deflate, PackBits, Zstd.
_RATIOS = {1: 1, 5: 2731, 8: MAX_DEFLATE_RATIO, 32946: MAX_DEFLATE_RATIO, 32773: 64, 50000: 2**15}
_JPEG = (6, 7, 33007, 34892)
_RGB_FROM_XYZ = np.array(  # the primaries of sRGB, from IEC 61966-2-1
    [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.204, 1.057]], np.float32
)


class Stack(NamedTuple):
    """Samples with tifffile's letters for their axes, the first page, and any OME document."""

    data: np.ndarray
    axes: str
    page: TiffPage
    ome: "OME | None" = None


def read_stack(file: tifffile.TiffFile, path: Path, name: str | None, max_voxels: float) -> Stack:
    """Read the image that `name` chooses, or the only one."""
    if not file.ome_metadata:
        return _read_series(file, path, name, max_voxels)
    from maol.io.tiff import ome, ome_planes

    if file.is_mmstack:  # Micro-Manager's own index also knows the stage positions
        document = ome.parse(file.ome_metadata, path.name)
        stack = _read_series(file, path, name, max_voxels)
        fits = len(document.images) == 1 and stack.axes.strip("TZCYXS") == ""
        return stack._replace(ome=document if fits else None)

    @cache
    def count(member: Path) -> int:
        with tifffile.TiffFile(member) as opened:
            return len(opened.pages)

    try:
        planes = ome_planes.find(file.ome_metadata, path, name, count)
    except ParseError as error:
        logger.warning("warning: the OME-XML of %s is ignored (%s)", path.name, error)
        planes = None
    if planes is None:
        with tifffile.TiffFile(path, is_ome=False) as plain:
            return _read_series(plain, path, name, max_voxels)
    return _read_planes(planes, max_voxels)


def _read_series(file: tifffile.TiffFile, path: Path, name: str | None, max_voxels: float) -> Stack:
    stack = file.series
    _check_count(file)
    # Pages that were appended one by one form a series each, yet are one stack.
    kinds = {(series.shape, series.dtype, series.axes) for series in stack}
    if name is not None or len(kinds) != 1 or len(stack[0].pages) > 1:
        shapes = {str(number): series.shape for number, series in enumerate(stack)}
        stack = [stack[int(choose_array(path, shapes, name))]]
    page = stack[0].keyframe
    shape, axes = (len(stack), *stack[0].shape), "Z" + stack[0].axes
    if len(stack) == 1:
        shape, axes = shape[1:], axes[1:]
    _check_size(
        shape, page, math.inf if stack[0].is_multifile else file.filehandle.size, max_voxels
    )
    pages = [part for series in stack if series.dataoffset is None for part in series]
    for number, part in enumerate(pages):
        _check_page(part, f"plane {number}")
    if _needs_libtiff(page):
        parts = [_decode(part) for series in stack for part in _present(series)]
        rest = len(shape) - len(page.shape)
        data = np.stack(parts).reshape(*shape[:rest], *parts[0].shape)
        return Stack(data, axes[:rest] + "YXS"[: parts[0].ndim], page)
    parts = [series.asarray() for series in stack]
    return Stack(np.stack(parts) if len(parts) > 1 else parts[0], axes, page)


def _read_planes(planes: "Planes", max_voxels: float) -> Stack:
    pixels = planes.ome.images[0].pixels
    members: dict[Path, list[tuple[int, int]]] = {}
    for number, (member, index) in enumerate(planes.pages):
        members.setdefault(member, []).append((number, index))
    data = first = None
    for member, places in members.items():
        with tifffile.TiffFile(member) as file:
            for number, index in places:
                page = file.pages.get(index).aspage()
                if first is None:
                    first, size = page, sum(path.stat().st_size for path in members)
                    _check_size((*planes.shape, *page.shape), page, size, max_voxels)
                _check_page(page, f"page {index} of {member.name}")
                if (page.shape, page.dtype) != (first.shape, first.dtype):
                    raise UnreadableError(f"page {index} of {member.name} is unlike the first")
                plane = _decode(page) if _needs_libtiff(page) else page.asarray()
                if data is None:
                    data = np.empty((len(planes.pages), *plane.shape), plane.dtype)
                data[number] = plane
    assert data is not None and first is not None
    # Where the pages state no sample format, or another, the document's type holds.
    stated = np.dtype(str(pixels.type.numpy_dtype))
    if data.dtype.kind == "u" and stated.kind in "if" and stated.itemsize == data.itemsize:
        data = data.view(stated)
    pixels.size_y, pixels.size_x = first.imagelength, first.imagewidth
    axes = "YXS"[: data.ndim - 1] if _needs_libtiff(first) else first.axes
    return Stack(
        data.reshape(*planes.shape, *data.shape[1:]), planes.axes + axes, first, planes.ome
    )


def _check_count(file: tifffile.TiffFile) -> None:
    """Compare the planes with the number that ImageJ's or tifffile's description promises."""
    page = file.pages.first
    notes, found = file.imagej_metadata or {}, len(file.pages)
    claimed = imagej.planes_claimed(notes)
    if notes.get("channels") == page.samplesperpixel:  # ImageJ counts 16-bit colours as planes
        claimed //= page.samplesperpixel
    if (page.shaped_description or "").startswith("{"):
        notes = json.loads(page.shaped_description or "")
        claimed = math.prod(notes["shape"]) // max(page.size, 1)
    if found == 1 or notes.get("truncated"):  # one page may stand for all that follow it
        found = file.series[0].size // max(page.size, 1)
    if found < claimed and not file.is_mmstack:
        raise UnreadableError(f"it is truncated: planes {found} to {claimed - 1} are missing")


def _check_size(shape: tuple[int, ...], page: TiffPage, held: float, max_voxels: float) -> None:
    bits = np.min(page.bitspersample) / (4 if page.is_subsampled else 1)
    check_claim(shape, max_voxels, bits / 8, held * _RATIOS.get(page.compression, math.inf))


def _check_page(page: TiffPage | TiffFrame | None, label: str) -> None:
    if page is None or not any(page.databytecounts) or not any(page.dataoffsets):
        raise UnreadableError(f"{label} is missing")
    if len(page.dataoffsets) < math.prod(_keyframe(page).chunked):
        raise UnreadableError(f"strips or tiles of {label} are missing; it is damaged")
    if not all(page.databytecounts):
        logger.warning("warning: strips or tiles of %s are missing, and are read as 0", label)


def _present(series: tifffile.TiffPageSeries) -> Iterator[TiffPage | TiffFrame]:
    """The pages of a series, in which tifffile puts None for a missing one."""
    for number, page in enumerate(series):
        if page is None:
            raise UnreadableError(f"plane {number} is missing")
        yield page


def _keyframe(page: TiffPage | TiffFrame) -> TiffPage:
    """The page whose tags describe this one."""
    return page.aspage() if page.keyframe is None else page.keyframe


def _needs_libtiff(page: TiffPage) -> bool:
    """Whether only libtiff turns the page into RGB, or into linear light."""
    if page.photometric == colour.YCBCR:
        return page.compression not in _JPEG or page.planarconfig != 1
    return page.photometric in (colour.LOG_L, colour.LOG_LUV)


def _decode(page: TiffPage | TiffFrame) -> np.ndarray:
    keyframe = _keyframe(page)
    is_ycbcr = keyframe.photometric == colour.YCBCR
    if is_ycbcr and keyframe.bitspersample != 8:
        raise UnreadableError("YCbCr is read in 8 bits only; convert it to RGB")
    with open(page.parent.filehandle.path, "rb") as stream:
        raw = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    decoded = imagecodecs.tiff_decode(raw, index=page.index, asrgb=is_ycbcr)
    if keyframe.photometric == colour.LOG_LUV:
        return decoded @ _RGB_FROM_XYZ.T
    return decoded[..., :3] if is_ycbcr else decoded
