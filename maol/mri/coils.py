"""The sensitivities of several coils, by ESPIRiT (Uecker et al. 2014)."""

import logging
from collections.abc import Sequence

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike

from maol.measurements.base import with_shape
from maol.mri import channels
from maol.mri.calibration import (
    LARGEST_SIDE,
    SMALLEST_SIDE,
    calibration_block,
    calibration_noise,
    echo_distance,
)
from maol.mri.eigenmaps import CoarseMaps
from maol.mri.regridding import cartesian_centre
from maol.validation import as_array, as_count, as_sizes

_INTERLEAVED = 0.01  # of k-space: frames differ in more samples than are zero by chance


def estimate_coil_maps(
    kspace: ArrayLike,
    axes: Sequence[int] | None = None,
    calibration: int | None = None,
    *,
    sets: int | None = None,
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
        sets: The number of sets of maps; by default two if the object folds over, or else one.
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
    if sets is not None and as_count(sets, "sets") > len(kspace):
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
    settings = channels.unmixer(mix, whitener), sides, sets or 2, reference
    coarse = [CoarseMaps(channels.mixed(mix, block), *settings) for _, block in blocks]
    count = sets or 1 + any(part.folded for part in coarse)
    if count > 1 and sets is None:
        logging.getLogger("maol").info("the object folds over, so it gets two sets of coil maps")
    maps = np.zeros((count, len(kspace), *shape), dtype)
    by_slice = maps.transpose(*(a + 2 for a in others), 0, 1, *(a + 2 for a in axes))
    for (index, _), part in zip(blocks, coarse, strict=True):
        part.write(by_slice[index])
    return maps[0] if count == 1 else maps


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
        distance = echo_distance(kspace, axes)
    else:
        distance = np.linalg.norm(trajectory, axis=-1)
        with_shape(kspace, (len(kspace), *distance.shape), "kspace")

    def central(bound: np.ndarray) -> np.ndarray | None:
        return calibration_noise(kspace, axes, bound) if trajectory is None else None

    samples = channels.by_distance(kspace, distance)
    return channels.whitener(channels.noise_covariance(samples, central)[0], live)


def _blocks(slices: np.ndarray, order: int, largest: int) -> list[tuple[tuple, np.ndarray]]:
    """Each calibration block, with the index of the slices or frames that it serves.

    Of `slices[*index, coil, *frequency]`, the index has `order` axes. If a slice has no block, the
    axes along which the sampling changes hold frames, which are averaged.
    """
    sampled = np.asarray(slices.any(axis=order, keepdims=True))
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
