"""Finding the voxels to leave as they are: constant areas, such as CT's padding, and wild ones."""

import numpy as np
from scipy import ndimage

# Noise leaves no box of this many voxels constant, even at one photon in twenty pixels.
_BOX_VOXELS = 200
_LONE = 0.7  # if more of the other voxels stand alone, they are photons on an unlit ground
_WILD = 1e4  # times the bright values of an image
_GAP = 3  # steps between the image's values; padding lies further from its neighbours than this


def find_padding(image: np.ndarray) -> np.ndarray | None:
    """Return true in constant boxes, and in what joins them with the same value; None if none."""
    side = 2 * int(np.ceil((_BOX_VOXELS ** (1 / image.ndim) - 1) / 2)) + 1
    sample = image[(slice(None, None, max(side // 3, 1)),) * image.ndim]
    if not _constant(sample, 3).any():  # cheap, and true of any image with such a box
        return None
    cores = _constant(image, side)
    if not cores.any():
        return None
    neighbours = np.ones((3,) * image.ndim, bool)
    equal = np.isin(image, np.unique(image[cores]))
    others = ~equal[..., 1:]
    if others.any() and equal[..., :-1][others].mean() > _LONE:
        return None
    jumps = np.nan_to_num(abs(np.diff(image.astype(np.result_type(image, np.float32)))))
    jumps = jumps[np.diff(equal) & (jumps > 0)]
    steps = np.diff(np.unique(image.ravel()[:: 1 + image.size // 100_000].real).astype(float))
    if jumps.size and np.median(jumps) > _GAP * np.nanmin(steps, initial=np.inf):
        return ndimage.binary_propagation(cores, neighbours, equal)
    # Among a few photons the same value comes by chance, so only constant corners are added.
    grown = ndimage.binary_dilation(cores, neighbours, side, _constant(image, 3))
    return ndimage.binary_dilation(grown, neighbours)


def find_wild(image: np.ndarray) -> np.ndarray | None:
    """Return true at values so far off that a filter would spread them; None if there are none."""
    sample = abs(image.ravel()[:: 1 + image.size // 10_000])
    limit = _WILD * np.quantile(np.nan_to_num(sample), 0.99).item()
    wild = abs(image) > np.float64(limit)
    return wild if limit and wild.any() else None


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
