"""The files that describe the coils: their maps, a calibration scan and a noise scan."""

import math
from argparse import Namespace

import numpy as np

from maol.cli.files import read_input
from maol.io.arrays import bart
from maol.io.checks import describe
from maol.io.raw.scan import RawScan


def read_maps(options: Namespace, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Read --coil-maps as a list of sets in the given shape; the same maps may serve a series.

    Several sets lie on axis 4 of a .cfl, and on a further first or last axis of other files.
    """
    source = read_input(options.coil_maps, options)
    maps, axis = source.data, bart.COIL_AXIS + 1
    readings = [[maps]]
    if source.format == "bart" and maps.ndim > axis and shape[axis : axis + 1] in ((), (1,)):
        readings = [np.split(maps, maps.shape[axis], axis)]
    elif maps.ndim > len(shape):
        readings += [list(maps), list(np.moveaxis(maps, -1, 0))]
    for sets in readings:
        fitted = [each for each in (_fitted(each, shape) for each in sets) if each is not None]
        if fitted:
            return fitted
    raise ValueError(
        f"--coil-maps is {describe(maps.shape)}, but must be {describe(shape)}, with several sets "
        f"on a further axis"
    )


def used_sets(sets: list[np.ndarray]) -> np.ndarray | None:
    """One image's maps, without the further sets that are zero there."""
    sets = sets[:1] + [maps for maps in sets[1:] if maps.any()]
    return np.stack(sets) if len(sets) > 1 else next(iter(sets), None)


def _fitted(maps: np.ndarray, shape: tuple[int, ...]) -> np.ndarray | None:
    if maps.size == math.prod(shape) and maps.squeeze().shape == tuple(n for n in shape if n > 1):
        return maps.reshape(shape)
    if maps.ndim < len(shape) and maps.shape == shape[: maps.ndim]:
        return np.broadcast_to(np.expand_dims(maps, tuple(range(maps.ndim, len(shape)))), shape)
    return None


def read_calibration(options: Namespace, scan: RawScan) -> np.ndarray | None:
    """Read --calibration, or take the scan's own, with one axis for each of k-space."""
    given = read_input(options.calibration, options).data if options.calibration else None
    if (calibration := scan.calibration if given is None else given) is None:
        return None
    shape = scan.image.data.shape
    padded = calibration.shape + (1,) * (len(shape) - calibration.ndim)
    if len(padded) > len(shape) or any(
        n != full and (axis == scan.coil_axis or n > 1)
        for axis, (n, full) in enumerate(zip(padded, shape, strict=True))
        if axis not in scan.axes
    ):
        raise ValueError(
            f"the calibration scan is {describe(calibration.shape)}, but k-space is "
            f"{describe(shape)}; they may differ only along the Fourier-encoded axes"
        )
    return np.nan_to_num(calibration).reshape(padded)


def read_noise_scan(options: Namespace, scan: RawScan) -> np.ndarray | None:
    """Read --noise-scan, or take the scan's own, in the shape (coils, samples)."""
    if not options.noise_scan:
        return scan.noise_scan
    noise = read_input(options.noise_scan, options).data
    coils = 1 if scan.coil_axis is None else scan.image.data.shape[scan.coil_axis]
    if coils == 1:
        return noise.reshape(1, -1)
    axes = [axis for axis, size in enumerate(noise.shape) if size == coils]
    if not axes:
        raise ValueError(f"--noise-scan is {describe(noise.shape)}, but there are {coils} coils")
    axis = next((axis for axis in axes if axis == scan.coil_axis), axes[0])
    return np.moveaxis(noise, axis, 0).reshape(coils, -1)
