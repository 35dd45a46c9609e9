"""`maol reconstruct`."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import maol
from maol.cli.files import check_destination, read_input, read_mask, read_prior
from maol.cli.kspace import find_coil_axis, find_fourier_axes, fit_mask, read_maps
from maol.cli.terminal import logger, progress_bar
from maol.io import Image, check_output, write_image


def run(options: Namespace) -> None:
    """Reconstruct the image, or each image of a series, and write it."""
    inputs = [options.input, options.mask, options.coil_maps, options.prior]
    check_destination(options.output, inputs)
    source = read_input(options.input, options)
    kspace, prior = source.data, read_prior(options)
    coil_axis = find_coil_axis(source, options)
    image_axes = [axis for axis, n in enumerate(kspace.shape) if n > 1 and axis != coil_axis]
    given = read_mask(options).data if options.mask else None
    fourier_axes = find_fourier_axes(source, options, image_axes, coil_axis, given)
    sampled = ~np.isnan(kspace)
    sampled &= (
        kspace != 0 if given is None else fit_mask(given, kspace.shape, fourier_axes, image_axes)
    )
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
    maps = read_maps(options, kspace.shape) if options.coil_maps else None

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


def _as_output(
    result: np.ndarray, source: Image, coil_axis: int | None
) -> tuple[np.ndarray, Image]:
    """A view of the result without its coil axis, and the geometry that still describes it."""
    like = source if source.format == "medical" else replace(source, header=None)
    if coil_axis is None or (source.format == "bart" and coil_axis < result.ndim - 1):
        return result, like  # BART knows the later axes by their numbers
    return result.squeeze(coil_axis), like if coil_axis >= source.spatial else Image(result)
