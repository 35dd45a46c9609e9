"""One patch around every voxel, as indices: `image.take` cuts them out, `np.bincount` adds them."""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

Borders = Literal["wrap", "symmetric", "reflect"]


def patch_indices(shape: tuple[int, ...], side: int, borders: Borders) -> np.ndarray:
    """Return a view of shape (*shape, side, ..., side); `borders` is a mode of `np.pad`."""
    voxels = np.arange(np.prod(shape)).reshape(shape)
    padded = np.pad(voxels, (side // 2, (side - 1) // 2), borders)
    return sliding_window_view(padded, (side,) * len(shape))
