"""The sensitivities of several coils, by ESPIRiT (Uecker et al. 2014)."""

import logging
import math
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike

from ..tensor import mode_product
from ..validation import as_array, as_count, as_sizes
from . import channels
from .base import phase_of, with_shape
from .calibration import (
    LARGEST_SIDE,
    SMALLEST_SIDE,
    Windows,
    calibration_block,
    calibration_noise,
    echo_distance,
)
from .regridding import cartesian_centre

_OBJECT_THRESHOLD = 0.8  # the least eigenvalue of a voxel inside the object, as in BART
# The eigenvectors are smooth, so they are found on a grid of at most this many points a side, by
# the number of axes, and interpolated. Budgets of time.
_COARSE = {1: 256, 2: 96, 3: 32}
# A second set is needed if its eigenvalue exceeds _FOLDED in this share of the voxels. Under that,
# it gains less than 1 dB in `python -m scripts.calibrate folding`.
_FOLDED, _FOLDED_SHARE = 0.95, 0.01
_INTERLEAVED = 0.01  # of k-space: frames differ in more samples than are zero by chance


def estimate_coil_maps(
    kspace: ArrayLike,
    axes: Sequence[int] | None = None,
    calibration: int | None = None,
    *,
    sets: int | str | None = None,
    shape: Sequence[int] | None = None,
    trajectory: ArrayLike | None = None,
    noise_scan: ArrayLike | None = None,
) -> np.ndarray:
    """Estimate the sensitivities that `FourierSampling` and `NonCartesianSampling` take.

    Small windows of multi-coil k-space lie in a subspace, which a fully sampled block reveals.
    Projecting every window onto it is a convolution, so in the image it is one matrix G(x) at each
    voxel. The sensitivities are its leading eigenvector, whose eigenvalue is 1 inside the object.
    Where an object wider than the field of view folds over, a second eigenvalue is 1 too.

    Args:
        kspace: K-space of shape `(coils, *image_shape)`, zero where unsampled. The fully sampled
            block may lie off centre.
        axes: The transformed axes of the image, as in `FourierSampling`; by default all. Slices
            along the other axes are calibrated one by one, but frames that only together fill a
            block share the maps of their mean.
        calibration: The largest side of the block to use; by default 24. The block shrinks to what
            is fully sampled.
        sets: The number of sets of maps, or "auto" for two if the object folds over and else one.
            By default there is one, with a warning if two are needed.
        shape: The shape of the image, if `kspace` is a smaller calibration scan of the same field
            of view, or is not Cartesian.
        trajectory: Where the samples lie, as in `NonCartesianSampling`.
        noise_scan: Samples of noise alone, of shape `(coils, samples)`. By default the noise's
            covariance is estimated from `kspace`.

    Returns:
        Complex maps of shape `(coils, *shape)`, or `(sets, coils, *shape)` for several sets. They
        have unit norm over the coils inside the object and are zero outside. Their phase is
        relative to the first principal component of the coils.
    """
    kspace = as_array(kspace, "kspace")
    if kspace.ndim < 2:
        raise ValueError(f"kspace must have shape (coils, *image_shape), not {kspace.shape}")
    largest = LARGEST_SIDE if calibration is None else calibration
    largest = as_count(largest, "calibration", minimum=SMALLEST_SIDE)
    chosen = sets not in (None, "auto")
    most = as_count(sets, 'sets, unless it is "auto",') if chosen else 2
    if chosen and most > len(kspace):
        raise ValueError(f"sets is {sets}, but {len(kspace)} coils cannot tell so many apart")
    if trajectory is not None and shape is None:
        raise ValueError("a trajectory does not tell the image's shape; pass it as shape=")
    order = kspace.ndim - 1 if trajectory is None else np.shape(trajectory)[-1]
    shape = kspace.shape[1:] if shape is None else as_sizes(shape, "shape", order)
    axes = normalize_axis_tuple(range(order) if axes is None else axes, order, "axes")
    dtype = np.result_type(kspace, np.complex64)
    if len(kspace) == 1:
        return np.ones((1, *shape), dtype)
    if not kspace.any():
        raise ValueError("kspace is zero everywhere, so it tells nothing about the coils")

    whitener = _whitener(kspace, axes, trajectory, noise_scan)
    if trajectory is not None:
        kspace = cartesian_centre(kspace, trajectory, shape, whitener)
    others = [axis for axis in range(order) if axis not in axes]
    if any(kspace.shape[axis + 1] != shape[axis] for axis in others):
        raise ValueError(f"kspace has shape {kspace.shape}, whose slices are not those of {shape}")
    slices = kspace.transpose(*(a + 1 for a in others), 0, *(a + 1 for a in axes))
    blocks = _blocks(slices, len(others), largest)
    samples = np.hstack([block.reshape(len(kspace), -1) for _, block in blocks])
    mix = channels.compressed(whitener, samples)
    reference = np.linalg.eigh(samples @ samples.conj().T).eigenvectors[:, -1]
    sides = [shape[axis] for axis in axes]
    coarse = [_CoarseMaps(block, mix, sides, most, reference) for _, block in blocks]
    count = most if chosen else _needed_sets(coarse, allowed=sets is not None)
    maps = np.zeros((count, len(kspace), *shape), dtype)
    by_slice = maps.transpose(*(a + 2 for a in others), 0, 1, *(a + 2 for a in axes))
    for (index, _), part in zip(blocks, coarse, strict=True):
        part.write(by_slice[index])
    return maps[0] if count == 1 else maps


def _needed_sets(slices: "list[_CoarseMaps]", allowed: bool) -> int:
    if not any((part.values[1:] > _FOLDED).sum(axis=0).mean() > _FOLDED_SHARE for part in slices):
        return 1
    cause = "the object folds over or fills the field of view"
    if allowed:
        logging.getLogger("maol").info("%s, so it gets two sets of coil maps", cause)
        return 2
    mend = 'pass sets="auto" or sets=2, or sets=1 to accept the artefacts'
    message = f"{cause}, which one set of coil maps cannot describe; {mend}"
    warnings.warn(message, RuntimeWarning, stacklevel=3)
    return 1


def _whitener(
    kspace: np.ndarray,
    axes: Sequence[int],
    trajectory: ArrayLike | None,
    noise_scan: ArrayLike | None,
) -> np.ndarray:
    live = channels.live(kspace)
    if noise_scan is not None:
        scan = channels.as_noise_scan(as_array(noise_scan, "noise_scan"), len(kspace))
        return channels.whitener(channels.scan_covariance(scan), live)
    if trajectory is None:
        distance, central = echo_distance(kspace, axes), calibration_noise(kspace, axes)
    else:
        distance, central = np.linalg.norm(trajectory, axis=-1), None
        with_shape(kspace, (len(kspace), *distance.shape), "kspace")
    samples = channels.by_distance(kspace, distance)
    return channels.whitener(channels.noise_covariance(samples, central)[0], live)


def _blocks(slices: np.ndarray, order: int, largest: int) -> list[tuple[tuple, np.ndarray]]:
    """Each calibration block, with the index of the slices or frames that it serves.

    Of `slices[*index, coil, *frequency]`, the index has `order` axes. If a slice has no block, the
    axes along which the sampling changes hold frames, which are averaged.
    """
    sampled = slices.any(axis=order, keepdims=True)
    empty = ~sampled.any(axis=tuple(range(order, slices.ndim)), keepdims=True)
    changes = (sampled.any(a, keepdims=True) & ~(sampled | empty) for a in range(order))
    frames = tuple(axis for axis, changed in enumerate(changes) if changed.mean() > _INTERLEAVED)
    for averaged in dict.fromkeys([(), frames]):
        means = slices
        if averaged:
            counts = sampled.sum(averaged, keepdims=True, dtype=np.float32)
            means = slices.sum(averaged, keepdims=True) / np.maximum(counts, 1)
        blocks = [
            (
                tuple(slice(None) if axis in averaged else n for axis, n in enumerate(index)),
                calibration_block(means[index], largest),
            )
            for index in np.ndindex(means.shape[:order])
            if means[index].any()
        ]
        least = min((block.shape[1:] for _, block in blocks), key=min)
        if (least >= np.minimum(slices.shape[order + 1 :], SMALLEST_SIDE)).all():
            return blocks
    raise ValueError(
        f"kspace is fully sampled only on a central block of {least}, but calibration needs "
        f"{SMALLEST_SIDE} along each axis; check that it has its coils first, or give a separate "
        f"calibration scan or the coil maps"
    )


class _CoarseMaps:
    """The leading eigenvectors of G(x) on a coarse grid, in the original coils.

    Attributes:
        values: The eigenvalues, indexed [set, *voxel].
        vectors: The eigenvectors, indexed [set, coil, *voxel].
    """

    def __init__(
        self,
        block: np.ndarray,
        mix: np.ndarray,
        sides: Sequence[int],
        sets: int,
        reference: np.ndarray,
    ) -> None:
        self.sides, block = sides, channels.mixed(mix, block)
        grid = [min(side, _COARSE.get(len(sides), 12)) for side in sides]
        kernel = _projection_kernel(Windows.of(block))
        # G(x) exists for one row of voxels at a time.
        waves = [_waves(*sizes) for sizes in zip(grid, sides, kernel.shape, strict=False)]
        rows = (_along_axes(row, waves[1:]) for row in _along_axes(kernel, waves[:1]))
        found = [[a[..., : -sets - 1 : -1].copy() for a in np.linalg.eigh(row)] for row in rows]
        values, vectors = (np.moveaxis(np.array(a), -1, 0) for a in zip(*found, strict=True))

        self.values = values
        vectors = np.moveaxis(vectors @ np.linalg.pinv(mix).T, -1, 1)
        self.vectors = _orthonormal(np.ascontiguousarray(vectors))
        for number, (maps, weights) in enumerate(zip(self.vectors, values > _FOLDED, strict=True)):
            flat = maps.reshape(len(maps), -1)
            if number:  # its own principal component, to which it is seldom orthogonal
                reference = np.linalg.eigh(flat * weights.ravel() @ flat.conj().T)[1][:, -1]
            maps *= phase_of(np.tensordot(reference.conj(), maps, 1)).conj()

    def write(self, maps: np.ndarray) -> None:
        """Interpolate into `maps[*frames, set, coil, *voxel]`."""
        matrices = [
            _splines(*sizes) for sizes in zip(self.values.shape[1:], self.sides, strict=True)
        ]
        sets = min(maps.shape[-len(matrices) - 2], len(self.vectors))
        target = maps[..., :sets, :, *[slice(None)] * len(matrices)]
        first = target[(0,) * (target.ndim - self.vectors.ndim)]
        for index in np.ndindex(first.shape[:2]):
            first[index] = _along_axes(self.vectors[index].astype(maps.dtype), matrices)
        _orthonormal(first)
        for one_set, values in zip(first, self.values, strict=False):
            one_set *= _along_axes(values.astype(np.float32), matrices) > _OBJECT_THRESHOLD
        if target.ndim > first.ndim:
            target[...] = first


def _projection_kernel(windows: Windows) -> np.ndarray:
    """Return the convolution, indexed `[*offset, coil, coil]`, that projects onto the signal."""
    sides, signal = windows.sides, windows.signal()
    coils = len(signal) // math.prod(sides)
    projector = (signal @ signal.conj().T).reshape(*sides, coils, *sides, coils)
    kernel = np.zeros([2 * side - 1 for side in sides] + [coils, coils], complex)
    for source in np.ndindex(*sides):
        offsets = (slice(w - 1 - s, 2 * w - 1 - s) for w, s in zip(sides, source, strict=True))
        kernel[*offsets] += projector[..., *source, :]
    return kernel / math.prod(sides)


def _waves(points: int, side: int, frequencies: int) -> np.ndarray:
    """The inverse Fourier transform to `points` evenly spaced positions, from the first voxel."""
    positions = np.arange(points) / points - side // 2 / side
    return np.exp(2j * np.pi * np.outer(positions, np.arange(frequencies) - frequencies // 2))


def _splines(points: int, side: int) -> np.ndarray:
    """The matrix of periodic cubic interpolation from those positions to every voxel."""
    from scipy.interpolate import CubicSpline

    if points == side:
        return np.eye(side, dtype=np.float32)
    unit = np.eye(points)[np.arange(points + 1) % points]
    spline = CubicSpline(np.linspace(0, side, points + 1), unit, bc_type="periodic")
    return spline(np.arange(side)).astype(np.float32)


def _along_axes(array: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Multiply each of the first axes by its matrix."""
    for axis, matrix in enumerate(matrices):
        array = mode_product(array, matrix, axis)
    return array


def _orthonormal(maps: np.ndarray) -> np.ndarray:
    """Make the sets of `maps[set, coil, *voxel]` orthonormal at each voxel, in place."""
    for number, one_set in enumerate(maps):
        for earlier in maps[:number]:
            one_set -= earlier * np.vecdot(earlier, one_set, axis=0)
        norm = np.sqrt(sum(abs(coil) ** 2 for coil in one_set))
        one_set *= 1 / np.maximum(norm, 1e-12)
    return maps
