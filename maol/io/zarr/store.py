"""Zarr arrays and OME-Zarr images: what a store holds, and reading it lazily."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import dask.array
import numpy as np
import zarr
from zarr.storage import LocalStore

from maol.io.checks import UnreadableError, check_claim, choose_array
from maol.io.formats import is_store
from maol.io.image import Geometry, Image, as_image_data, axis_letters, grid_of
from maol.io.units import MILLIMETRES, NAMES, in_one_unit, in_seconds
from maol.io.values import real_if_stored_as_complex
from maol.io.zarr.blocks import as_blocks, block_shape
from maol.typing import Box, DaskArray, Json

UNFINISHED = "maol_unfinished"  # the attribute of a store whose chunks are not all written
_LETTERS = {"t": "T", "time": "T", "c": "C", "channel": "C", "z": "Z", "y": "Z", "x": "Z"}
_LETTER_OF_AXIS_TYPE = {"space": "Z", "time": "T", "channel": "C"}
_SPECIFIED = {"multiscales", "omero", "version", "ome", "_creator", "_ARRAY_DIMENSIONS"}


@dataclass
class StoreHeader:
    """How a store is laid out. Shapes and names are in the stored order of the axes.

    Attributes:
        order: The stored axis behind each axis of the image.
        attributes: Those of the root.
        levels: The shape of each resolution by its path, which is "" for a plain array.
        names: The names of the axes, if they have any.
        source: The full resolution of the store that was read, if one was.
        folder: Where that store's root is.
        grid: The `grid_of` the image that was read.
    """

    order: list[int]
    attributes: dict[str, Json]
    levels: dict[str, tuple[int, ...]]
    names: Sequence[str | None] | None = None
    source: zarr.Array | None = None
    folder: Path | None = None
    grid: str = field(default="", compare=False)


def read(path: Path, name: str | None, max_voxels: float) -> Image:
    """Open an array, or an OME-Zarr image at its full resolution, as a Dask array."""
    node, folder, extras = _find_image(path.resolve(), name)
    attributes: dict[str, Json] = node.attrs.asdict()
    ome = attributes.get("ome", attributes)
    geometry = Geometry()
    if isinstance(node, zarr.Array):
        names = getattr(node.metadata, "dimension_names", None)
        names = names or attributes.get("_ARRAY_DIMENSIONS")
        letters = [_LETTERS.get(str(name).lower(), "Q") for name in names or ()]
        if letters.count("Z") < 2:
            letters = ["Z" if axis < 3 else "Q" for axis in range(node.ndim)]
        source, levels = node, {"": node.shape}
    else:
        paths = [dataset["path"] for dataset in ome["multiscales"][0]["datasets"]]
        if missing := [level for level in paths if level not in node]:
            raise UnreadableError(f"its array {missing[0]!r} is missing")
        source, levels = (
            _array_in(node, paths[0]),
            {level: _array_in(node, level).shape for level in paths},
        )
        names, letters, geometry, unheld = _describe(folder, ome)
        extras += ["lower resolutions"] * (len(paths) > 1) + ["display settings"] * ("omero" in ome)
        extras += ["label images"] * ("labels" in node) + unheld
        tops = {level.split("/")[0] for level in paths} | {"labels"}
        extras += [f"member {key!r}" for key in sorted(set(node.keys()) - tops)]
    extras += [f"attribute {key!r}" for key in attributes if key not in _SPECIFIED]
    check_claim(source.shape, max_voxels)
    order = sorted(range(source.ndim), key=lambda axis: letters[axis] != "Z")
    spatial = letters.count("Z")
    header = StoreHeader(order, attributes, levels, names, source, folder)
    later = "".join(letters[axis] for axis in order[spatial:])
    data = as_image_data(_open_blocks(source, order, range(min(spatial, 3))))
    image = Image(data, spatial, header=header, later_axes=later, extras=(*extras,), **geometry)
    header.grid = grid_of(image)
    return image


def read_whole(image: Image) -> np.ndarray:
    """The voxels of an image that `read` opened, in memory."""
    source, order = _origin_of(image)
    return np.asarray(source[...]).transpose(order)


def in_blocks(image: Image, axes: Sequence[int]) -> Image:
    """Any image with a Dask array for its voxels, in blocks that suit work along `axes`."""
    if image.format == "zarr_store":
        source, order = _origin_of(image)
        blocks = _open_blocks(source, order, axes)
    else:
        blocks = as_blocks(real_if_stored_as_complex(image), axes)
    return replace(image, data=as_image_data(blocks))


def _origin_of(image: Image) -> tuple[zarr.Array, list[int]]:
    """The array that an image was read from, and its axis behind each of the image's."""
    header = image.header
    if not isinstance(header, StoreHeader) or header.source is None:
        raise TypeError("the image was not read from a Zarr store")
    return header.source, header.order


def _open_blocks(source: zarr.Array, order: list[int], axes: Sequence[int]) -> DaskArray:
    """The voxels as a Dask array, in blocks that suit work along the image's `axes`."""
    block = block_shape(source.shape, source.chunks, [order[axis] for axis in axes])
    blocks = dask.array.from_array(
        source, tuple(block), name=False, inline_array=True, getitem=_read_region
    )
    return blocks.transpose(order)


def _read_region(source: zarr.Array, region: Box, *_: object, **__: object) -> np.ndarray:
    store = str(source.store_path).removeprefix("file://")
    # Without this, a worker that cannot see the store would read every chunk as the fill value.
    if isinstance(source.store, LocalStore) and not is_store(source.store.root / source.path):
        raise OSError(f"cannot read {store}: every worker must see it under this path")
    try:
        return np.asarray(source[region])
    except (RuntimeError, ValueError, EOFError, zlib.error) as error:
        raise ValueError(
            f"cannot read {store}: a chunk is truncated or damaged ({error})"
        ) from error


def header_for(path: Path, image: Image) -> tuple[StoreHeader, list[str]]:
    """The header of a new store, which is the input's if that fits, and what it will lack."""
    old = image.header if isinstance(image.header, StoreHeader) else None
    asks_for_ome = ".ome." in path.name.lower()
    if old and old.grid == grid_of(image) and not (asks_for_ome and "" in old.levels):
        if "" in old.levels:
            return old, []
        attributes = _first_image_only(old.attributes)
        lost = [x for x in image.extras if x.startswith(("member", "further", "OME-XML"))]
        return replace(old, attributes=attributes), lost
    shape, lost = image.data.shape, list(image.extras)
    letters = axis_letters(image) if 2 <= len(shape) <= 5 else "?"
    letters = letters.replace("S", "?" if "C" in letters else "C")
    if "?" not in letters and (asks_for_ome or image.spacing or image.later_axes.strip("Q")):
        stored = [letter for letter in "TCZYX" if letter in letters]
        order = [stored.index(letter) for letter in letters]
        levels = {"0": tuple(shape[letters.index(letter)] for letter in stored)}
        names = [letter.lower() for letter in stored]
        return StoreHeader(order, _ome_attributes(image, letters, stored), levels, names), lost
    if asks_for_ome:
        raise ValueError(f"cannot write {path}: OME-Zarr holds 2 to 5 axes; leave out '.ome'")
    held = {"voxel sizes": image.spacing, "frame interval": image.interval}
    lost += [name for name, value in (held | {"channel names": image.channels}).items() if value]
    return StoreHeader(list(range(len(shape))), {}, {"": shape}), lost


def _find_image(path: Path, name: str | None) -> tuple[zarr.Array | zarr.Group, Path, list[str]]:
    """The array or multiscale group that is meant, its folder, and what surrounds it."""
    root = zarr.open(str(path), mode="r")
    if UNFINISHED in root.attrs:
        raise UnreadableError("it is unfinished; run the command that began it again")
    if isinstance(root, zarr.Array) and name is not None:
        raise UnreadableError(f"it holds one array; leave out ':{name}'")
    if isinstance(root, zarr.Array) or (name is None and _multiscales_of(root)):
        return root, path, []
    name = name if name and name in root else choose_array(path, _images_in(root, ""), name)
    node, folder, _ = _find_image(path / name, None)
    return node, folder, ["OME-XML metadata"] * (path / "OME").is_dir()


def _array_in(group: zarr.Group, path: str) -> zarr.Array:
    member = group[path]
    if not isinstance(member, zarr.Array):
        raise UnreadableError(f"its resolution {path!r} is a group, and not an array")
    return member


def _multiscales_of(group: zarr.Group) -> Json:
    """The descriptions of a group's images, if it has any, in any version of OME-Zarr."""
    attributes: dict[str, Json] = group.attrs.asdict()
    return attributes.get("ome", attributes).get("multiscales")


def _images_in(group: zarr.Group, prefix: str) -> dict[str, tuple[int, ...]]:
    shapes = {}
    for key, node in sorted(group.members(), key=lambda member: member[0]):
        if isinstance(node, zarr.Array):
            shapes[prefix + key] = node.shape
        elif _multiscales_of(node):
            first = _multiscales_of(node)[0]["datasets"][0]
            shapes[prefix + key] = _array_in(node, first["path"]).shape
        else:
            shapes |= _images_in(node, f"{prefix}{key}/")
    return shapes


def _describe(
    folder: Path, ome: dict[str, Json]
) -> tuple[list[str], list[str], Geometry, list[str]]:
    """The names of the axes, a letter for each (Z for all of space), the geometry and extras."""
    import ngff_zarr

    full = ngff_zarr.from_ngff_zarr(folder).images[0]
    names, types, units = list(full.dims), full.axes_types or {}, full.axes_units or {}
    letters = [
        _LETTER_OF_AXIS_TYPE.get(str(types.get(name))) or _LETTERS.get(name.lower(), "Q")
        for name in names
    ]
    scales = np.array([full.scale.get(name, 1.0) for name in names], float)
    multiscale = ome["multiscales"][0]
    shared = multiscale.get("coordinateTransformations") or ()  # of all the resolutions
    for transformation in shared:
        scales *= transformation.get("scale", 1)
    steps = {name: (abs(float(s)), units.get(name)) for name, s in zip(names, scales, strict=True)}
    space = [steps[name] for name, letter in zip(names, letters, strict=True) if letter == "Z"]
    spacing, unit = in_one_unit([size for size, _ in space], [unit for _, unit in space])
    channels = ome.get("omero", {}).get("channels", ())
    labels = tuple(str(channel.get("label") or "") for channel in channels)
    moved = any(full.translation.values()) or any("scale" not in step for step in shared)
    geometry: Geometry = {
        "spacing": spacing if unit or set(spacing) != {1} else None,
        "unit": unit,
        "interval": in_seconds(*steps[names[letters.index("T")]]) if "T" in letters else None,
        "channels": labels if any(labels) else (),
    }
    extras = ["origin"] * moved + ["further multiscales"] * (len(ome["multiscales"]) > 1)
    return names, letters, geometry, extras


def _first_image_only(attributes: dict[str, Json]) -> dict[str, Json]:
    if "ome" in attributes:
        return attributes | {"ome": _first_image_only(attributes["ome"])}
    return attributes | {"multiscales": attributes["multiscales"][:1]}


def _ome_attributes(image: Image, letters: str, stored: list[str]) -> dict[str, Json]:
    """The metadata of OME-Zarr 0.5 for one resolution."""
    unit = image.unit and NAMES.get(image.unit, image.unit)
    factor = 1.0
    if image.unit in ("thou", "point", "line", "ua", "ly", "dam"):  # which OME-Zarr lacks
        unit, factor = "millimeter", MILLIMETRES[image.unit]
    sizes = dict(zip(letters[: image.spatial], image.spacing or (), strict=False))
    axes, scale = [], []
    for letter in stored:
        kind, step, name = "space", factor * sizes.get(letter, math.nan), unit
        if letter in "TC":
            kind = "time" if letter == "T" else "channel"
            step, name = (image.interval or 0) * (letter == "T"), "second"
        axes.append(
            {"name": letter.lower(), "type": kind} | ({"unit": name} if name and step > 0 else {})
        )
        scale.append(float(step) if step > 0 else 1.0)
    dataset = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    ome: dict[str, Json] = {
        "version": "0.5",
        "multiscales": [{"axes": axes, "datasets": [dataset]}],
    }
    if len(image.channels) == dict(zip(letters, image.data.shape, strict=True)).get("C", 1):
        # The schema demands a window and a colour. The values are not known before they are made.
        top = float(np.iinfo(image.data.dtype).max) if image.data.dtype.kind in "iu" else 65535.0
        window = {"min": 0.0, "max": top, "start": 0.0, "end": top}
        shown = [{"label": name, "color": "FFFFFF", "window": window} for name in image.channels]
        ome["omero"] = {"channels": shown}
    return {"ome": ome}
