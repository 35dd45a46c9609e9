"""`maol reconstruct`."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

import maol
from maol.cli.coil_files import read_calibration, read_maps, read_noise_scan, used_sets
from maol.cli.files import check_destination, read_prior
from maol.cli.kspace import read_scan, sampled_places
from maol.cli.terminal import logger, progress_bar
from maol.cli.trajectory import reconstruct_along_trajectory
from maol.io import Image, check_output, write_image
from maol.io.raw.scan import RawScan
from maol.mri.masks import central_block
from maol.progress import part_of


def run(options: Namespace) -> None:
    """Reconstruct the image, or each image of a series, and write it."""
    flags = ("input", "mask", "coil_maps", "prior", "calibration", "noise_scan", "trajectory")
    check_destination(options.output, [getattr(options, flag) for flag in flags])
    if options.coil_maps and (options.calibration or options.sets):
        raise ValueError("--calibration and --sets serve to estimate maps; --coil-maps gives them")
    if options.trajectory:
        reconstruct_along_trajectory(options)
        return
    if options.shape:
        raise ValueError("--shape belongs to --trajectory; Cartesian k-space has its image's shape")
    scan, joins_slices = read_scan(options)
    prior, sampled = read_prior(options), sampled_places(scan, options)
    scan = _cleared(scan, sampled)
    kspace, coil_axis = scan.image.data, scan.coil_axis
    joint = _joint_axes(scan, prior, joins_slices)

    def arranged(array: np.ndarray) -> np.ndarray:
        """A view with the axes (*series, coils, *joint)."""
        if coil_axis is None:
            return np.moveaxis(array[..., None], [array.ndim, *joint], range(-len(joint) - 1, 0))
        return np.moveaxis(array, [coil_axis, *joint], range(-len(joint) - 1, 0))

    shape = [1 if axis == coil_axis else n for axis, n in enumerate(kspace.shape)]
    dtype = np.result_type(kspace.real.dtype, np.float32 if options.real else np.complex64)
    result = np.zeros(shape, dtype)
    written, like = _as_output(result, scan)
    check_output(options.output, written, like, options.dtype)
    scan = replace(scan, noise_scan=read_noise_scan(options, scan))
    sets = [arranged(maps) for maps in _coil_maps(kspace, scan, options)]

    series = list(np.ndindex(arranged(result).shape[: -len(joint) - 1]))
    axes = sorted(joint.index(axis) for axis in scan.axes)
    with progress_bar("reconstructing") as progress:
        for number, index in enumerate(series):
            if not (mask := arranged(sampled)[index][0]).any():
                continue
            samples, maps = arranged(kspace)[index], used_sets([maps[index] for maps in sets])
            phi = maol.FourierSampling(mask, mask.shape, axes, options.real, maps, scan.noise_scan)
            y = samples[0] if maps is None else samples
            part = part_of(progress, number, len(series))
            arranged(result)[index] = maol.reconstruct(y, phi, prior, options.sigma, progress=part)
    logger.info("%.1f%% of k-space was sampled", 100 * sampled.mean())
    write_image(options.output, written, like, options.dtype)


def _cleared(scan: RawScan, sampled: np.ndarray) -> RawScan:
    """The scan with zeros where nothing was measured, and one coil after another in memory."""
    coil_axis = scan.coil_axis or 0
    kspace = np.moveaxis(np.moveaxis(scan.image.data, coil_axis, 0).copy(), 0, coil_axis)
    np.copyto(kspace, 0, where=~sampled | np.isnan(kspace))
    return replace(scan, image=replace(scan.image, data=kspace))


def _joint_axes(scan: RawScan, prior: Any, joins_slices: bool) -> list[int]:
    """Slices join the Fourier axes up to the prior's order; what remains is a series."""
    shape = scan.image.data.shape
    slices = [a for a, n in enumerate(shape) if n > 1 and a not in (scan.coil_axis, *scan.axes)]
    count = len(scan.axes) + len(slices)
    order = prior.order if prior else max(len(scan.axes), min(count, 3) * joins_slices)
    if not len(scan.axes) <= order <= count:
        raise ValueError(
            f"--prior is of order {order}, but the image has {count} axes, "
            f"{len(scan.axes)} of them Fourier-encoded"
        )
    return sorted((scan.axes + slices)[:order])


def _coil_maps(kspace: np.ndarray, scan: RawScan, options: Namespace) -> list[np.ndarray]:
    """The sets of maps, each in the shape of k-space; none for one coil."""
    if options.coil_maps:
        return read_maps(options, kspace.shape)
    if scan.coil_axis is None or kspace.shape[scan.coil_axis] == 1:
        return []
    source = read_calibration(options, scan)
    source = np.moveaxis(kspace if source is None else source, scan.coil_axis, 0)
    axes = [axis - (axis > scan.coil_axis) for axis in scan.axes]
    full = np.moveaxis(kspace, scan.coil_axis, 0).shape[1:]
    shape = [full[axis] if axis in axes else n for axis, n in enumerate(source.shape[1:])]
    settings = {"sets": options.sets, "shape": shape, "noise_scan": scan.noise_scan}
    maps = maol.estimate_coil_maps(source, axes, **settings).reshape(-1, len(source), *shape)
    return [np.broadcast_to(np.moveaxis(each, 0, scan.coil_axis), kspace.shape) for each in maps]


def _as_output(result: np.ndarray, scan: RawScan) -> tuple[np.ndarray, Image]:
    """A view of the result without oversampling and coils, and the geometry that describes it."""
    source, coil_axis = scan.image, scan.coil_axis
    sizes = dict(enumerate(result.shape)) | dict(zip(scan.axes, scan.sizes, strict=True))
    result = result[central_block(result.shape, list(sizes.values()))]
    like = source if source.format == "medical" else replace(source, header=None)
    if coil_axis is None or (source.format == "bart" and coil_axis < result.ndim - 1):
        return result, like  # BART knows the later axes by their numbers
    return result.squeeze(coil_axis), like if coil_axis >= source.spatial else Image(result)
