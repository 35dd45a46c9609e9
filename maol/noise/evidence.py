"""What an image's patches show of its noise: their energy in each band of the DCT."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from maol.noise.sample import Grid, dct_basis

_PATCH_SIDES = {1: 64, 2: 10, 3: 6}  # and 4 for higher orders
_BUDGET = 1_500_000, 8_000_000  # the voxels in all patches: a fifth of the image's, within these
_FEW_COUNTS = 12  # a patch that spans no more steps than this may hold zeros by chance
_WILD_RANGE = 1e5  # times the typical range of a patch; more is no measurement
_SATURATED = 0.1  # the share of a patch at the greatest value that disqualifies it


def grid_for(extent: Sequence[range], images: int = 1) -> Grid:
    """The patches from which the noise of so many images of one extent is estimated."""
    sides = [min(len(span), _PATCH_SIDES.get(len(extent), 4)) for span in extent]
    steps = [(side + 1) // 2 + (len(sides) > 2) for side in sides]
    voxels = int(np.clip(math.prod(map(len, extent)) / 5, *_BUDGET))
    return Grid.over(extent, sides, steps, voxels // math.prod(sides) // math.isqrt(images))


@dataclass
class Evidence:
    """The usable patches of a grid.

    Attributes:
        grid: Where the patches lie.
        places: The index of each patch in the flattened grid.
        means: Each patch's brightness.
        coefficients: Its DCT, in multiples of `unit`; complex ones are divided by √2.
        energies: Their squares.
        unit: A scale of the noise, which keeps those squares within range.
        least: The least value in any patch.
    """

    grid: Grid
    places: np.ndarray
    means: np.ndarray
    coefficients: np.ndarray
    energies: np.ndarray
    unit: float
    least: float

    @classmethod
    def gather(
        cls, grid: Grid, noisy: np.ndarray, brightness: np.ndarray | None = None
    ) -> "Evidence":
        """Transform the rows of `Grid.sample`; those of several images may follow each other.

        `brightness` has the patches that tell how bright it is, if `noisy` holds the noise alone.
        """
        noisy = noisy if np.iscomplexobj(noisy) and noisy.imag.any() else noisy.real
        noisy = noisy.astype(np.result_type(noisy, float))
        seen = (
            noisy if brightness is None else np.tile(brightness, (len(noisy) // len(brightness), 1))
        )
        seen = abs(seen) if np.iscomplexobj(seen) else seen.real.astype(float, copy=False)
        usable = _usable(seen if brightness is None else abs(noisy)) & ~np.isnan(seen).any(axis=1)
        noisy, seen = noisy[usable], seen[usable]
        noisy -= noisy.mean(axis=1, keepdims=True)
        unit = float(np.median(abs(noisy[:, ::7]).max(axis=1))) if len(noisy) else 0.0
        unit = unit or 1.0
        parts = (noisy / (unit * math.sqrt(1 + np.iscomplexobj(noisy)))).view(float)
        single = parts.clip(-1e6, 1e6, out=parts).astype(np.float32)
        single = single.view(np.complex64) if np.iscomplexobj(noisy) else single
        coefficients = single @ dct_basis(grid.sides)
        places = np.flatnonzero(usable) % math.prod(grid.shape)
        least = float(seen.min(initial=math.inf))
        return cls(
            grid, places, seen.mean(axis=1), coefficients, abs(coefficients) ** 2, unit, least
        )

    @property
    def radius(self) -> np.ndarray:
        """Each band's distance from the origin, where 1 is half a cycle per voxel."""
        squares = [(np.arange(side) / side) ** 2 for side in self.grid.sides]
        return np.sqrt(reduce(np.add.outer, squares)).ravel()

    @property
    def overlap(self) -> float:
        """How many patches of one image share a voxel."""
        shares = (
            max(1, len(starts) * side / (np.ptp(starts) + side))
            for starts, side in zip(self.grid.starts, self.grid.sides, strict=True)
        )
        return math.prod(shares)


def _usable(patches: np.ndarray) -> np.ndarray:
    """Leave out the patches that lack voxels, are constant, touch padding, or go off scale."""
    least, most = patches.min(axis=1), patches.max(axis=1)
    varying = most > least  # false with NaN
    usable = varying.copy()
    if not usable.any():
        return usable
    if (plateaus := np.unique(least[least == most])).size:
        step = np.diff(np.unique(patches[usable][:: 1 + len(patches) // 200])).min()
        touching = np.isin(least, plateaus) | np.isin(most, plateaus)
        usable &= ~touching | (most - least <= _FEW_COUNTS * step)
    usable &= most / 2 - least / 2 < _WILD_RANGE * np.median((most / 2 - least / 2)[varying])
    top = np.nanmax(most)
    usable[most == top] &= (patches[most == top] == top).mean(axis=1) < _SATURATED
    return usable
