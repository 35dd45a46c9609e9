"""An array together with what its file says about it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

MILLIMETRES = {"m": 1e3, "inch": 25.4, "cm": 10.0, "mm": 1.0, "um": 1e-3, "nm": 1e-6}


@dataclass(frozen=True, eq=False)
class Image:
    """The contents of an image file.

    Attributes:
        data: The voxels, with slope and intercept applied. The spatial axes come first, in the
            file's order; time and channels follow.
        spatial: How many leading axes are spatial, at most.
        affine: The 4×4 map from voxel indices to world coordinates, if the file has one.
        spacing: The voxel size along each spatial axis, if the file has any; NaN where unknown.
        unit: The unit of `affine` and `spacing`, a key of `MILLIMETRES`, if known.
        interval: The repetition time, or the time between frames, in seconds.
        colours: "RGB", "RGBA" or "LA" (grey and alpha) if the last axis holds those.
        format: The module of `maol.io` that read the file.
        header: Whatever else that module needs to write a file of the same kind.
    """

    data: np.ndarray
    spatial: int = 3
    affine: np.ndarray | None = None
    spacing: tuple[float, ...] | None = None
    unit: str | None = None
    interval: float | None = None
    colours: str = ""
    format: str = ""
    header: Any = None
