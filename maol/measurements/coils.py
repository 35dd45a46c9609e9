"""From several coils: their sensitivities, by ESPIRiT (Uecker et al. 2014), and the noise."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ..validation import as_array, as_count
from .masks import central_block

_LARGEST_CALIBRATION = 24
_SMALLEST_CALIBRATION = 6
_SIGNAL_THRESHOLD = 0.02  # the least singular value that counts as signal, relative to the first
_OBJECT_THRESHOLD = 0.8  # the least eigenvalue of a voxel inside the object
_POWER_ITERATIONS = 30


def estimate_coil_maps(
    kspace: ArrayLike, axes: Sequence[int] | None = None, calibration: int | None = None
) -> np.ndarray:
    """Estimate the sensitivities that `FourierSampling` takes as `coil_maps`.

    Small windows of multi-coil k-space lie in a subspace, which the fully sampled centre reveals.
    Projecting every window onto it is a convolution, so in the image it is one matrix G(x) at each
    voxel. The sensitivities are its leading eigenvector, whose eigenvalue is 1 inside the object.

    Args:
        kspace: Centred k-space of shape `(coils, *image_shape)`, zero where unsampled.
        axes: The transformed axes of the image, as in `FourierSampling`; by default all.
            Slices along the other axes are calibrated one by one.
        calibration: The largest side of the central block to use; by default 24. The block
            shrinks to what is fully sampled.

    Returns:
        Complex maps of the shape of `kspace`, with unit norm over the coils inside the object and
        zero outside. Their phase is relative to the first principal component of the coils.
    """
    kspace = as_array(kspace, "kspace")
    if kspace.ndim < 2:
        raise ValueError(f"kspace must have shape (coils, *image_shape), not {kspace.shape}")
    largest = _LARGEST_CALIBRATION if calibration is None else calibration
    largest = as_count(largest, "calibration", minimum=_SMALLEST_CALIBRATION)
    order = kspace.ndim - 1
    axes = normalize_axis_tuple(range(order) if axes is None else axes, order, "axes")
    maps = np.zeros(kspace.shape, np.result_type(kspace, np.complex64))
    if len(kspace) == 1:
        return maps + 1

    # Views of shape (*slices, *transformed axes, coils).
    moved = [*(axis + 1 for axis in axes), 0]
    slices, slice_maps = (np.moveaxis(a, moved, range(-len(moved), 0)) for a in (kspace, maps))
    blocks = {
        index: _calibration_block(slices[index], largest)
        for index in np.ndindex(slices.shape[: -len(moved)])
        if slices[index].any()
    }
    if not blocks:
        raise ValueError("kspace is zero everywhere, so it tells nothing about the coils")
    samples = np.concatenate([block.reshape(-1, len(kspace)) for block in blocks.values()])
    reference = np.linalg.eigh(samples.T @ samples.conj()).eigenvectors[:, -1]
    for index, block in blocks.items():
        _write_eigenvectors(_projection_kernel(block), reference, slice_maps[index])
    return maps


def coil_noise(kspace: np.ndarray, mask: np.ndarray, axes: Sequence[int]) -> float:
    """Estimate σ from k-space of shape (coils, *mask.shape), with two coils or more.

    The outer quarter of the samples holds little signal, and as the coils overlap, that little
    lies in the leading eigenvectors of their covariance. The lesser half of the eigenvalues is 2σ².
    """
    where = np.nonzero(mask)
    radius = np.sum([(where[axis] / mask.shape[axis] - 0.5) ** 2 for axis in axes], axis=0)
    outer = radius >= np.quantile(radius, 0.75)
    samples = kspace[:, *(index[outer] for index in where)].astype(complex)
    variances = np.linalg.eigvalsh(samples @ samples.conj().T / samples.shape[1])
    return math.sqrt(max(variances[: len(kspace) // 2].mean(), 0) / 2)


def _calibration_block(kspace: np.ndarray, largest: int) -> np.ndarray:
    """Grow a central block, one axis after another, while it stays fully sampled."""
    sampled = np.asarray(kspace.any(axis=-1))
    sides = np.ones(sampled.ndim, int)
    for _ in range(largest - 1):
        for axis, step in enumerate(np.eye(sampled.ndim, dtype=int)):
            fits = sides[axis] < sampled.shape[axis]
            if fits and sampled[central_block(sampled.shape, sides + step)].all():
                sides += step
    if (sides < np.minimum(sampled.shape, _SMALLEST_CALIBRATION)).any():
        raise ValueError(
            f"kspace is fully sampled only on a central block of {tuple(sides.tolist())}, but "
            f"calibration needs {_SMALLEST_CALIBRATION} along each axis; check that it is centred "
            f"and has its coils first, or give the coil maps yourself"
        )
    return kspace[central_block(sampled.shape, sides)].astype(complex)


def _projection_kernel(block: np.ndarray) -> np.ndarray:
    """Return the convolution, indexed `[*offset, coil, coil]`, that projects onto the signal."""
    *sides, coils = block.shape
    window = [min(6 if len(sides) < 3 else 4, (side + 1) // 2) for side in sides]
    size = math.prod(window)
    rows = sliding_window_view(block, (*window, coils)).reshape(-1, size * coils)
    energies, basis = np.linalg.eigh(rows.T @ rows.conj())
    # Smooth maps widen a window by a few samples, which bounds the rank. The rest measures the
    # noise, whose own singular values end at σ(√rows + √columns).
    rank = min(math.prod(width + 3 for width in window), size * (coils + 1) // 2)
    freedom = math.prod(length - rank for length in rows.shape)
    variance = energies[:-rank].sum() / freedom if rank < min(rows.shape) else 0
    floor = max(variance * np.sqrt(rows.shape).sum() ** 2, _SIGNAL_THRESHOLD**2 * energies[-1])
    signal = basis[:, energies > floor][:, -rank:]
    projector = (signal @ signal.conj().T).reshape(*window, coils, *window, coils)
    kernel = np.zeros([2 * width - 1 for width in window] + [coils, coils], complex)
    for source in np.ndindex(*window):
        offsets = tuple(
            slice(w - 1 - s, 2 * w - 1 - s) for w, s in zip(window, source, strict=True)
        )
        kernel[offsets] += projector[..., *source, :]
    return kernel / size


def _write_eigenvectors(kernel: np.ndarray, reference: np.ndarray, maps: np.ndarray) -> None:
    """Fill `maps[*voxel, coil]`, taking the kernel to the image one axis at a time.

    The matrices G(x) thus exist for one line of voxels only. Power iteration from `reference`
    leaves the inner product with it positive, which fixes the phase.
    """
    positions, offsets = (np.arange(size) - size // 2 for size in (len(maps), len(kernel)))
    waves = np.exp(2j * np.pi * np.outer(positions, offsets) / len(maps))
    matrices = np.tensordot(waves, kernel, axes=1)
    if maps.ndim > 2:
        for part, part_maps in zip(matrices, maps, strict=True):
            _write_eigenvectors(part, reference, part_maps)
        return
    vectors = reference[:, None]
    for _ in range(_POWER_ITERATIONS):
        vectors = matrices @ vectors  # eigenvalues are at most 1, so this cannot overflow
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + np.finfo(float).tiny
    inside = np.linalg.norm(matrices @ vectors, axis=1) > _OBJECT_THRESHOLD
    maps[...] = inside * vectors[..., 0]
