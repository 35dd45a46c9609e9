"""`maol reconstruct`."""

import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import maol
from maol.cli.files import check_axes, check_destination, read_input, read_mask, read_prior
from maol.cli.terminal import logger, progress_bar
from maol.io import Image, bart, check_output, write_image
from maol.io.checks import describe

_CENTRAL_SHARE = 0.75  # the central third of k-space holds more of the energy than this


def run(options: Namespace) -> None:
    """Reconstruct the image, or each image of a series, and write it."""
    inputs = [options.input, options.mask, options.coil_maps, options.prior]
    check_destination(options.output, inputs)
    source = read_input(options.input, options)
    kspace, prior = source.data, read_prior(options)
    coil_axis = _coil_axis(source, options)
    image_axes = [axis for axis, n in enumerate(kspace.shape) if n > 1 and axis != coil_axis]
    given = read_mask(options).data if options.mask else None
    fourier_axes = _fourier_axes(source, options, image_axes, coil_axis, given)
    sampled = ~np.isnan(kspace)
    sampled &= kspace != 0 if given is None else _fit(given, kspace.shape, fourier_axes, image_axes)
    if not sampled.any():
        raise ValueError(f"{options.input} holds no samples: it is zero or NaN everywhere")

    # Slices join the Fourier axes up to the prior's order; what remains is a series.
    order = prior.order if prior else max(len(fourier_axes), min(len(image_axes), 3))
    if not len(fourier_axes) <= order <= len(image_axes):
        raise ValueError(
            f"--prior is of order {order}, but the image has {len(image_axes)} axes, "
            f"{len(fourier_axes)} of them Fourier-encoded"
        )
    slice_axes = [axis for axis in image_axes if axis not in fourier_axes]
    joint = sorted((fourier_axes + slice_axes)[:order])

    def arranged(array: np.ndarray) -> np.ndarray:
        """A view with the axes (*series, coils, *joint)."""
        if coil_axis is None:
            return np.moveaxis(array[..., None], [array.ndim, *joint], range(-order - 1, 0))
        return np.moveaxis(array, [coil_axis, *joint], range(-order - 1, 0))

    shape = [1 if axis == coil_axis else n for axis, n in enumerate(kspace.shape)]
    dtype = np.result_type(kspace.real.dtype, np.float32 if options.real else np.complex64)
    result = np.zeros(shape, dtype)
    written, like = _as_output(result, source, coil_axis)
    check_output(options.output, written, like, options.dtype)
    maps = _read_maps(options, kspace.shape) if options.coil_maps else None

    series = list(np.ndindex(arranged(result).shape[: -order - 1]))
    with progress_bar("reconstructing") as progress:
        for number, index in enumerate(series):
            arranged(result)[index] = _reconstruct(
                arranged(kspace)[index],
                arranged(sampled)[index],
                None if maps is None else arranged(maps)[index],
                [joint.index(axis) for axis in fourier_axes],
                prior,
                options,
                progress and _part_of(progress, number, len(series)),
            )
    logger.info("%.1f%% of k-space was sampled", 100 * sampled.mean())
    write_image(options.output, written, like, options.dtype)


def _reconstruct(
    kspace: np.ndarray,
    sampled: np.ndarray,
    maps: np.ndarray | None,
    axes: list[int],
    prior: Any,
    options: Namespace,
    progress: Callable[[int, int], None] | None,
) -> np.ndarray:
    """Reconstruct one image from k-space, its mask and its maps, each with the coils first."""
    mask = np.asarray(sampled.any(axis=0))
    if not mask.any():
        return np.zeros(mask.shape)
    kspace = np.where(mask, np.nan_to_num(kspace), 0)
    if maps is None and len(kspace) > 1:
        maps = maol.estimate_coil_maps(kspace, axes)
    order = sorted(axes)  # a mask over all the axes is then in the image's own order
    phi = maol.FourierSampling(mask, mask.shape, order, real=options.real, coil_maps=maps)
    samples = kspace[0] if maps is None else kspace
    return maol.reconstruct(samples, phi, prior, options.sigma, progress=progress)


def _part_of(
    progress: Callable[[int, int], None], part: int, parts: int
) -> Callable[[int, int], None]:
    return lambda done, total: progress(part * total + done, parts * total)


def _coil_axis(source: Image, options: Namespace) -> int | None:
    if options.coil_axis is not None:
        return check_axes([options.coil_axis], source.data.shape, "--coil-axis")[0]
    if source.format == "bart" and source.data.ndim > bart.COIL_AXIS:
        return bart.COIL_AXIS
    return None


def _fourier_axes(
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


def _fit(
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


def _read_maps(options: Namespace, shape: tuple[int, ...]) -> np.ndarray:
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


def _as_output(
    result: np.ndarray, source: Image, coil_axis: int | None
) -> tuple[np.ndarray, Image]:
    """A view of the result without its coil axis, and the geometry that still describes it."""
    like = source if source.format == "medical" else replace(source, header=None)
    if coil_axis is None or (source.format == "bart" and coil_axis < result.ndim - 1):
        return result, like  # BART knows the later axes by their numbers
    return result.squeeze(coil_axis), like if coil_axis >= source.spatial else Image(result)
