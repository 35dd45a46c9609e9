"""A bounded, even sample of an image's patches, which is the same for NumPy and for Dask."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, DTypeLike

from maol.layout import as_voxels, bounding_box
from maol.lazy import Pending, call
from maol.typing import AnyArray, Region


def extent_of(shape: Sequence[int], region: Region) -> list[range]:
    """The ranges of the box in which to look: that of a mask in memory, or the whole image."""
    if isinstance(region, np.ndarray) and region.any():
        return [range(span.start, span.stop) for span in bounding_box(region)]
    return [range(size) for size in shape]


def dct_basis(sides: Sequence[int], dtype: DTypeLike = np.float32) -> np.ndarray:
    """The matrix whose columns are the DCT's basis patches."""
    factors = [scipy.fft.dct(np.eye(side, dtype=dtype), norm="ortho") for side in sides]
    return reduce(np.kron, factors)


class Grid(NamedTuple):
    """Patches with these sides, at every combination of these starts."""

    sides: tuple[int, ...]
    starts: tuple[np.ndarray, ...]

    @classmethod
    def over(
        cls, extent: Sequence[range], sides: Sequence[int], steps: ArrayLike, budget: int
    ) -> "Grid":
        """Spread at most `budget` patches over a box, no closer than `steps`."""
        room = np.subtract([len(span) for span in extent], sides)
        counts = room // steps + 1
        while math.prod(counts.tolist()) > budget:
            counts[counts.argmax()] -= max(counts.max() // 50, 1)
        starts = (
            span.start + np.linspace(0, last, count).round().astype(int)
            for span, last, count in zip(extent, room, counts, strict=True)
        )
        return cls(tuple(sides), tuple(starts))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of patches along each axis."""
        return tuple(map(len, self.starts))

    @property
    def centres(self) -> tuple[np.ndarray, ...]:
        """The patches' centres along each axis."""
        return tuple(at + (side - 1) / 2 for at, side in zip(self.starts, self.sides, strict=True))

    def sample(self, image: AnyArray, region: Region = None) -> np.ndarray | Pending[np.ndarray]:
        """Return one row for each patch, with NaN outside `region`; for Dask, as a `Delayed`."""
        mosaic = self._mosaic(image)
        return call(self._rows, mosaic, None if region is None else self._mosaic(region))

    def _mosaic(self, image: AnyArray) -> AnyArray:
        for axis, (side, starts) in enumerate(zip(self.sides, self.starts, strict=True)):
            image = image[(slice(None),) * axis + (np.add.outer(starts, range(side)).ravel(),)]
        return image

    def _rows(self, mosaic: np.ndarray, region: np.ndarray | None) -> np.ndarray:
        mosaic = as_voxels(mosaic if region is None else np.where(region, mosaic, np.nan))
        split = mosaic.reshape(
            [n for pair in zip(self.shape, self.sides, strict=True) for n in pair]
        )
        order = [*range(0, split.ndim, 2), *range(1, split.ndim, 2)]
        return split.transpose(order).reshape(-1, math.prod(self.sides))
