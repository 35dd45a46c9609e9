"""What a raw file tells about its k-space."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from maol.io.image import Image

Hdf5Group: TypeAlias = Any  # an open file of h5py, or a group in it; h5py gives no types


@dataclass(frozen=True, eq=False)
class RawScan:
    """Cartesian k-space, and what its file tells about it.

    Attributes:
        image: Centred k-space, zero where unsampled, with the spacing of the image's voxels.
        coil_axis: The axis of the coils, if there is one.
        axes: The Fourier-encoded axes, from the readout on. The others hold separate images.
        sizes: For each of those, how many voxels around the centre lie in the field of view.
        mask: True where sampled, if the file says so; it broadcasts to k-space.
        noise_scan: Noise alone, of shape (coils, samples).
        calibration: A separate calibration scan, with the axes of k-space.
    """

    image: Image
    coil_axis: int | None
    axes: list[int]
    sizes: list[int]
    mask: np.ndarray | None = None
    noise_scan: np.ndarray | None = None
    calibration: np.ndarray | None = None
