"""What a scan needs to know about its coils: their maps, given or estimated, and their noise.

Maps always have their sets on a first axis here, even if there is only one set.
"""

import numpy as np

from maol.io.arrays import bart
from maol.io.checks import describe
from maol.io.image import Image
from maol.masks import lay_over, pad_axes
from maol.mri.coils import estimate_coil_maps
from maol.mri.scan.description import Scan, sizes_along, squeezed
from maol.typing import Shape

_BART_SETS_AXIS = bart.COIL_AXIS + 1  # where `bart ecalib` puts its sets of maps


def noise_by_coil(noise: np.ndarray, coils: int, coil_axis: int | None) -> np.ndarray:
    """Return a noise scan in the shape (coils, samples).

    Its coils lie on the same axis as those of k-space if the length fits, or else on the first axis
    whose length does.
    """
    if coils == 1:
        return noise.reshape(1, -1)
    fitting_axes = [axis for axis, size in enumerate(noise.shape) if size == coils]
    if not fitting_axes:
        raise ValueError(f"--noise-scan is {describe(noise.shape)}, but there are {coils} coils")
    if coil_axis is None or coil_axis not in fitting_axes:
        coil_axis = fitting_axes[0]
    return np.moveaxis(noise, coil_axis, 0).reshape(coils, -1)


def fit_coil_maps(source: Image, shape: Shape) -> np.ndarray:
    """Return the maps of a file as a view of shape (sets, *shape).

    Axes of length 1 do not count, and maps that cover only the first axes serve a whole series.
    Several sets lie on axis 4 in a file of BART, and on a further first or last axis in others.
    """
    for maps in _readings_of_sets(source, shape):
        wanted = (len(maps), *shape)
        if squeezed(maps.shape[1:]) == squeezed(shape):
            return maps.reshape(wanted)
        laid = lay_over(maps, wanted, whole=maps.ndim)
        if laid is not None:
            return np.broadcast_to(laid, wanted)
    raise ValueError(
        f"--coil-maps is {describe(source.data.shape)}, but must be {describe(shape)}, with "
        f"several sets on a further axis"
    )


def _readings_of_sets(source: Image, shape: Shape) -> list[np.ndarray]:
    """Return each way to read a file as sets of maps, with the sets first; the likeliest leads."""
    maps = source.data
    if source.format == "bart" and maps.ndim > _BART_SETS_AXIS:
        axis_is_free = len(shape) <= _BART_SETS_AXIS or shape[_BART_SETS_AXIS] == 1
        if axis_is_free:  # it stays, with length 1, so that the later axes keep their numbers
            return [maps[None].swapaxes(0, 1 + _BART_SETS_AXIS)]

    one_set = maps[None]
    if maps.ndim <= len(shape):
        return [one_set]
    return [one_set, maps, np.moveaxis(maps, -1, 0)]


def used_sets(maps: np.ndarray) -> np.ndarray:
    """Return one image's maps without the further sets that are zero all over it."""
    further = [number for number in range(1, len(maps)) if maps[number].any()]
    if not further:
        return maps[:1]
    if len(further) == len(maps) - 1:
        return maps
    return maps[[0, *further]]


def for_every_frame(maps: np.ndarray, scan: Scan) -> np.ndarray:
    """Turn maps of shape (sets, coils, *image) into the `coil_maps` of a non-Cartesian scan."""
    sets = len(maps)
    wanted = (sets, *scan.coil_image_shape)
    coils_last = np.moveaxis(maps, 1, -1)
    one_frame = coils_last.reshape(sets, *scan.field_of_view, scan.coils)
    return np.broadcast_to(pad_axes(one_frame, len(wanted)), wanted)


def estimate_scan_maps(scan: Scan, sets: int | None = None) -> np.ndarray | None:
    """Estimate a scan's `coil_maps` with `estimate_coil_maps`. A single coil has none.

    Args:
        scan: The scan. Its calibration scan is used if it has one, or else its own samples.
        sets: The number of sets; by default two if the object folds over, or else one.
    """
    if scan.coil_axis is None or scan.coils == 1:
        return None
    if scan.trajectory is None:
        return _cartesian_maps(scan, scan.coil_axis, sets)
    return _trajectory_maps(scan, scan.trajectory, sets)


def _cartesian_maps(scan: Scan, coil_axis: int, sets: int | None) -> np.ndarray:
    """Estimate maps on the grid of k-space, for each slice or frame of the calibration data."""
    if scan.calibration is None:
        calibration = scan.kspace
    else:
        calibration = _fit_calibration(scan.calibration, scan)

    # `estimate_coil_maps` takes the coils first, and counts the other axes without them.
    other_axes = [axis for axis in range(calibration.ndim) if axis != coil_axis]
    fourier_axes = [other_axes.index(axis) for axis in scan.fourier_axes]
    shape = list(sizes_along(calibration.shape, other_axes))
    for axis in scan.fourier_axes:
        shape[other_axes.index(axis)] = scan.kspace.shape[axis]
    by_coil = np.moveaxis(calibration, coil_axis, 0)
    maps = estimate_coil_maps(
        by_coil, fourier_axes, sets=sets, shape=shape, noise_scan=scan.noise_scan
    )

    maps = maps.reshape(-1, scan.coils, *shape)
    maps = np.moveaxis(maps, 1, 1 + coil_axis)
    return np.broadcast_to(maps, (len(maps), *scan.kspace.shape))


def _fit_calibration(calibration: np.ndarray, scan: Scan) -> np.ndarray:
    """Return a calibration scan with one axis for each axis of k-space, and zero for NaN."""
    padded = pad_axes(calibration, scan.kspace.ndim)
    if not _calibration_fits(padded.shape, scan):
        raise ValueError(
            f"the calibration scan is {describe(calibration.shape)}, but k-space is "
            f"{describe(scan.kspace.shape)}; they may differ only along the Fourier-encoded axes"
        )
    return np.nan_to_num(padded)


def _calibration_fits(shape: Shape, scan: Scan) -> bool:
    """Whether it has the scan's coils, and its slices and frames or else one that serves all."""
    if len(shape) != scan.kspace.ndim:
        return False
    for axis, size in enumerate(shape):
        if axis in scan.fourier_axes or size == scan.kspace.shape[axis]:
            continue
        if axis == scan.coil_axis or size > 1:
            return False
    return True


def _trajectory_maps(scan: Scan, trajectory: np.ndarray, sets: int | None) -> np.ndarray:
    """Estimate the same maps for every frame, from the samples of all frames together."""
    by_coil = np.moveaxis(scan.kspace, bart.COIL_AXIS, 0)[:, 0]
    points = np.moveaxis(trajectory.squeeze(bart.COIL_AXIS), 0, -1)
    shape = squeezed(scan.field_of_view)
    maps = estimate_coil_maps(
        by_coil, sets=sets, shape=shape, trajectory=points, noise_scan=scan.noise_scan
    )
    return for_every_frame(maps.reshape(-1, scan.coils, *shape), scan)
