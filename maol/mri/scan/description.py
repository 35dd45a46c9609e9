"""All that is known about a scan, with nothing left to guess."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from maol.io.image import Image
from maol.typing import BoolArray, Shape


@dataclass(frozen=True, eq=False)
class Scan:
    """K-space, where it was sampled, and what is known about its coils.

    The other arrays, and the result, have one axis for each axis of k-space, so an axis has the
    same number in all of them. Cartesian k-space keeps the axes of its file. Other k-space has
    BART's, (1, samples, readouts, coils, *frames), for images of (x, y, z, 1, *frames).
    Exactly one of `mask` and `trajectory` is set.

    Attributes:
        source: K-space, with the format and geometry of its file. Cartesian k-space is centred,
            and zero where it was not sampled.
        coil_axis: The axis of the coils, if there is one.
        fourier_axes: The axes that the Fourier transform turns into axes of the image. Those that
            are neither these nor the coils' hold slices or frames.
        field_of_view: For each Fourier axis, how many voxels around the centre are wanted.
        joins_slices: Whether the slices form a volume, which a 3-D prior may serve.
        mask: True where Cartesian k-space was sampled, in its shape but with one coil.
        trajectory: Where the samples lie, in cycles per voxel. Its shape is (coordinates, samples,
            readouts, 1, *frames), with a coordinate for each Fourier axis of more than one voxel.
        coil_maps: The sensitivities if they are known, of shape (sets, *coil_image_shape).
        calibration: A separate scan from which to estimate them, laid out as k-space.
        noise_scan: Samples of noise alone, of shape (coils, samples).
    """

    source: Image
    coil_axis: int | None
    fourier_axes: tuple[int, ...]
    field_of_view: Shape
    joins_slices: bool = False
    mask: BoolArray | None = None
    trajectory: np.ndarray | None = None
    coil_maps: np.ndarray | None = None
    calibration: np.ndarray | None = None
    noise_scan: np.ndarray | None = None

    @property
    def kspace(self) -> np.ndarray:
        """The samples."""
        return self.source.data

    @property
    def coils(self) -> int:
        """The number of coils."""
        if self.coil_axis is None:
            return 1
        return self.kspace.shape[self.coil_axis]

    @property
    def coil_image_shape(self) -> Shape:
        """The shape of all coils' images. Cartesian ones may extend beyond the field of view."""
        if self.trajectory is None:
            return self.kspace.shape
        return self.cut_to_field_of_view(self.kspace.shape)

    def cut_to_field_of_view(self, shape: Shape) -> Shape:
        """Return `shape` with the sizes of the field of view on the Fourier axes."""
        sizes = list(shape)
        for axis, size in zip(self.fourier_axes, self.field_of_view, strict=True):
            sizes[axis] = size
        return tuple(sizes)


def sizes_along(shape: Shape, axes: Iterable[int]) -> Shape:
    """Return the lengths of some axes, in their order."""
    return tuple(shape[axis] for axis in axes)


def squeezed(shape: Shape) -> Shape:
    """Return a shape without its axes of length 1."""
    return tuple(size for size in shape if size != 1)
