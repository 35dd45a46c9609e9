"""Fitting how the variance of the noise changes smoothly in space."""

import math

import numpy as np

from maol.noise.readings import ENERGIES, SQUARED_WEIGHTS, Readings, RingEnergies
from maol.noise.sample import Grid
from maol.tensor import mode_products

# The far-ring coefficients in a window. Derived: so many give the level to about 2%.
_WINDOW_VALUES = 1000
# The windows of each pass, in those widths. The last pass restores what smoothing took from peaks.
_WINDOW_WIDTHS = (2, 1, 1)
_WINDOW_REACH = 3  # in widths; a window with no patch that near has no reading
_BLEND_WIDTH = 0.6  # in the windows' spacing; the least that leaves no ripple between them
_MAP_RANGE = (0.03, 0.97)  # the quantiles between which a map's range is measured


def fit_map(rings: RingEnergies, assumed: np.ndarray, expected: np.ndarray) -> np.ndarray | None:
    """Return the log variance at each point of the patches' grid; None if one level will do.

    The map starts level. Each pass reads Gaussian windows, and moves the map to the nearest end of
    their error bars, less what chance could give. So where detail hides the noise, the level of
    the surroundings stays. The arguments are those of `rings.sums`.
    """
    patches = rings.patches
    counted = rings.counted
    sums = np.zeros((math.prod(patches.grid.shape), 3, 3))
    np.add.at(sums, patches.places[counted], rings.sums(assumed, expected)[counted])
    sums = sums.reshape(*patches.grid.shape, 3, 3)
    width = _window_width(patches.grid.spans, _WINDOW_VALUES / rings.far_share)

    logarithms = np.zeros(patches.grid.shape)
    for number, times in enumerate(_WINDOW_WIDTHS):
        windows, blends = _windows(patches.grid, times * width)
        readings = rings.read(_window_sums(sums, logarithms, windows))
        simpler = readings.typical() if number == 0 else 1.0
        changes = _significant_changes(simpler, readings, rings.settings.significance)
        logarithms += math.log(simpler) + mode_products(changes, blends)

    low, high = np.quantile(logarithms.ravel()[patches.places[counted]], _MAP_RANGE)
    if math.exp(high - low) > rings.settings.least_range**2:
        return logarithms
    return None


def _window_sums(sums: np.ndarray, logarithms: np.ndarray, windows: list[np.ndarray]) -> np.ndarray:
    """Add up the patches in each window, with their energies as multiples of the map so far."""
    squared_windows = [window**2 for window in windows]
    rows = []
    for row in range(sums.shape[-2]):
        terms = sums[..., row, :]
        if row == ENERGIES:
            terms = terms / np.exp(logarithms)[..., None]
        kernels = squared_windows if row == SQUARED_WEIGHTS else windows
        rings = [mode_products(ring, kernels) for ring in np.moveaxis(terms, -1, 0)]
        rows.append(np.stack(rings, axis=-1))
    return np.stack(rows, axis=-2)


def _significant_changes(simpler: float, readings: Readings, significance: float) -> np.ndarray:
    """Return each window's change of the log variance, shrunk by Breiman's non-negative garrote."""
    changes = np.log(readings.nearest(simpler) / simpler)
    by_chance = significance * readings.error
    beyond = abs(changes) > by_chance
    shrinkage = np.divide(by_chance, changes, out=np.ones_like(changes), where=beyond) ** 2
    return changes * (1 - shrinkage)


def _windows(grid: Grid, width: float) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return for each axis the matrices that lead from the patches to windows, and back."""
    windows = []
    blends = []
    for starts in grid.starts:
        step = np.ptp(starts) / max(len(starts) - 1, 1)
        own_width = max(width, step / 2)  # a sparse sample needs wider windows
        count = min(math.ceil(np.ptp(starts) / own_width) + 1, len(starts))
        centres = np.linspace(starts[0], starts[-1], count)
        distances = np.subtract.outer(centres, starts) / own_width
        windows.append(np.exp(-(distances**2) / 2) * (abs(distances) < _WINDOW_REACH))
        blend = np.exp(-((distances.T / _BLEND_WIDTH) ** 2) / 2)
        blends.append(blend / blend.sum(axis=1, keepdims=True))
    return windows, blends


def _window_width(spans: np.ndarray, voxels: float) -> float:
    """Return the width of a Gaussian that averages so many voxels of an image, which may be thin.

    A Gaussian of width s averages as many values as a box of side 2√π·s. An axis that is shorter
    than the box is covered whole, and the box grows along the others.
    """
    remaining = sorted(spans.tolist())
    side = voxels ** (1 / len(remaining))
    while len(remaining) > 1 and remaining[0] < side:
        voxels /= remaining.pop(0)
        side = voxels ** (1 / len(remaining))
    return side / (2 * math.sqrt(math.pi))
