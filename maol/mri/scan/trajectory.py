"""The description of a non-Cartesian scan: its layout, its trajectory's units, its image's shape.

Whatever their files' layout, k-space and trajectory are brought into BART's: k-space is
(1, samples, readouts, coils, *frames), and its points are (3, samples, readouts, 1, *frames).
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from maol.io.arrays import bart
from maol.io.checks import describe
from maol.io.formats import MAX_VOXELS
from maol.io.image import Image
from maol.masks import lay_over, pad_axes
from maol.mri.scan.axes import find_coil_axis
from maol.mri.scan.coils import fit_coil_maps, for_every_frame, noise_by_coil, used_sets
from maol.mri.scan.description import Scan, squeezed
from maol.typing import Shape

_COORDINATES = 3  # BART stores x, y and z, with zeros for those that a scan does not use
# Chosen by hand, in cycles per field of view: a point that rounding has carried this far beyond the
# edge of k-space does not widen the image.
_ROUNDING_OF_REACH = 1e-3
# Chosen by hand, in cycles per field of view: how far a trajectory may overshoot that edge.
_LARGEST_OVERSHOOT = 1


def trajectory_scan(
    source: Image,
    trajectory: np.ndarray,
    *,
    coil_axis: int | None = None,
    shape: Sequence[int] | None = None,
    coil_maps: Image | None = None,
    noise_scan: np.ndarray | None = None,
    max_voxels: float = MAX_VOXELS,
    name: str = "the trajectory",
) -> Scan:
    """Describe k-space that was sampled along a trajectory, such as spokes or spirals.

    Args:
        source: The samples, in BART's layout or in any shape.
        trajectory: Their points: in BART's layout, or shaped as one coil's samples with the
            coordinates last or first. If they all stay below 1 they are in cycles per voxel, and
            otherwise in cycles per field of view.
        coil_axis: The axis of the coils in `source`. By default BART's, in a file of BART.
        shape: The shape of one image. By default that of the coil maps, or else the least that
            holds the trajectory.
        coil_maps: The sensitivities, with the coils first if `coil_axis` is 0, and otherwise last.
        noise_scan: Noise alone, with one axis for the coils.
        max_voxels: The size of the largest image that is accepted.
        name: What errors call the trajectory.
    """
    coil_axis = find_coil_axis(source, coil_axis)
    coils_first = coil_axis == 0
    if noise_scan is not None:
        coils = 1 if coil_axis is None else source.data.shape[coil_axis]
        noise_scan = noise_by_coil(noise_scan, coils, coil_axis)

    kspace, points = _in_barts_layout(source.data, trajectory.real, coil_axis)
    used_axes = [axis for axis in range(_COORDINATES) if points[axis].any()]
    if not used_axes:
        raise ValueError(f"--trajectory {name} is zero everywhere")
    points = points[used_axes]
    reach = abs(points).reshape(len(points), -1).max(axis=1)

    if shape:
        image_shape = squeezed(tuple(shape))
    elif coil_maps is not None:
        image_shape = _shape_of_maps(coil_maps, len(used_axes), coils_first)
    else:
        image_shape = _least_shape(reach)
    _check_image_shape(image_shape, reach, max_voxels)

    if not _is_in_cycles_per_voxel(reach):
        points = points / pad_axes(np.array(image_shape), points.ndim)
    field_of_view = [1] * _COORDINATES
    for axis, size in zip(used_axes, image_shape, strict=True):
        field_of_view[axis] = size

    scan = Scan(
        replace(source, data=kspace),
        bart.COIL_AXIS,
        fourier_axes=tuple(range(_COORDINATES)),
        field_of_view=tuple(field_of_view),
        trajectory=points,
        noise_scan=noise_scan,
    )
    if coil_maps is None:
        return scan
    return replace(scan, coil_maps=_given_maps(coil_maps, scan, coils_first))


def _in_barts_layout(
    kspace: np.ndarray, points: np.ndarray, coil_axis: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return k-space and its points in BART's layout, or refuse them if they do not match."""
    has_barts_axes = len(points) == _COORDINATES and len(kspace) == 1
    if has_barts_axes and coil_axis in (None, bart.COIL_AXIS):
        arranged = _with_all_axes(kspace, points)
    else:
        arranged = _as_one_readout(kspace, points, coil_axis)

    if arranged is None:
        raise ValueError(
            f"--trajectory is {describe(points.shape)}, but k-space is {describe(kspace.shape)}; "
            "they must be 3×samples×readouts and 1×samples×readouts×coils as in BART, or have the "
            "same shape but for the coordinates (last) and the coils (--coil-axis)"
        )
    return arranged


def _with_all_axes(kspace: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Restore the last axes, which BART drops if they have length 1. Frames may share points."""
    ndim = max(kspace.ndim, points.ndim, bart.COIL_AXIS + 1)
    kspace = pad_axes(kspace, ndim)
    _, samples, readouts, _, *frames = kspace.shape
    wanted = (_COORDINATES, samples, readouts, 1, *frames)

    laid = lay_over(points, wanted, whole=bart.COIL_AXIS)
    if laid is None:
        return None
    return kspace, np.broadcast_to(laid, wanted)


def _as_one_readout(
    kspace: np.ndarray, points: np.ndarray, coil_axis: int | None
) -> tuple[np.ndarray, np.ndarray] | None:
    """String samples of any shape together, if the points have that shape and coordinates."""
    if coil_axis is None:
        kspace = kspace[..., None]
        coil_axis = -1
    kspace = np.moveaxis(kspace, coil_axis, -1)
    samples = kspace.shape[:-1]
    coils = kspace.shape[-1]

    if points.shape[:-1] == samples:
        points = np.moveaxis(points, -1, 0)
    if points.shape[1:] != samples or len(points) > _COORDINATES:
        return None

    points = points.reshape(len(points), -1)
    unused_coordinates = _COORDINATES - len(points)
    points = np.pad(points, [(0, unused_coordinates), (0, 0)])
    return kspace.reshape(1, -1, 1, coils), points[..., None, None]


def _is_in_cycles_per_voxel(reach: np.ndarray) -> bool:
    """Tell the units by the reach, which is 1/2 in cycles per voxel and N/2 per field of view."""
    return reach.max() < 1


def _shape_of_maps(coil_maps: Image, ndim: int, coils_first: bool) -> Shape:
    """Return the `ndim` sizes of the coil maps that are not those of coils or sets."""
    sizes = squeezed(coil_maps.data.shape)
    if coils_first:
        return sizes[-ndim:]
    return sizes[:ndim]


def _least_shape(reach: np.ndarray) -> Shape:
    """Return the least even sizes N whose k-space, from -N/2 to N/2, has this reach."""
    if _is_in_cycles_per_voxel(reach):
        raise ValueError("--trajectory is in cycles per voxel, which needs the image's --shape")
    shape = tuple(2 * math.ceil(cycles - _ROUNDING_OF_REACH) for cycles in reach)
    logging.getLogger("maol").info("the trajectory gives an image of %s", describe(shape))
    return shape


def _check_image_shape(shape: Shape, reach: np.ndarray, max_voxels: float) -> None:
    """Refuse an image that is too large, or does not suit the trajectory's reach on each axis."""
    if len(shape) != len(reach):
        raise ValueError(f"the image is {describe(shape)}, but --trajectory has {len(reach)} axes")
    if math.prod(shape) > max_voxels:
        raise ValueError(f"an image of {describe(shape)} exceeds --max-voxels; check --trajectory")
    edge = np.divide(shape, 2)
    if (reach > edge + _LARGEST_OVERSHOOT).any():
        raise ValueError(
            f"--trajectory reaches {reach.max():.4g} cycles per field of view, which is beyond an "
            f"image of {describe(shape)}; check its units and --shape"
        )


def _given_maps(coil_maps: Image, scan: Scan, coils_first: bool) -> np.ndarray:
    """Return the maps of one image, from a file, as those of every frame of the scan."""
    image_shape = squeezed(scan.field_of_view)
    if coils_first:
        maps = fit_coil_maps(coil_maps, (scan.coils, *image_shape))
    else:
        maps = fit_coil_maps(coil_maps, (*image_shape, scan.coils))
        maps = np.moveaxis(maps, -1, 1)
    return for_every_frame(used_sets(maps), scan)
