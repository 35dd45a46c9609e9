"""What a k-space file leaves unsaid: its axes, and how masks and maps lie on them."""

import math
from argparse import Namespace

import numpy as np

from maol.cli.files import check_axes, read_input
from maol.io import Image, bart
from maol.io.checks import describe

_CENTRAL_SHARE = 0.75  # the central third of k-space holds more of the energy than this


def find_coil_axis(source: Image, options: Namespace) -> int | None:
    """The chosen axis, or else BART's."""
    if options.coil_axis is not None:
        return check_axes([options.coil_axis], source.data.shape, "--coil-axis")[0]
    if source.format == "bart" and source.data.ndim > bart.COIL_AXIS:
        return bart.COIL_AXIS
    return None


def find_fourier_axes(
    source: Image,
    options: Namespace,
    image_axes: list[int],
    coil_axis: int | None,
    mask: np.ndarray | None,
) -> list[int]:
    """The chosen axes; or else those of a mask with fewer axes; or else the first three."""
    shape = source.data.shape
    axes = image_axes[:3]
    if options.axes:
        axes = check_axes(options.axes, shape)
        if coil_axis is not None and coil_axis in axes:  # they can only mean the image's axes
            kept = [axis for axis in range(len(shape)) if axis != coil_axis]
            axes = [kept[axis] for axis in check_axes(options.axes, [shape[a] for a in kept])]
    elif source.format == "bart":
        axes = [axis for axis in axes if axis < bart.COIL_AXIS]
    elif mask is not None and mask.ndim > 1 and mask.shape == _sizes(shape, axes[: mask.ndim]):
        axes = axes[: mask.ndim]
    axes = [axis for axis in axes if axis in image_axes]
    if not axes:
        raise ValueError(f"{options.input} is {describe(shape)}: it has no axis to transform")
    if not options.axes:
        _check_centred(source.data, axes, options)
    return axes


def _check_centred(kspace: np.ndarray, axes: list[int], options: Namespace) -> None:
    """Catch coils or slices taken for frequencies, and k-space with its origin in the corner."""
    energy = np.nan_to_num(np.abs(kspace))
    energy = np.square(energy / (energy.max() or 1))

    def peaks(axis: int, at: int) -> bool:
        profile = energy.sum(axis=tuple(set(range(energy.ndim)) - {axis}))
        reach = len(profile) // 6
        near = profile.take(range(at - reach, at + reach + 1), mode="wrap")
        return near.sum() > _CENTRAL_SHARE * profile.sum()

    centred = [axis for axis in axes if peaks(axis, kspace.shape[axis] // 2)]
    if len(centred) == 2 < len(axes):
        (odd,) = set(axes) - set(centred)
        coils = f"--coil-axis {odd} if it holds coils, " if options.coil_axis is None else ""
        raise ValueError(
            f"axis {odd} of {options.input} ({describe(kspace.shape)}) does not peak in the middle "
            f"as k-space does; pass {coils}--axes {centred[0]} {centred[1]} if it holds slices, or "
            f"--axes {' '.join(map(str, axes))} if it is Fourier-encoded"
        )
    if all(peaks(axis, 0) for axis in axes):
        raise ValueError(
            f"{options.input} peaks in its corners, but k-space must be centred; apply fftshift, "
            f"or pass --axes {' '.join(map(str, axes))} to use it as it is"
        )


def _sizes(shape: tuple[int, ...], axes: list[int]) -> tuple[int, ...]:
    return tuple(shape[axis] for axis in axes)


def fit_mask(
    mask: np.ndarray, shape: tuple[int, ...], fourier_axes: list[int], image_axes: list[int]
) -> np.ndarray:
    """Give a mask over the Fourier axes, the image's axes or all axes one for each of k-space."""
    every_axis = list(range(len(shape)))
    for axes, candidate in [(fourier_axes, mask.squeeze()), (image_axes, mask), (every_axis, mask)]:
        sizes = _sizes(shape, axes)
        padded = candidate.shape + (1,) * (len(axes) - candidate.ndim)
        if axes is fourier_axes and candidate.shape != sizes:
            continue
        if len(padded) == len(axes) and all(
            n in (1, m) for n, m in zip(padded, sizes, strict=True)
        ):
            full = candidate.reshape(padded + (1,) * (len(shape) - len(axes)))
            return np.moveaxis(full, range(len(axes)), axes)
    raise ValueError(
        f"--mask is {describe(mask.shape)}, but the Fourier-encoded axes of k-space are "
        f"{describe(_sizes(shape, fourier_axes))}; check --axes and --coil-axis"
    )


def read_maps(options: Namespace, shape: tuple[int, ...]) -> np.ndarray:
    """Read --coil-maps; one set serves a whole series."""
    maps = read_input(options.coil_maps, options).data
    if maps.size == math.prod(shape) and maps.squeeze().shape == tuple(n for n in shape if n > 1):
        return maps.reshape(shape)
    if maps.ndim < len(shape) and maps.shape == shape[: maps.ndim]:
        return np.broadcast_to(np.expand_dims(maps, tuple(range(maps.ndim, len(shape)))), shape)
    raise ValueError(
        f"--coil-maps is {describe(maps.shape)}, but k-space is {describe(shape)}; they must "
        f"match, with one set of maps"
    )
