"""A scan as a series of images, each of which is an inverse problem of its own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from maol.mri.fourier import FourierSampling
from maol.mri.noncartesian import NonCartesianSampling
from maol.mri.sampling import CoilSampling
from maol.mri.scan.axes import image_axes
from maol.mri.scan.coils import used_sets
from maol.mri.scan.description import Scan, squeezed
from maol.typing import Index

Position = tuple[int, ...]  # of an image in the series


class Measured(NamedTuple):
    """The samples y = Φx of one image x."""

    samples: np.ndarray
    phi: CoilSampling


def joint_axes(scan: Scan, order: int | None) -> list[int]:
    """Return the axes of the images that are reconstructed one at a time, in rising order.

    Those are the Fourier axes and, in a Cartesian scan, the first further axes up to the prior's
    `order`. Without an order, slices that form a volume are joined up to three axes.
    """
    fourier_axes = list(scan.fourier_axes)
    if scan.trajectory is not None:
        return fourier_axes

    long_axes = image_axes(scan.kspace.shape, scan.coil_axis)
    further_axes = [axis for axis in long_axes if axis not in fourier_axes]
    candidates = fourier_axes + further_axes
    if order is None:
        order = len(fourier_axes)
        if scan.joins_slices:
            order = max(order, min(len(candidates), 3))

    if not len(fourier_axes) <= order <= len(candidates):
        raise ValueError(
            f"--prior is of order {order}, but the image has {len(candidates)} axes, "
            f"{len(fourier_axes)} of them Fourier-encoded"
        )
    return sorted(candidates[:order])


class ScanSeries:
    """The images of a scan, by their position along the axes that are not reconstructed jointly.

    Args:
        scan: The scan, with its coil maps unless it has a single coil.
        axes: The axes of one image, from `joint_axes`.
        real: Whether the images have no phase.
    """

    def __init__(self, scan: Scan, axes: Sequence[int], real: bool) -> None:
        self._scan = scan
        self._axes = list(axes)
        self._real = real

    def positions(self) -> list[Position]:
        """Return the position of each image."""
        shape = self._arranged(self._scan.kspace).shape
        series_shape = shape[: -len(self._axes) - 1]
        return list(np.ndindex(series_shape))

    def image_in(self, array: np.ndarray, position: Position) -> np.ndarray:
        """Return a view of one image in an array that is laid out as k-space with one coil."""
        return self._arranged(array)[position][0]

    def measured(self, position: Position) -> Measured | None:
        """Return the samples of one image and their Φ; None if the scan skipped that image."""
        scan = self._scan
        samples = self._arranged(scan.kspace)[position]
        maps = None
        if scan.coil_maps is not None:
            every_set: Index = (slice(None), *position)
            maps = self._arranged(scan.coil_maps)[every_set]

        phi: CoilSampling
        if scan.trajectory is None:
            assert scan.mask is not None  # as it has no trajectory
            mask = self.image_in(scan.mask, position)
            if not mask.any():
                return None
            phi = self._on_grid(mask, maps)
        else:
            samples = samples[:, 0]  # without the first axis of BART's layout
            phi = self._along_trajectory(self.image_in(scan.trajectory, position), maps)

        if maps is None:
            return Measured(samples[0], phi)
        return Measured(samples, phi)

    def _on_grid(self, mask: np.ndarray, maps: np.ndarray | None) -> FourierSampling:
        """Return Φ for one image's mask, and its maps of shape (sets, coils, *mask.shape)."""
        if maps is not None:
            maps = _without_single_set(used_sets(maps))
        fourier_axes = sorted(self._axes.index(axis) for axis in self._scan.fourier_axes)
        return FourierSampling(
            mask,
            mask.shape,
            fourier_axes,
            real=self._real,
            coil_maps=maps,
            noise_scan=self._scan.noise_scan,
        )

    def _along_trajectory(
        self, points: np.ndarray, maps: np.ndarray | None
    ) -> NonCartesianSampling:
        """Return Φ for points (coordinates, samples, readouts) and maps (sets, coils, x, y, z)."""
        shape = squeezed(self._scan.field_of_view)
        if maps is not None:
            maps = maps.reshape(len(maps), self._scan.coils, *shape)
            maps = _without_single_set(maps)
        return NonCartesianSampling(
            np.moveaxis(points, 0, -1),
            shape,
            real=self._real,
            coil_maps=maps,
            noise_scan=self._scan.noise_scan,
        )

    def _arranged(self, array: np.ndarray) -> np.ndarray:
        """View an array that ends in the axes of k-space as (..., *series, coils, *image)."""
        first_axis = array.ndim - self._scan.kspace.ndim
        axes = [first_axis + axis for axis in self._axes]
        if self._scan.coil_axis is None:
            array = array[..., None]
            coil_axis = array.ndim - 1
        else:
            coil_axis = first_axis + self._scan.coil_axis
        moved = [coil_axis, *axes]
        return np.moveaxis(array, moved, range(-len(moved), 0))


def _without_single_set(maps: np.ndarray) -> np.ndarray:
    """Return maps as a measurement takes them, which is with an axis of sets only for several."""
    return maps[0] if len(maps) == 1 else maps
