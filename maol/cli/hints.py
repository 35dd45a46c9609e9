"""What `maol denoise` points out about its input."""

import math
from collections.abc import Sequence

import numpy as np

from maol.cli.terminal import logger
from maol.io import Image

_THICK = 2.01  # an axis is thick if its voxels are over twice as long as the shortest
_ALIKE = 0.7  # of neighbours in a map of labels; enlarging a picture twofold makes it 0.5
_SAMPLE = 2_000_000  # voxels


def point_out_labels(data: np.ndarray, axes: Sequence[int]) -> None:
    """Warn if the voxels are whole numbers that nearly always equal their neighbours."""
    rows = np.moveaxis(data, max(axes, key=data.shape.__getitem__), -1)
    step = math.ceil((rows.size / _SAMPLE) ** (1 / max(rows.ndim - 1, 1)))
    rows = rows[(slice(None, None, step),) * (rows.ndim - 1)]
    if np.iscomplexobj(rows) or (np.nan_to_num(rows.astype(float)) % 1).any():
        return
    values, counts = np.unique(rows, return_counts=True)
    inside = rows[..., 1:] != values[counts.argmax()]  # the background is flat in many images
    if inside.any() and (rows[..., 1:] == rows[..., :-1])[inside].mean() > _ALIKE:
        logger.warning(
            "warning: the input looks like labels or a mask (%d values in flat regions); denoising "
            "makes values between them, which name no label",
            len(values),
        )


def point_out_series(image: Image, shape: Sequence[int], axes: Sequence[int]) -> None:
    """Suggest --joint for a series or colours; slices that --axes keeps apart are neither."""
    others = [size for axis, size in enumerate(shape) if axis not in axes and axis >= image.spatial]
    if (count := math.prod(others)) > 1:
        logger.info(
            "the %d %s were denoised one by one; if they show one scene, try --joint",
            count,
            "colours" if image.colours else "volumes",
        )


def point_out_thick_voxels(image: Image, axes: Sequence[int]) -> None:
    """Suggest the --axes that stay within thick slices."""
    sizes = {
        axis: size for axis, size in enumerate(image.spacing or ()) if axis in axes and size > 0
    }
    if len(sizes) == 3 and max(sizes.values()) > _THICK * min(sizes.values()):
        thickest = max(sizes, key=sizes.__getitem__)
        logger.info(
            "the voxels are anisotropic (%s); --axes %s filters within slices only",
            f"{'×'.join(f'{size:.3g}' for size in sizes.values())} {image.unit or ''}".strip(),
            " ".join(str(axis) for axis in sizes if axis != thickest),
        )
