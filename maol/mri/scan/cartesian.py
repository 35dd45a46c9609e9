"""The description of a Cartesian scan: its axes, its mask, and its readout's oversampling."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from maol.io.checks import describe
from maol.io.image import Image
from maol.io.raw.scan import RawScan
from maol.masks import lay_over
from maol.mri.fourier import centred_fft
from maol.mri.masks import central_block
from maol.mri.scan.axes import (
    check_peaks,
    find_coil_axis,
    find_fourier_axes,
    image_axes,
    is_overruled,
)
from maol.mri.scan.coils import fit_coil_maps, noise_by_coil
from maol.mri.scan.description import Scan, sizes_along
from maol.typing import BoolArray


def cartesian_scan(
    source: Image | RawScan,
    *,
    coil_axis: int | None = None,
    axes: Sequence[int] | None = None,
    mask: BoolArray | None = None,
    coil_maps: Image | None = None,
    calibration: np.ndarray | None = None,
    noise_scan: np.ndarray | None = None,
    name: str = "k-space",
) -> Scan:
    """Describe centred k-space on the full grid. What is given overrules what a raw file says.

    Args:
        source: The contents of an array file, or of a raw file.
        coil_axis: The axis of the coils. By default the one that the file or its format states.
        axes: The Fourier-encoded axes. By default see `find_fourier_axes`.
        mask: True where sampled, in any shape that `fit_mask` takes. By default, wherever k-space
            is not zero. NaN is never a sample.
        coil_maps: The sensitivities, in any shape that `fit_coil_maps` takes.
        calibration: A separate scan from which to estimate them, laid out as k-space.
        noise_scan: Noise alone, with one axis for the coils.
        name: What errors call the source.
    """
    if isinstance(source, Image):
        scan = _from_array(source, coil_axis, axes, mask, name)
    elif is_overruled(source, coil_axis, axes):
        scan = _from_array(source.image, coil_axis, axes, mask, name)
    else:
        scan = _from_raw(source, mask)

    if calibration is not None:
        scan = replace(scan, calibration=calibration)
    scan = _without_oversampling(scan)
    scan = _cleared(scan, _sampled_places(scan, name))
    if noise_scan is not None:
        scan = replace(scan, noise_scan=noise_by_coil(noise_scan, scan.coils, scan.coil_axis))
    if coil_maps is not None:
        scan = replace(scan, coil_maps=fit_coil_maps(coil_maps, scan.kspace.shape))
    return scan


def _from_array(
    source: Image,
    chosen_coil_axis: int | None,
    chosen_axes: Sequence[int] | None,
    mask: BoolArray | None,
    name: str,
) -> Scan:
    """Find the layout of an array, whose file says nothing about it."""
    kspace = source.data
    coil_axis = find_coil_axis(source, chosen_coil_axis)
    axes = find_fourier_axes(source, coil_axis, chosen_axes, mask, name)
    if not chosen_axes:
        check_peaks(kspace, axes, name, coils_chosen=chosen_coil_axis is not None)
    if mask is not None:
        mask = fit_mask(mask, kspace, axes, coil_axis)
    return Scan(
        source,
        coil_axis,
        fourier_axes=tuple(axes),
        field_of_view=sizes_along(kspace.shape, axes),
        joins_slices=True,
        mask=mask,
    )


def _from_raw(raw: RawScan, given_mask: BoolArray | None) -> Scan:
    """Take over a raw file's layout. Its slices are thick, and each has a phase of its own."""
    mask = raw.mask
    if given_mask is not None:
        mask = fit_mask(given_mask, raw.image.data, raw.axes, raw.coil_axis)
    return Scan(
        raw.image,
        raw.coil_axis,
        fourier_axes=tuple(raw.axes),
        field_of_view=tuple(raw.sizes),
        joins_slices=False,
        mask=mask,
        calibration=raw.calibration,
        noise_scan=raw.noise_scan,
    )


def fit_mask(
    mask: BoolArray, kspace: np.ndarray, fourier_axes: Sequence[int], coil_axis: int | None
) -> BoolArray:
    """Return a sampling mask with one axis for each axis of k-space, to which it broadcasts.

    The first of these readings that fits is taken:

    1. One value for each line, if it is clear along which Fourier axis.
    2. One axis for each Fourier axis.
    3. One axis for each of the image's first axes, or else for each of k-space's.
    4. One value for each line, along the last Fourier axis of that length.
    """
    shape = kspace.shape
    compact = mask.squeeze()

    line_masks = _as_line_masks(compact, kspace, fourier_axes)
    if len(line_masks) == 1:
        return line_masks[0]
    consistent = [lines for lines in line_masks if _is_empty_outside(kspace, lines)]
    if len(consistent) == 1:
        return consistent[0]

    readings = (
        lay_over(compact, shape, fourier_axes, whole=len(fourier_axes)),
        lay_over(mask, shape, image_axes(shape, coil_axis)),
        lay_over(mask, shape),
    )
    for laid in readings:
        if laid is not None:
            return laid
    if line_masks:
        return line_masks[-1]
    raise ValueError(
        f"--mask is {describe(mask.shape)}, but the Fourier-encoded axes of k-space are "
        f"{describe(sizes_along(shape, fourier_axes))}; check --axes and --coil-axis"
    )


def _as_line_masks(
    mask: BoolArray, kspace: np.ndarray, fourier_axes: Sequence[int]
) -> list[BoolArray]:
    """Lay a vector along each Fourier axis that has its length."""
    if mask.ndim != 1:
        return []
    readings = (lay_over(mask, kspace.shape, [axis]) for axis in fourier_axes)
    return [laid for laid in readings if laid is not None]


def _is_empty_outside(kspace: np.ndarray, mask: BoolArray) -> bool:
    """Whether k-space is zero or NaN wherever the mask says that nothing was sampled."""
    return not np.nan_to_num(kspace).any(where=~mask)


def _without_oversampling(scan: Scan) -> Scan:
    """Cut the readout down to the field of view, which saves that share of the work.

    A complete readout can be transformed to a profile, cropped, and transformed back. Otherwise the
    oversampling stays, and is cut from the finished image.
    """
    kspace = scan.kspace
    readout = scan.fourier_axes[0]
    wanted = scan.field_of_view[0]
    if wanted == kspace.shape[readout] or not _has_complete_readouts(scan):
        return scan
    if scan.calibration is not None:  # its field of view must stay that of k-space
        return scan

    sides = list(kspace.shape)
    sides[readout] = wanted
    profiles = centred_fft(kspace, [readout], inverse=True)
    cropped = profiles[central_block(kspace.shape, sides)]
    return _with_kspace(scan, centred_fft(cropped, [readout]))


def _has_complete_readouts(scan: Scan) -> bool:
    """Whether the readout was sampled from end to end: no partial echo, and no mask along it."""
    readout = scan.fourier_axes[0]
    if scan.mask is not None:
        # A raw file's mask may lack the first axes, so count from the end.
        from_the_end = scan.kspace.ndim - readout
        if scan.mask.ndim >= from_the_end and scan.mask.shape[-from_the_end] > 1:
            return False
    by_frequency = np.moveaxis(scan.kspace, readout, 0)
    return bool(by_frequency[0].any() and by_frequency[-1].any())


def _sampled_places(scan: Scan, name: str) -> BoolArray:
    """Mark where some coil has a sample, in the shape of k-space with one coil."""
    sampled = ~np.isnan(scan.kspace)
    if scan.mask is None:
        sampled &= scan.kspace != 0
    else:
        sampled &= scan.mask

    if not sampled.any():
        raise ValueError(f"{name} holds no samples: it is zero or NaN everywhere")
    if scan.coil_axis is None:
        return sampled
    return sampled.any(scan.coil_axis, keepdims=True)


def _cleared(scan: Scan, sampled: BoolArray) -> Scan:
    """Return a copy with zeros where nothing was measured, and one coil after another in memory."""
    slowest_axis = 0 if scan.coil_axis is None else scan.coil_axis
    by_coil = np.moveaxis(scan.kspace, slowest_axis, 0).copy()
    kspace = np.moveaxis(by_coil, 0, slowest_axis)
    np.copyto(kspace, 0, where=~sampled | np.isnan(kspace))
    return replace(_with_kspace(scan, kspace), mask=sampled)


def _with_kspace(scan: Scan, kspace: np.ndarray) -> Scan:
    return replace(scan, source=replace(scan.source, data=kspace))
