"""Finding the planes of an OME-TIFF image, in one file or several.

tifffile would do this too, but it fills what is missing with zeros, and sets memory aside for
every plane that the metadata claim.
"""

import logging
import math
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from ome_types import model

from maol.io.checks import UnreadableError, choose_array
from maol.io.tiff import ome as metadata

logger = logging.getLogger("maol")

# The name and the UUID by which a block of planes refers to its file; None for its own file.
_Reference: TypeAlias = tuple[str | None, str] | None

_LISTED = 3  # missing planes or files in a message


class Planes(NamedTuple):
    """The document of one image, its pages as (file, index), and the axes that they run over."""

    ome: model.OME
    pages: list[tuple[Path, int]]
    shape: tuple[int, ...]
    axes: str


def find(xml: str, path: Path, name: str | None, count: Callable[[Path], int]) -> Planes | None:
    """Locate an image's planes, given the `count` of pages of a file; None if none are listed."""
    ome = metadata.parse(xml, path.name)
    if ome.binary_only:
        master = path.parent / ome.binary_only.metadata_file
        return _of_member(ome, path, master, count) if name in (None, "0") else None
    images = [image for image in ome.images if image.pixels.tiff_data_blocks] or ome.images[:1]
    if not images:
        return None
    places = _places(ome, path, ome.uuid, alone=True)
    shapes = {str(number): _shape(image.pixels) for number, image in enumerate(images)}
    own = [key for key in shapes if path in _files(images[int(key)].pixels, places)]
    image = images[
        int(own[0] if name is None and len(own) == 1 else choose_array(path, shapes, name))
    ]
    if absent := sorted(f.name for f in _files(image.pixels, places) if not f.is_file()):
        raise UnreadableError(f"files of its set are missing: {_listing(absent, len(absent))}")
    sizes, pages = _sizes(image.pixels), _pages(image.pixels, path, places, count)
    total = math.prod(sizes.values())
    if len(pages) < total:
        gaps = islice((index for index in range(total) if index not in pages), _LISTED)
        labels = [_label(index, sizes) for index in gaps]
        listing = _listing(labels, total - len(pages))
        raise UnreadableError(
            f"{total - len(pages):,} of its {total:,} planes are missing: {listing}"
        )
    ordered = [pages[index] for index in range(total)]
    return Planes(metadata.only(ome, image), ordered, *_split_axes(ome, image, sizes))


def _of_member(
    own: model.OME, path: Path, master: Path, count: Callable[[Path], int]
) -> Planes | None:
    """The planes of a file whose metadata are in `master`: its own, as an image by themselves."""
    import tifffile

    if not master.is_file():
        logger.warning("warning: %s, with the metadata of %s, is missing", master.name, path.name)
        return None
    is_tiff = master.suffix.lower() not in (".ome", ".xml")
    ome = metadata.parse(
        tifffile.tiffcomment(master) or "" if is_tiff else master.read_bytes(), master.name
    )
    places = _places(ome, path, own.uuid, alone=False) | {None: master}
    images = [image for image in ome.images if path in _files(image.pixels, places)]
    if len(images) != 1:
        return None
    pixels, sizes = images[0].pixels, _sizes(images[0].pixels)
    blocks = [block for block in pixels.tiff_data_blocks if places[_key(block)] == path]
    pages = _pages(pixels.model_copy(update={"tiff_data_blocks": blocks}), path, places, count)
    promised = sum(block.plane_count or 1 for block in blocks)
    if len(pages) < min(promised, math.prod(sizes.values())):
        raise UnreadableError(f"{promised - len(pages)} of its {promised} planes are missing")
    positions = np.unravel_index(sorted(pages), tuple(sizes.values()))
    spans = {axis: range(at.min(), at.max() + 1) for axis, at in zip(sizes, positions, strict=True)}
    if math.prod(map(len, spans.values())) != len(pages):
        return None
    logger.info("%s is one file of a set; its own planes are read", path.name)
    image = images[0].model_copy(update={"pixels": _cut(pixels, spans)})
    shape = {axis: len(span) for axis, span in spans.items()}
    ordered = [pages[index] for index in sorted(pages)]
    return Planes(metadata.only(ome, image), ordered, *_split_axes(ome, image, shape))


def _cut(pixels: model.Pixels, spans: dict[str, range]) -> model.Pixels:
    """The description of a box of the planes."""
    fields = {axis: f"the_{axis.lower()}" for axis in spans}
    planes = [
        plane.model_copy(update={f: getattr(plane, f) - spans[a].start for a, f in fields.items()})
        for plane in pixels.planes
        if all(getattr(plane, field) in spans[axis] for axis, field in fields.items())
    ]
    sizes = {f"size_{axis.lower()}": len(span) for axis, span in spans.items()}
    sizes["size_c"] *= pixels.size_c // _sizes(pixels)["C"]
    channels = pixels.channels[spans["C"].start : spans["C"].stop]
    return pixels.model_copy(update={"planes": planes, "channels": channels, **sizes})


def _key(block: model.TiffData) -> _Reference:
    return (block.uuid.file_name, block.uuid.value) if block.uuid else None


def _places(
    ome: model.OME, path: Path, own_uuid: str | None, alone: bool
) -> dict[_Reference, Path]:
    """The file behind each reference. This one is found even if it has been renamed."""
    keys = {_key(block) for image in ome.images for block in image.pixels.tiff_data_blocks}
    named = {key: path.parent / (key[0] or path.name) for key in keys if key}
    if path not in named.values():
        is_only = alone and len(set(named.values())) == 1 and None not in keys
        named |= {key: path for key in named if is_only or key[1] == own_uuid}
    places: dict[_Reference, Path] = {None: path}
    places.update(named.items())
    return places


def _files(pixels: model.Pixels, places: dict[_Reference, Path]) -> set[Path]:
    return {places[_key(block)] for block in pixels.tiff_data_blocks}


def _sizes(pixels: model.Pixels) -> dict[str, int]:
    """How many planes there are along T, Z and C, the slowest axis first."""
    sizes = {a: getattr(pixels, f"size_{a.lower()}") for a in pixels.dimension_order.value[:1:-1]}
    samples = pixels.channels[0].samples_per_pixel if pixels.channels else 1
    return sizes | {"C": max(sizes["C"] // (samples or 1), 1)}


def _shape(pixels: model.Pixels) -> tuple[int, ...]:
    return *(size for size in _sizes(pixels).values() if size > 1), pixels.size_y, pixels.size_x


def _pages(
    pixels: model.Pixels, path: Path, places: dict[_Reference, Path], count: Callable[[Path], int]
) -> dict[int, tuple[Path, int]]:
    """The pages that exist, by the number of their plane."""
    sizes, pages = _sizes(pixels), {}
    total = math.prod(sizes.values())
    if not pixels.tiff_data_blocks:
        return {index: (path, index) for index in range(min(count(path), total))}
    for block in pixels.tiff_data_blocks:
        file, first = places[_key(block)], 0
        starts = {axis: getattr(block, f"first_{axis.lower()}") for axis in sizes}
        if any(starts[axis] >= size for axis, size in sizes.items()):
            continue  # left over from before the image was cropped
        for axis, size in sizes.items():
            first = first * size + starts[axis]
        wanted = block.plane_count
        if wanted is None:
            wanted = 1 if "ifd" in block.model_fields_set else total
        for step in range(min(wanted, count(file) - block.ifd, total - first)):
            pages[first + step] = (file, block.ifd + step)
    return pages


def _split_axes(
    ome: model.OME, image: model.Image, sizes: dict[str, int]
) -> tuple[tuple[int, ...], str]:
    """The axes longer than 1. A "modulo" annotation folds a further one, M, into T, Z or C."""
    references, inner = {reference.id for reference in image.annotation_refs}, {}
    for note in ome.structured_annotations or ():
        if note.id in references and (note.namespace or "").endswith("modulo"):
            for along in (part for modulo in note.value.any_elements for part in modulo.children):
                ends = along.attributes
                length = len(along.children)
                if "Start" in ends:
                    span = float(ends["End"]) - float(ends["Start"])
                    length = round(span / float(ends.get("Step", 1))) + 1
                inner[along.qname[-1]] = length
    axes = []
    for axis, size in sizes.items():
        folded = inner[axis] if inner.get(axis) and size % inner[axis] == 0 else 1
        axes += [(axis, size // folded), ("M", folded)]
    return tuple(n for _, n in axes if n > 1), "".join(axis for axis, n in axes if n > 1)


def _label(index: int, sizes: dict[str, int]) -> str:
    parts = []
    for axis, size in reversed(sizes.items()):
        index, position = divmod(index, size)
        parts += [f"{axis}={position}"] * (size > 1)
    return " ".join(reversed(parts)) or "the only one"


def _listing(names: list[str], total: int) -> str:
    return ", ".join(names[:_LISTED]) + (
        f" and {total - _LISTED:,} more" if total > _LISTED else ""
    )
