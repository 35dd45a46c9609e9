"""The patches from which noise is estimated: which of them count, and their energy in each band.

A band is one coefficient of a patch's DCT. Every estimate of one image's noise starts here, and so
leaves out the same patches.
"""

import math
from dataclasses import dataclass

import numpy as np

from maol.noise.sample import Grid, dct_basis
from maol.noise.settings import SETTINGS, Settings
from maol.typing import BoolArray

FEWEST_VOXELS = 4  # in a patch; fewer leave no bands to compare

_FULLEST_SHARE = 0.25  # of the patches, which count however many voxels are missing; by hand
_FEW_COUNTS = 12  # steps between values; by hand. A patch within them may be constant by chance
_ENOUGH_UNCLIPPED = 200  # independent patches, with which clipped ones are not needed; by hand
_SPIKE_ENERGY = 0.25  # of a patch's, in one voxel. Derived: Gaussian noise rarely reaches that
_LARGEST_DEVIATION = 1e6  # in units; its square is still far from overflowing float32
_PATCHES_FOR_STEP = 200  # a budget of time


@dataclass(frozen=True)
class Patches:
    """The usable patches of a grid, with one entry or row for each.

    Attributes:
        grid: Where the patches lie.
        places: Each patch's index in the flattened grid.
        unit: A typical peak of a patch. Dividing by it keeps squares within range.
        least: The least value in any patch, in units.
        means: Each patch's brightness, in units.
        energies: Its squared DCT coefficients, in units; for complex data, those of one part.
            White noise of variance σ² gives each band a mean of σ², but for the first, which is 0.
        clipped: Whether its noise is squeezed against the image's least value, as in the dark
            background of a magnitude image. It then looks weaker and less correlated than it is.
        on_plateau: Whether it shares a value with a constant patch.
        is_complex: Whether the data are.
    """

    grid: Grid
    places: np.ndarray
    unit: float
    least: float
    means: np.ndarray
    energies: np.ndarray
    clipped: BoolArray
    on_plateau: BoolArray
    is_complex: bool

    def __len__(self) -> int:
        return len(self.places)

    @property
    def needed(self) -> BoolArray:
        """The unclipped patches; or all, if those are few.

        Scanners damp their background, so it tells little of the noise in the object.
        """
        unclipped = ~self.clipped
        if unclipped.sum() >= _ENOUGH_UNCLIPPED * self.grid.overlap:
            return unclipped
        return np.ones(len(self), bool)

    @property
    def has_brightness(self) -> bool:
        """Whether the noise could be seen to depend on brightness."""
        return not self.is_complex and bool(np.ptp(self.means) > 0)


def usable_patches(
    grid: Grid,
    rows: np.ndarray,
    brightness: np.ndarray | None = None,
    settings: Settings = SETTINGS,
) -> Patches | None:
    """Leave out the patches that would mislead, and transform the others; None if none is left.

    Args:
        grid: Where the patches lie.
        rows: What `grid.sample` returned. The rows of several images may follow each other.
        brightness: If `rows` hold noise alone, the rows of the image that it belongs to.
        settings: The constants.

    Raises:
        ValueError: If the image varies, but no patch holds enough voxels.
    """
    is_complex = bool(np.iscomplexobj(rows) and rows.imag.any())
    rows = rows.astype(complex) if is_complex else rows.real.astype(float)
    if _is_constant(rows):
        return None

    places = np.flatnonzero(_fullest(rows))
    beneath = None if brightness is None else brightness[places % len(brightness)]
    usable, on_plateau = _off_plateaus(rows[places], beneath)
    if not settings.without_plateaus:
        usable |= on_plateau
    places = places[usable]
    on_plateau = on_plateau[usable]
    if len(places) == 0:
        return None

    means, deviations = _centred(rows[places])
    peaks = abs(deviations).max(axis=1)
    unit = float(np.median(peaks))
    if unit == 0:
        return None
    energies = _band_energies(deviations, unit, grid.sides)
    total_energies = energies.sum(axis=1, dtype=float)

    # A spike, such as a cosmic ray, has a flat spectrum, and would pass for strong white noise.
    peaks = np.minimum(peaks / unit, _LARGEST_DEVIATION)
    is_spike = (peaks > settings.spike) & (peaks**2 > _SPIKE_ENERGY * total_energies)
    kept = ~is_spike & (peaks < _LARGEST_DEVIATION)

    seen = rows[places]
    if beneath is not None:
        seen = beneath[usable]
        seen = abs(seen) if np.iscomplexobj(seen) else seen.astype(float)
        kept &= ~np.isnan(seen).all(axis=1)
        means = np.nanmean(np.where(kept[:, None], seen, 0), axis=1)
    if not kept.any():
        return None
    means = means.real[kept] / unit
    least = np.nanmin(seen.real[kept]) / unit
    spreads = np.sqrt(total_energies[kept] / energies.shape[1])
    clipped = (means - least < settings.headroom * spreads) & (not is_complex)

    grid_places = places[kept] % math.prod(grid.shape)
    return Patches(
        grid, grid_places, unit, least, means, energies[kept], clipped, on_plateau[kept], is_complex
    )


def _is_constant(rows: np.ndarray) -> bool:
    """Whether there is at most one value besides NaN."""
    least = np.fmin.reduce(rows, axis=None)
    most = np.fmax.reduce(rows, axis=None)
    return bool(np.isnan(least) or least == most)


def _fullest(rows: np.ndarray) -> BoolArray:
    """Mark the whole patches; if there are few, the quarter with the fewest missing voxels."""
    counts = np.count_nonzero(~np.isnan(rows), axis=1)
    enough = counts[counts >= FEWEST_VOXELS]
    if len(enough) == 0:
        raise ValueError("noisy has too few neighbouring voxels to estimate its noise; pass sigma=")
    return counts >= np.quantile(enough, 1 - _FULLEST_SHARE)


def _off_plateaus(rows: np.ndarray, brightness: np.ndarray | None) -> tuple[BoolArray, BoolArray]:
    """Mark the patches that hold noise in every voxel, and those that touch a plateau.

    A plateau is the value of a constant patch, as in padding or a stripped background; or the
    greatest value, if it repeats, as it does where a detector saturates. A patch that holds such a
    value lies partly on the plateau. But among a few photons, equal values are noise too.

    If the rows hold noise alone, a plateau's value is an ordinary one as well: two repeats in whole
    numbers often agree. So a voxel must also have a plateau's `brightness` to lie on it.
    """
    least = np.fmin.reduce(rows, axis=1)
    most = np.fmax.reduce(rows, axis=1)
    varying = least != most
    plateaus = np.unique(least[~varying])
    greatest = most.max()
    if np.count_nonzero(rows[most == greatest] == greatest, axis=1).max() > 1:
        plateaus = np.append(plateaus, greatest)
    if len(plateaus) == 0 or not varying.any():
        return varying, ~varying

    plateau_voxels = np.isin(rows, plateaus)
    if brightness is not None and not varying.all():
        plateau_voxels &= np.isin(brightness, brightness[~varying])
    on_plateau = np.count_nonzero(plateau_voxels, axis=1) > 0
    some_rows = rows[varying][:: 1 + len(rows) // _PATCHES_FOR_STEP]
    step = np.nanmin(abs(np.diff(np.unique(some_rows))))
    few_counts = abs(most - least) <= _FEW_COUNTS * step
    return varying & (few_counts | ~on_plateau), on_plateau


def _centred(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's mean, and its deviations from that.

    Those of missing voxels are 0, and the others are scaled up for the noise that they lack.
    """
    missing = np.isnan(rows)
    if not missing.any():
        means = rows.mean(axis=1)
        return means, rows - means[:, None]

    means = np.nanmean(rows, axis=1)
    deviations = np.where(missing, 0, rows - means[:, None])
    size = rows.shape[1]
    counts = size - missing.sum(axis=1, keepdims=True)
    return means, deviations * np.sqrt((size - 1) / (counts - 1))


def _band_energies(deviations: np.ndarray, unit: float, sides: tuple[int, ...]) -> np.ndarray:
    parts = [deviations.real, deviations.imag] if np.iscomplexobj(deviations) else [deviations]
    basis = dct_basis(sides)
    limit = _LARGEST_DEVIATION * unit
    energies = np.zeros(deviations.shape, np.float32)
    for part in parts:
        scaled = (part.clip(-limit, limit) / unit).astype(np.float32)
        energies += (scaled @ basis) ** 2
    return energies / len(parts)
