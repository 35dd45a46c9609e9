"""Cartesian ISMRMRD acquisitions, sorted into k-space."""

import math
from collections.abc import Sequence

import ismrmrd
import numpy as np

from maol.io.checks import UnreadableError, check_claim
from maol.io.image import Image
from maol.io.raw.encoding import Encoding
from maol.io.raw.scan import Hdf5Group, RawScan

_NOT_IMAGING = (
    ismrmrd.ACQ_IS_NOISE_MEASUREMENT,
    ismrmrd.ACQ_IS_NAVIGATION_DATA,
    ismrmrd.ACQ_IS_PHASECORR_DATA,
    ismrmrd.ACQ_IS_HPFEEDBACK_DATA,
    ismrmrd.ACQ_IS_DUMMYSCAN_DATA,
    ismrmrd.ACQ_IS_RTFEEDBACK_DATA,
    ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA,
    ismrmrd.ACQ_IS_PHASE_STABILIZATION_REFERENCE,
    ismrmrd.ACQ_IS_PHASE_STABILIZATION,
)
_LINE_COUNTERS = ("kspace_encode_step_1", "kspace_encode_step_2")
_SERIES = ("slice", "contrast", "phase", "repetition", "set")


def read(group: Hdf5Group, max_voxels: float) -> RawScan:
    """Return k-space with the axes (x, y, z or slices, coils, *series), averaged where repeated.

    The series are those of the counters slice, contrast, phase, repetition and set that vary.
    """
    rows = group["data"][()]
    scanned = rows[~_flagged(rows, *_NOT_IMAGING)]
    only_calibration = _flagged(scanned, ismrmrd.ACQ_IS_PARALLEL_CALIBRATION)
    only_calibration &= ~_flagged(scanned, ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING)
    if only_calibration.all():
        raise UnreadableError("it holds no imaging lines, only noise or calibration")
    spaces = scanned["head"]["encoding_space_ref"]
    space = int(np.bincount(spaces[~only_calibration]).argmax())
    encoding = Encoding(group["xml"][()], space)
    if (kind := encoding.text("trajectory")) not in ("cartesian", ""):
        raise UnreadableError(
            f"its trajectory is {kind}, but only Cartesian ISMRMRD is read; save the corrected "
            "samples and their trajectory as arrays, and pass --trajectory"
        )
    imaging, extra = scanned[~only_calibration & (spaces == space)], scanned[only_calibration]
    separate = (
        encoding.text("parallelImaging/calibrationMode") in ("separate", "external")
        or (spaces[only_calibration] != space).any()
        or not _places(imaging).isdisjoint(_places(extra))
    )
    lines = imaging if separate else np.concatenate([imaging, extra])
    matrix = [int(encoding.number(f"encodedSpace/matrixSize/{axis}", 1)) for axis in "xyz"]
    centres = [
        int(encoding.number(f"encodingLimits/kspace_encoding_step_{step}/center", size // 2))
        for step, size in enumerate(matrix[1:], 1)
    ]
    kspace = _sorted(lines, matrix, centres, _SERIES, max_voxels)
    calibration = None
    if separate and len(extra):  # a shift in k-space changes nothing in the coil maps
        centres = [int(np.median(extra["head"]["idx"][step])) for step in _LINE_COUNTERS]
        calibration = _sorted(extra, [1, 1, 1], centres, _SERIES[:1], max_voxels)

    axes = [0, 1, 2] if kspace.shape[2] > 1 else [0, 1]
    lengths = [encoding.number(f"encodedSpace/fieldOfView_mm/{axis}") for axis in "xyz"]
    spacing = [length / size for length, size in zip(lengths, kspace.shape, strict=False)]
    if len(axes) == 2:
        kspace = kspace.swapaxes(2, 4)
        calibration = None if calibration is None else calibration.swapaxes(2, 4)
        spacing[2] = _slice_distance(lines) or spacing[2]
    unused = tuple(axis for axis in range(4, kspace.ndim) if kspace.shape[axis] == 1)
    if calibration is not None:
        calibration = calibration[..., *[None] * (len(_SERIES) - 1)].squeeze(unused)
    known = min(spacing) > 0
    return RawScan(
        Image(kspace.squeeze(unused), spacing=tuple(spacing) if known else None, unit="mm"),
        coil_axis=3,
        axes=axes,
        sizes=encoding.sizes(kspace.shape[: len(axes)]),
        noise_scan=_noise_scan(rows, kspace.shape[3]),
        calibration=calibration,
    )


def _flagged(rows: np.ndarray, *flags: int) -> np.ndarray:
    return rows["head"]["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0


def _places(rows: np.ndarray) -> set[tuple]:
    counters = (rows["head"]["idx"][name].tolist() for name in (*_LINE_COUNTERS, *_SERIES))
    return set(zip(*counters, strict=True))


def _samples(row: np.void) -> np.ndarray:
    """One readout, of shape (coils, samples), without the samples that it says to discard."""
    head = row["head"]
    samples = row["data"].view(np.complex64).reshape(head["active_channels"], -1)
    return samples[:, head["discard_pre"] : samples.shape[1] - int(head["discard_post"])]


def _sorted(
    lines: np.ndarray,
    matrix: Sequence[int],
    centres: Sequence[int],
    series: Sequence[str],
    max_voxels: float,
) -> np.ndarray:
    """Return k-space (x, y, z, coils, *series), averaged where lines repeat.

    The grid is the matrix, widened if the lines do not fit.
    """
    heads = lines["head"]
    if np.ptp(heads["active_channels"]):
        raise UnreadableError("its lines differ in their number of coils")
    count, before, after, echo = (
        heads[name].astype(int)
        for name in ("number_of_samples", "discard_pre", "discard_post", "center_sample")
    )
    echo = np.where(echo > 0, echo, count // 2)  # some writers leave it out
    backwards = _flagged(lines, ismrmrd.ACQ_IS_REVERSE)
    first = np.where(backwards, after, before) - echo
    offsets = [
        heads["idx"][step].astype(int) - centre
        for step, centre in zip(_LINE_COUNTERS, centres, strict=True)
    ]
    offsets = [np.stack([first, first + count - before - after - 1]), *offsets]
    shape, places = [], []
    for size, offset in zip(matrix, offsets, strict=True):
        shape.append(size := max(size, int(np.ptp(offset)) + 1))
        places.append(offset + np.clip(size // 2, -offset.min(), size - 1 - offset.max()))
    counters = [np.unique(heads["idx"][name], return_inverse=True)[1] for name in series]
    shape += [int(heads["active_channels"][0]), *(int(each.max()) + 1 for each in counters)]
    check_claim(shape, max_voxels, 8, math.inf)

    kspace = np.zeros(shape, np.complex64, order="F")
    repeats = np.zeros([*shape[:3], 1, *shape[4:]], np.float32, order="F")
    for line, reverse, start, last, y, z, *image in zip(
        lines, backwards, *places[0], *places[1:], *counters, strict=True
    ):
        where = (slice(start, last + 1), y, z, slice(None), *image)
        kspace[where] += _samples(line).T[:: -1 if reverse else 1]
        repeats[where] += 1
    kspace /= np.maximum(repeats, 1)
    return kspace


def _slice_distance(lines: np.ndarray) -> float:
    """The distance between the centres of neighbouring slices; 0 if the file does not tell."""
    _, firsts = np.unique(lines["head"]["idx"]["slice"], return_index=True)
    steps = np.linalg.norm(np.diff(lines["head"]["position"][firsts], axis=0), axis=1)
    return float(steps.min()) if len(steps) else 0.0


def _noise_scan(rows: np.ndarray, coils: int) -> np.ndarray | None:
    """The noise scans of these coils, side by side, if they are enough for a covariance."""
    rows = rows[_flagged(rows, ismrmrd.ACQ_IS_NOISE_MEASUREMENT)]
    scans = [_samples(row) for row in rows if row["head"]["active_channels"] == coils]
    noise = np.hstack([np.zeros((coils, 0)), *scans])
    return noise if noise.shape[1] >= 2 * coils and noise.any() else None
