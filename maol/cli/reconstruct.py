"""`maol reconstruct`: read the files that the flags name, reconstruct the scan, and write it."""

from argparse import Namespace

import numpy as np

from maol.cli.files import check_destination, read_input, read_mask, read_prior
from maol.cli.terminal import logger, progress_bar
from maol.io import Image, check_output, write_image
from maol.io.raw.reading import read_raw
from maol.io.raw.scan import RawScan
from maol.mri.scan.cartesian import cartesian_scan
from maol.mri.scan.description import Scan
from maol.mri.scan.output import as_output, blank_images
from maol.mri.scan.trajectory import trajectory_scan
from maol.tasks.scan import reconstruct_scan

_SCAN_FILES = ("input", "mask", "coil_maps", "prior", "calibration", "noise_scan", "trajectory")
_CARTESIAN_FLAGS = ("mask", "axes", "calibration")


def run(options: Namespace) -> None:
    """Reconstruct the image, or each image of a series, and write it."""
    check_destination(options.output, [getattr(options, option) for option in _SCAN_FILES])
    _check_flags(options)
    prior = read_prior(options)
    read_scan = _read_trajectory_scan if options.trajectory else _read_cartesian_scan
    scan = read_scan(options)
    _check_output(options, scan)

    with progress_bar("reconstructing") as progress:
        output = reconstruct_scan(
            scan, prior, options.sigma, real=options.real, sets=options.sets, progress=progress
        )
    if scan.mask is not None:
        logger.info("%.1f%% of k-space was sampled", 100 * scan.mask.mean())
    write_image(options.output, output.data, output.like, options.dtype)


def _check_flags(options: Namespace) -> None:
    """Refuse flags that would have no effect beside the others."""
    if options.coil_maps and (options.calibration or options.sets):
        raise ValueError("--calibration and --sets serve to estimate maps; --coil-maps gives them")
    if options.shape and not options.trajectory:
        raise ValueError("--shape belongs to --trajectory; Cartesian k-space has its image's shape")
    for flag in _CARTESIAN_FLAGS:
        if options.trajectory and getattr(options, flag):
            raise ValueError(f"--{flag} is for Cartesian k-space; leave it out with --trajectory")


def _check_output(options: Namespace, scan: Scan) -> None:
    """Fail before the work if the images could not be written after it."""
    blank = as_output(blank_images(scan, options.real), scan)
    check_output(options.output, blank.data, blank.like, options.dtype)


def _read_cartesian_scan(options: Namespace) -> Scan:
    source: Image | RawScan | None = read_raw(options.input, max_voxels=options.max_voxels)
    if source is None:
        source = read_input(options.input, options)
    mask = read_mask(options).data if options.mask else None
    return cartesian_scan(
        source,
        coil_axis=options.coil_axis,
        axes=options.axes,
        mask=mask,
        coil_maps=_image_if_named(options.coil_maps, options),
        calibration=_array_if_named(options.calibration, options),
        noise_scan=_array_if_named(options.noise_scan, options),
        name=options.input,
    )


def _read_trajectory_scan(options: Namespace) -> Scan:
    return trajectory_scan(
        read_input(options.input, options),
        read_input(options.trajectory, options).data,
        coil_axis=options.coil_axis,
        shape=options.shape,
        coil_maps=_image_if_named(options.coil_maps, options),
        noise_scan=_array_if_named(options.noise_scan, options),
        max_voxels=options.max_voxels,
        name=options.trajectory,
    )


def _image_if_named(path: str | None, options: Namespace) -> Image | None:
    if not path:
        return None
    return read_input(path, options)


def _array_if_named(path: str | None, options: Namespace) -> np.ndarray | None:
    if not path:
        return None
    return read_input(path, options).data
