"""`maol reconstruct --trajectory`: non-Cartesian k-space."""

import math
from argparse import Namespace

import numpy as np

import maol
from maol.cli.coil_files import read_maps, read_noise_scan, used_sets
from maol.cli.files import read_input, read_prior
from maol.cli.kspace import find_coil_axis
from maol.cli.terminal import logger, progress_bar
from maol.io import check_output, write_image
from maol.io.arrays import bart
from maol.io.checks import describe
from maol.io.raw.scan import RawScan


def reconstruct_along_trajectory(options: Namespace) -> None:
    """Reconstruct the image, or each image of a BART series, and write it."""
    for flag in ("mask", "axes", "calibration"):
        if getattr(options, flag):
            raise ValueError(f"--{flag} is for Cartesian k-space; leave it out with --trajectory")
    source, prior = read_input(options.input, options), read_prior(options)
    coil_axis = find_coil_axis(source, options)
    noise_scan = read_noise_scan(options, RawScan(source, coil_axis, [], []))
    kspace, points = _in_barts_layout(source.data, coil_axis, options)
    coils, series = kspace.shape[bart.COIL_AXIS], kspace.shape[bart.COIL_AXIS + 1 :]
    axes = [axis for axis in range(3) if points[axis].any()]
    shape = _image_shape(points[axes], axes, coil_axis, options)
    points = np.moveaxis(points[axes][:, :, :, 0], 0, -1)
    points = points if abs(points).max() < 1 else points / shape
    kspace = np.moveaxis(kspace[0], 2, 0)  # (coils, samples, readouts, *series)

    dtype = np.result_type(kspace.real.dtype, np.float32 if options.real else np.complex64)
    result = written = np.zeros((*shape, *series), dtype)
    if source.format == "bart" and (series or axes != [*range(len(axes))]):
        sides = [shape[axes.index(axis)] if axis in axes else 1 for axis in range(3)]
        written = result.reshape(*sides, *(1,) * bool(series), *series)
    check_output(options.output, written, None, options.dtype)

    maps = None
    if options.coil_maps:
        first = coil_axis == 0
        sets = read_maps(options, (coils, *shape) if first else (*shape, coils))
        maps = used_sets([each if first else np.moveaxis(each, -1, 0) for each in sets])
    elif coils > 1:  # from all frames together
        settings = {"sets": options.sets, "shape": shape, "noise_scan": noise_scan}
        maps = maol.estimate_coil_maps(kspace, trajectory=points, **settings)
    for index in np.ndindex(series):
        phi = maol.NonCartesianSampling(
            points[:, :, *index], shape, real=options.real, coil_maps=maps, noise_scan=noise_scan
        )
        y = kspace[0 if maps is None else slice(None), :, :, *index]
        with progress_bar("reconstructing") as progress:
            result[..., *index] = maol.reconstruct(y, phi, prior, options.sigma, progress=progress)
    write_image(options.output, written, None, options.dtype)


def _in_barts_layout(
    kspace: np.ndarray, coil_axis: int | None, options: Namespace
) -> tuple[np.ndarray, np.ndarray]:
    """K-space as (1, samples, readouts, coils, *series), and its points as (3, …, 1, *series)."""
    points = read_input(options.trajectory, options).data.real
    mismatch = ValueError(
        f"--trajectory is {describe(points.shape)}, but k-space is {describe(kspace.shape)}; they "
        "must be 3×samples×readouts and 1×samples×readouts×coils as in BART, or have the same "
        "shape but for the coordinates (last) and the coils (--coil-axis)"
    )
    if len(points) == 3 and len(kspace) == 1 and coil_axis in (None, bart.COIL_AXIS):
        order = max(kspace.ndim, points.ndim, bart.COIL_AXIS + 1)
        kspace, points = (a.reshape(a.shape + (1,) * (order - a.ndim)) for a in (kspace, points))
        wanted = (3, *kspace.shape[1:3], 1, *kspace.shape[4:])
        fits = np.equal(points.shape, wanted) | np.equal(points.shape, 1)
        if points.shape[:3] != wanted[:3] or not fits.all():
            raise mismatch
        return kspace, np.broadcast_to(points, wanted)
    kspace = kspace[..., None] if coil_axis is None else np.moveaxis(kspace, coil_axis, -1)
    if points.shape[1:] == kspace.shape[:-1] != points.shape[:-1]:
        points = np.moveaxis(points, 0, -1)
    if points.shape[:-1] != kspace.shape[:-1] or points.shape[-1] > 3:
        raise mismatch
    points = np.pad(points.reshape(-1, points.shape[-1]).T, [(0, 3 - points.shape[-1]), (0, 0)])
    return kspace.reshape(1, -1, 1, kspace.shape[-1]), points[..., None, None]


def _image_shape(
    points: np.ndarray, axes: list[int], coil_axis: int | None, options: Namespace
) -> list[int]:
    """The chosen shape; or else that of the coil maps; or else the least that holds the points."""
    if not axes:
        raise ValueError(f"--trajectory {options.trajectory} is zero everywhere")
    reach = abs(points).reshape(len(axes), -1).max(axis=1)
    if options.shape:
        shape = [size for size in options.shape if size > 1]
    elif options.coil_maps:
        sizes = read_input(options.coil_maps, options).data.squeeze().shape
        shape = list(sizes[-len(axes) :] if coil_axis == 0 else sizes[: len(axes)])
    elif reach.max() < 1:
        raise ValueError("--trajectory is in cycles per voxel, which needs the image's --shape")
    else:
        shape = [2 * math.ceil(each - 1e-3) for each in reach]
        logger.info("the trajectory gives an image of %s", describe(shape))
    if len(shape) != len(axes):
        raise ValueError(f"the image is {describe(shape)}, but --trajectory has {len(axes)} axes")
    if math.prod(shape) > options.max_voxels:
        raise ValueError(f"an image of {describe(shape)} exceeds --max-voxels; check --trajectory")
    if (reach > np.divide(shape, 2) + 1).any():
        raise ValueError(
            f"--trajectory reaches {reach.max():.4g} cycles per field of view, which is beyond an "
            f"image of {describe(shape)}; check its units and --shape"
        )
    return shape
