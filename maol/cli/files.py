"""What the subcommands share: reading their files, and keeping the inputs safe."""

from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import maol
from maol.io import Image, read_image
from maol.io.checks import describe
from maol.io.formats import PAIRS, find_sibling, is_store, split_name
from maol.io.reading import locate
from maol.io.writing import check_target

_READ_FLAGS = ("mask", "prior", "sigma", "noise_from", "repeat", "noise_only")


def check_destination(output: str, inputs: Iterable[str | None]) -> None:
    """Refuse an output that cannot be written, or that would replace a file of an input."""
    check_target(Path(output))
    written, place = files_of(Path(output)), Path(output).resolve()
    for source in filter(None, inputs):
        for file in files_of(locate(source)[0]):
            nested = place in file.resolve().parents or file.resolve() in place.parents
            if any(file.samefile(other) for other in written) or (
                nested and (is_store(file) or is_store(place))
            ):
                raise ValueError(f"-o {output} would overwrite the input {file}; use another name")


def option_files(options: Namespace) -> dict[str, str]:
    """The files that flags such as --mask and --prior give to be read, by the flag's name."""
    found = {}
    for key in _READ_FLAGS:
        value = getattr(options, key, None)
        value = value[0] if isinstance(value, list) else value
        if isinstance(value, str) and locate(value)[0].exists():
            found[key] = value
    return found


def read_input(path: str, options: Namespace, lazy: bool = False) -> Image:
    """Read an image, which may hold NaN but no infinite values; if `lazy`, only open a store."""
    image = read_image(path, max_voxels=options.max_voxels, lazy=lazy)
    if not isinstance(image.data, np.ndarray):
        return image
    if image.data.dtype.kind in "fc" and (count := np.count_nonzero(np.isinf(image.data))):
        raise ValueError(
            f"{path} holds infinite values ({count:,}); set them to NaN to mark them as missing"
        )
    return image


def read_mask(options: Namespace, lazy: bool = False) -> Image:
    """Read --mask as true wherever it is neither zero nor NaN."""
    image = read_image(options.mask, max_voxels=options.max_voxels, lazy=lazy)
    values = without_alpha(image)
    mask = (values != 0) & ~np.isnan(values)
    if not mask.any():
        raise ValueError(f"--mask {options.mask} is zero everywhere")
    return Image(mask.any(axis=-1) if image.colours else mask, affine=image.affine)


def read_prior(options: Namespace) -> Any:
    """Load --prior, if it was given."""
    return maol.load(options.prior) if options.prior else None


def without_alpha(image: Image) -> np.ndarray:
    """The voxels without their transparency, and real if a .cfl merely stores them as complex."""
    data = image.data[..., :-1] if image.colours.endswith("A") else image.data
    return data.real if image.format == "bart" and not data.imag.any() else data


def check_axes(axes: Sequence[int], shape: Sequence[int], flag: str = "--axes") -> list[int]:
    """Return distinct axes of an array, counted from 0."""
    ndim = len(shape)
    if not all(-ndim <= axis < ndim for axis in axes) or len({a % ndim for a in axes}) < len(axes):
        raise ValueError(
            f"{flag} {' '.join(map(str, axes))} does not fit an array of {describe(shape)}; "
            f"choose from 0 to {ndim - 1}, each at most once"
        )
    return [axis % ndim for axis in axes]


def spatial_axes(image: Image, chosen: Sequence[int] | None, order: int | None) -> list[int]:
    """The chosen axes, or else the image's spatial axes, as many as an operator's `order`."""
    shape = image.data.shape
    if chosen is not None:
        return check_axes(chosen, shape)
    spatial = list(range(min(image.spatial, len(shape))))
    extended = [axis for axis in spatial if shape[axis] > 1] or [0]
    if order is None or order <= len(extended):
        return extended[:order]
    if order > len(shape):
        raise ValueError(
            f"the operator is of order {order}, but the image is {describe(shape)}; "
            f"it needs one of order {len(extended)}"
        )
    return list(range(order))


def training_volumes(options: Namespace, order: int | None) -> list[np.ndarray]:
    """Read the inputs, and split each series or colour picture into arrays over the patch axes."""
    volumes: list[np.ndarray] = []
    for path in options.inputs:
        image = read_input(path, options)
        axes = spatial_axes(image, options.axes, order)
        if volumes and len(axes) != volumes[0].ndim:
            raise ValueError(
                f"{path} has {len(axes)} spatial axes, but {options.inputs[0]} has "
                f"{volumes[0].ndim}; choose with --axes"
            )
        stack = np.moveaxis(without_alpha(image), axes, range(-len(axes), 0))
        volumes += [stack[index] for index in np.ndindex(stack.shape[: -len(axes)])]
    return volumes


def files_of(path: Path) -> list[Path]:
    """Those that exist of the file and, in a two-file format, its other half."""
    other = PAIRS.get(split_name(path)[1])
    files = [path, find_sibling(path, other)] if other and path.parent.is_dir() else [path]
    return [file for file in files if file.exists()]
