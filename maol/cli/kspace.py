"""What a k-space file leaves unsaid: its axes, and how masks and maps lie on them."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from maol.cli.files import check_axes, read_input, read_mask
from maol.io import Image
from maol.io.arrays import bart
from maol.io.checks import describe
from maol.io.raw.reading import read_raw
from maol.io.raw.scan import RawScan
from maol.mri.fourier import centred_fft
from maol.mri.masks import central_block

# Along an axis of Cartesian k-space, the third around the echo holds more of the energy than the
# first share. Along spokes, coils or slices, no third holds as much as the second.
_PEAKED, _FLAT = 0.75, 0.5


def read_scan(options: Namespace) -> tuple[RawScan, bool]:
    """Read k-space with its layout and its mask; and tell if its slices may share a 3-D prior.

    Those of a raw file are thick, and each has a phase of its own, so they do not.
    """
    raw = read_raw(options.input, max_voxels=options.max_voxels)
    if raw is None:
        source = read_input(options.input, options)
    elif not _overruled(raw, options):
        mask = raw.mask
        if options.mask:
            mask = fit_mask(read_mask(options).data, raw.image.data, raw.axes, raw.coil_axis)
        return _without_oversampling(replace(raw, mask=mask)), False
    else:
        source = raw.image
    coil_axis = find_coil_axis(source, options)
    shape = source.data.shape
    image_axes = [axis for axis, n in enumerate(shape) if n > 1 and axis != coil_axis]
    mask = read_mask(options).data if options.mask else None
    axes = find_fourier_axes(source, options, image_axes, coil_axis, mask)
    mask = None if mask is None else fit_mask(mask, source.data, axes, coil_axis)
    return RawScan(source, coil_axis, axes, list(_sizes(shape, axes)), mask), True


def _overruled(raw: RawScan, options: Namespace) -> bool:
    """Whether the flags give another layout, or the supposed coils are frequencies."""
    kspace = raw.image.data
    if options.coil_axis is not None and find_coil_axis(raw.image, options) != raw.coil_axis:
        return True
    if options.axes:
        return sorted(check_axes(options.axes, kspace.shape)) != raw.axes
    many = raw.coil_axis == 1 and kspace.shape[1] > 8 and options.coil_axis is None
    return many and _thirds(kspace)[1][kspace.shape[1] // 2] > _PEAKED


def _without_oversampling(scan: RawScan) -> RawScan:
    """Cut a complete readout down to the field of view, which saves that share of the work."""
    kspace, readout = scan.image.data, scan.axes[0]
    complete = np.moveaxis(kspace, readout, 0)[[0, -1]].reshape(2, -1).any(axis=1).all()
    masked = (
        scan.mask is not None and ((1,) * kspace.ndim + scan.mask.shape)[readout - kspace.ndim] > 1
    )
    if scan.sizes[0] == kspace.shape[readout] or masked or not complete:
        return scan
    if scan.calibration is not None:  # whose field of view must stay that of k-space
        return scan
    sides = [scan.sizes[0] if axis == readout else n for axis, n in enumerate(kspace.shape)]
    profiles = centred_fft(kspace, [readout], inverse=True)[central_block(kspace.shape, sides)]
    return replace(scan, image=replace(scan.image, data=centred_fft(profiles, [readout])))


def sampled_places(scan: RawScan, options: Namespace) -> np.ndarray:
    """True where some coil has a sample, in the shape of k-space with one coil."""
    kspace = scan.image.data
    sampled = ~np.isnan(kspace)
    sampled &= kspace != 0 if scan.mask is None else scan.mask
    if not sampled.any():
        raise ValueError(f"{options.input} holds no samples: it is zero or NaN everywhere")
    return sampled if scan.coil_axis is None else sampled.any(scan.coil_axis, keepdims=True)


def find_coil_axis(source: Image, options: Namespace) -> int | None:
    """The chosen axis, or else BART's."""
    if options.coil_axis is not None:
        return check_axes([options.coil_axis], source.data.shape, "--coil-axis")[0]
    if source.format == "bart" and source.data.ndim > bart.COIL_AXIS:
        return bart.COIL_AXIS
    return None


def find_fourier_axes(
    source: Image,
    options: Namespace,
    image_axes: list[int],
    coil_axis: int | None,
    mask: np.ndarray | None,
) -> list[int]:
    """The chosen axes; or else those of a mask with fewer axes; or else the first three."""
    shape = source.data.shape
    axes = image_axes[:3]
    if options.axes:
        axes = check_axes(options.axes, shape)
        if coil_axis is not None and coil_axis in axes:  # they can only mean the image's axes
            kept = [axis for axis in range(len(shape)) if axis != coil_axis]
            axes = [kept[axis] for axis in check_axes(options.axes, [shape[a] for a in kept])]
    elif source.format == "bart":
        axes = [axis for axis in axes if axis < bart.COIL_AXIS]
    elif mask is not None and mask.ndim > 1 and mask.shape == _sizes(shape, axes[: mask.ndim]):
        axes = axes[: mask.ndim]
    axes = [axis for axis in axes if axis in image_axes]
    if not axes:
        raise ValueError(f"{options.input} is {describe(shape)}: it has no axis to transform")
    if not options.axes:
        _check_centred(source.data, axes, options)
    return axes


def _thirds(kspace: np.ndarray) -> list[np.ndarray]:
    """Along each axis, the share of the energy in the third around each index."""
    energy = np.nan_to_num(np.abs(kspace), copy=False)
    energy = np.square(energy / (energy.max() or 1))
    shares = []
    for axis, size in enumerate(energy.shape):
        profile = energy.sum(axis=tuple(set(range(energy.ndim)) - {axis}), dtype=float)
        near = np.add.outer(range(size), range(-(size // 6), size // 6 + 1)) % size
        shares.append(profile[near].sum(axis=1) / (profile.sum() or 1))
    return shares


def _check_centred(kspace: np.ndarray, axes: list[int], options: Namespace) -> None:
    """Catch spokes, coils or slices taken for frequencies, and an origin in the corner."""
    thirds = _thirds(kspace)
    as_it_is = f"--axes {' '.join(map(str, axes))}"
    # An echo may lie off centre, but not near the ends.
    centred = [a for a in axes if _middle(thirds[a]).max() > _PEAKED]
    flat = [axis for axis in axes if len(thirds[axis]) > 3 and thirds[axis].max() < _FLAT]
    if flat and [thirds[axis].max() > _PEAKED for axis in axes].count(True) == 1:
        raise ValueError(
            f"{options.input} ({describe(kspace.shape)}) peaks along one axis only, as spokes or "
            f"spirals do; non-Cartesian k-space needs --trajectory. If it is Cartesian, name its "
            f"Fourier-encoded axes, as in {as_it_is}"
        )
    if len(centred) == 2 < len(axes):
        (odd,) = set(axes) - set(centred)
        coils = f"--coil-axis {odd} if it holds coils, " if options.coil_axis is None else ""
        raise ValueError(
            f"axis {odd} of {options.input} ({describe(kspace.shape)}) does not peak in the middle "
            f"as k-space does; pass {coils}--axes {centred[0]} {centred[1]} if it holds slices, or "
            f"{as_it_is} if it is Fourier-encoded"
        )
    if all(thirds[axis][0] > _PEAKED for axis in axes):
        raise ValueError(
            f"{options.input} peaks in its corners, but k-space must be centred; apply fftshift, "
            f"or pass {as_it_is} to use it as it is"
        )


def _middle(values: np.ndarray) -> np.ndarray:
    return values[central_block(values.shape, [len(values) // 12 * 2 + 1])]


def _sizes(shape: tuple[int, ...], axes: list[int]) -> tuple[int, ...]:
    return tuple(shape[axis] for axis in axes)


def fit_mask(
    mask: np.ndarray, kspace: np.ndarray, fourier_axes: list[int], coil_axis: int | None
) -> np.ndarray:
    """Give a mask over lines, the Fourier axes, the image's axes or all one for each of k-space."""
    shape, every_axis = kspace.shape, list(range(kspace.ndim))
    image_axes = [axis for axis in every_axis if shape[axis] > 1 and axis != coil_axis]
    lines = [
        np.expand_dims(mask.ravel(), tuple(set(every_axis) - {axis}))
        for axis in fourier_axes
        if mask.squeeze().shape == (shape[axis],)
    ]
    # Of several axes with that length, the one along which k-space is empty outside the mask.
    empty = [each for each in lines if not np.nan_to_num(kspace).any(where=~each)]
    if len(lines) == 1 or len(empty) == 1:
        return (empty or lines)[0]
    for axes, candidate in [(fourier_axes, mask.squeeze()), (image_axes, mask), (every_axis, mask)]:
        sizes = _sizes(shape, axes)
        padded = candidate.shape + (1,) * (len(axes) - candidate.ndim)
        if axes is fourier_axes and candidate.shape != sizes:
            continue
        if len(padded) == len(axes) and all(
            n in (1, m) for n, m in zip(padded, sizes, strict=True)
        ):
            full = candidate.reshape(padded + (1,) * (len(shape) - len(axes)))
            return np.moveaxis(full, range(len(axes)), axes)
    if lines:
        return lines[-1]
    raise ValueError(
        f"--mask is {describe(mask.shape)}, but the Fourier-encoded axes of k-space are "
        f"{describe(_sizes(shape, fourier_axes))}; check --axes and --coil-axis"
    )
