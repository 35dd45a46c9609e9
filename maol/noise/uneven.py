"""Noise whose level varies smoothly in space, as it does across a scanner's coils."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.interpolate import make_interp_spline

from maol.layout import fill_gaps
from maol.noise.base import NoiseModel, own_axes
from maol.typing import Index

# Dividing by a rough map would show its roughness in the result.
_MAP_BLUR = 2.0  # voxels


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
        logarithms = logarithms if known.all() else fill_gaps(logarithms, known)
        nodes = tuple(np.arange(0, size, 2) for size in levels.shape)
        smooth = ndimage.gaussian_filter(logarithms, _MAP_BLUR)[np.ix_(*nodes)]
        return cls(smooth, nodes, levels.shape, 0.0, None if known.all() else ~known)

    def __str__(self) -> str:
        least, most = np.exp(np.quantile(self.logarithms, [0.02, 0.98]))
        return f"varies {most / least:.1f}-fold in space"

    def levels(self, image: np.ndarray) -> np.ndarray:
        """Return the level at each voxel."""
        values = self.logarithms
        for axis, size in enumerate(self.shape):
            values = self._interpolate(values, axis, np.arange(size))
        return np.exp(values)

    def whiten(self, noisy: np.ndarray) -> np.ndarray:
        """Divide by the level."""
        return (noisy - self.offset) / self.levels(noisy)

    def unwhiten(self, denoised: np.ndarray, noisy: np.ndarray) -> np.ndarray:
        """Multiply by the level."""
        clean = denoised * self.levels(noisy) + self.offset
        return clean if self.silent is None else np.where(self.silent, noisy, clean)

    def part(self, shape: Sequence[int], index: Index) -> "Uneven":
        """Move the nodes with a tile, and interpolate along the axes that `index` drops."""
        sizes, index = own_axes(len(self.shape), shape, index)
        if sizes != self.shape:
            raise ValueError(
                f"noise has a map of its level for an image of shape {self.shape}, not {sizes}; "
                "estimate the noise on an image of that shape"
            )
        values, nodes, sides = self.logarithms, list[np.ndarray](), list[int]()
        for axis, where in reversed(list(enumerate(index))):
            if isinstance(where, slice):
                span = range(sizes[axis])[where]
                nodes.insert(0, self.nodes[axis] - span.start)
                sides.insert(0, len(span))
            else:
                values = self._interpolate(values, axis, np.array([where])).squeeze(axis)
        silent = None if self.silent is None else self.silent[index]
        return replace(self, logarithms=values, nodes=(*nodes,), shape=(*sides,), silent=silent)

    def _interpolate(self, values: np.ndarray, axis: int, positions: np.ndarray) -> np.ndarray:
        """Go from the nodes of one axis to these positions; beyond the last nodes, stay level."""
        nodes = self.nodes[axis]
        if len(nodes) == 1:
            return values.repeat(len(positions), axis)
        spline = make_interp_spline(nodes, values, bc_type="clamped", axis=axis)
        return spline(np.clip(positions, nodes[0], nodes[-1]))
