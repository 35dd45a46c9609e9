"""Finding the constant areas of an image, such as CT's padding, which hold no noise to remove."""

import numpy as np
from scipy import ndimage

# Noise leaves no box of this many voxels constant, even at one photon in twenty pixels.
_BOX_VOXELS = 200


def find_padding(image: np.ndarray) -> np.ndarray | None:
    """Return true in constant boxes, and in the narrow corners that join them; None if none."""
    side = 2 * int(np.ceil((_BOX_VOXELS ** (1 / image.ndim) - 1) / 2)) + 1
    sample = image[(slice(None, None, max(side // 3, 1)),) * image.ndim]
    if not _constant(sample, 3).any():  # cheap, and true of any image with such a box
        return None
    cores = _constant(image, side)
    if not cores.any():
        return None
    narrow = _constant(image, 3)
    neighbours = np.ones((3,) * image.ndim, bool)
    grown = ndimage.binary_dilation(cores, neighbours, side, narrow)
    return ndimage.binary_dilation(grown, neighbours)


def _constant(image: np.ndarray, side: int) -> np.ndarray:
    """True where the box of this side around a voxel has one value. Borders repeat."""
    same = np.ones(image.shape, bool)
    for axis in range(image.ndim):
        values, agree = (np.moveaxis(array, axis, 0) for array in (image, same.copy()))
        result = np.moveaxis(same, axis, 0)
        for step in range(1, side // 2 + 1):
            equal = values[step:] == values[:-step]
            result[:-step] &= equal & agree[step:]
            result[step:] &= equal & agree[:-step]
    return same
