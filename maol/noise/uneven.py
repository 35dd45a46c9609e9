"""Noise whose level varies smoothly in space, as it does across a scanner's coils."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.interpolate import make_interp_spline

from maol.layout import fill_gaps, long_sides
from maol.noise.base import NoiseModel, own_axes
from maol.typing import Index, Shape

# Dividing by a rough map would show its roughness in the result.
_MAP_BLUR = 2.0  # voxels; chosen by hand
_MAP_NODE_SPACING = 2  # voxels; the blurred map has no finer detail
_PRINTED_QUANTILES = (0.02, 0.98)  # the range of the level, without its few extremes


@dataclass(frozen=True, eq=False)
class Uneven(NoiseModel):
    """A level that a spline interpolates between the nodes of a grid. The image is divided by it.

    Attributes:
        logarithms: The logarithm of the level at each node.
        nodes: The nodes' positions along each axis, in voxels.
        shape: The shape of the image.
        offset: What is subtracted first, so that the division bends a bright image less.
        silent: True where the image holds no noise, and stays as it is; or None.
    """

    logarithms: np.ndarray
    nodes: tuple[np.ndarray, ...]
    shape: tuple[int, ...]
    offset: float = 0.0
    silent: np.ndarray | None = None

    @classmethod
    def from_map(cls, levels: np.ndarray) -> "Uneven":
        """The model for a level at each voxel, which is 0 or NaN where there is no noise."""
        known = levels > 0
        logarithms = np.log(np.where(known, levels, 1), dtype=np.float32)
        silent = None
        if not known.all():
            logarithms = fill_gaps(logarithms, known)
            silent = ~known
        nodes = tuple(np.arange(0, size, _MAP_NODE_SPACING) for size in levels.shape)
        smooth = ndimage.gaussian_filter(logarithms, _MAP_BLUR)[np.ix_(*nodes)]
        return cls(smooth, nodes, levels.shape, 0.0, silent)

    def __str__(self) -> str:
        least, most = np.exp(np.quantile(self.logarithms, _PRINTED_QUANTILES))
        return f"varies {most / least:.1f}-fold in space"

    def levels(self, image: np.ndarray) -> np.ndarray:
        """Return the level at each voxel, which is 0 where the image holds no noise."""
        self._check_shape(long_sides(image.shape), long_sides(self.shape))
        levels = self._smooth_levels()
        if self.silent is not None:
            levels[self.silent] = 0
        return levels.reshape(image.shape)

    def whiten(self, noisy: np.ndarray) -> np.ndarray:
        """Divide by the level."""
        return (noisy - self.offset) / self._smooth_levels()

    def unwhiten(self, denoised: np.ndarray, noisy: np.ndarray) -> np.ndarray:
        """Multiply by the level."""
        clean = denoised * self._smooth_levels() + self.offset
        if self.silent is None:
            return clean
        return np.where(self.silent, noisy, clean)

    def part(self, shape: Sequence[int], index: Index) -> "Uneven":
        """Move the nodes with a tile, and interpolate along the axes that `index` drops."""
        sizes, index = own_axes(len(self.shape), shape, index)
        self._check_shape(sizes, self.shape)

        values = self.logarithms
        nodes: list[np.ndarray] = []
        sides: list[int] = []
        for axis, where in reversed(list(enumerate(index))):
            if isinstance(where, slice):
                span = range(sizes[axis])[where]
                nodes.insert(0, self.nodes[axis] - span.start)
                sides.insert(0, len(span))
            else:
                values = self._interpolate(values, axis, np.array([where])).squeeze(axis)

        silent = None if self.silent is None else self.silent[index]
        return Uneven(values, tuple(nodes), tuple(sides), self.offset, silent)

    @staticmethod
    def _check_shape(found: Shape, own: Shape) -> None:
        if found != own:
            raise ValueError(
                f"noise has a map of its level for an image of shape {own}, not {found}; "
                "estimate the noise on an image of that shape"
            )

    def _smooth_levels(self) -> np.ndarray:
        """The spline at each voxel. It is positive, and goes on through the silent areas."""
        values = self.logarithms
        for axis, size in enumerate(self.shape):
            values = self._interpolate(values, axis, np.arange(size))
        return np.exp(values)

    def _interpolate(self, values: np.ndarray, axis: int, positions: np.ndarray) -> np.ndarray:
        """Go from the nodes of one axis to these positions; beyond the last nodes, stay level."""
        nodes = self.nodes[axis]
        if len(nodes) == 1:
            return values.repeat(len(positions), axis)
        spline = make_interp_spline(nodes, values, bc_type="clamped", axis=axis)
        return spline(np.clip(positions, nodes[0], nodes[-1]))
