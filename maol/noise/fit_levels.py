"""Finding how the level of the noise depends on brightness and on position."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.optimize import nnls

from maol.noise import rician
from maol.noise.evidence import Evidence
from maol.noise.sample import dct_basis
from maol.noise.settings import Settings

_LEVEL_ROUNDS = 5
_KNOTS = np.array([0, 0.03, 0.1, 0.3, 1, 2])  # where the curve may bend, in ranges of brightness
_PASSED = 0.05  # of the spectrum's peak; weaker bands may hold rounding errors alone
_OUTLIER = 3.0  # standard deviations above the fit, at which a patch has half its weight
_PRIOR = 0.05  # of the mean weight: the pull of a wider window's value on a map
_RAYLEIGH_MEAN = math.sqrt(math.pi / 2)
_TINY = 1e-30


class Levels(NamedTuple):
    """A variance for each patch, in the evidence's units, and the parts that it is made of."""

    variances: np.ndarray
    weights: np.ndarray  # how much each patch told
    curve: tuple[np.ndarray, np.ndarray] | None  # brightnesses, and the variance at each
    logarithms: np.ndarray | None  # on the grid: of the variance, or of a factor beside the curve


class LevelFit:
    """Fits of the patches' variance, in which a patch counts less the more detail it holds.

    Args:
        evidence: The patches.
        power: The noise's power in each band, with a mean of 1.
        settings: The constants.
        magnitudes: Whether the noise is Rician, and so weaker than σ where it is dark.

    Attributes:
        shown: The variance that each patch shows in its far bands.
        scatter: The relative variance that chance gives to `shown`.
        likeness: From 0 to 1, how much each patch looks like noise, whatever its level.
    """

    def __init__(
        self, evidence: Evidence, power: np.ndarray, settings: Settings, magnitudes: bool
    ) -> None:
        self.evidence, self.settings, self.magnitudes = evidence, settings, magnitudes
        self.power = power = np.broadcast_to(power, evidence.grid.sides).ravel()
        radius = evidence.radius
        passed = (power >= min(_PASSED * power.max(), np.quantile(power, 0.8))) & (radius > 0)
        lowest, half = np.quantile(radius[passed], [0.05, 0.5])
        self.far, middle = passed & (radius > half), passed & (lowest <= radius) & (radius <= half)
        self.shown, detail = (
            (evidence.energies @ (bands / power / bands.sum()).astype(np.float32)).astype(float)
            for bands in (self.far, middle)
        )
        self.scatter = 2 / self.far.sum()
        self.means = evidence.means / evidence.unit

        # Two signs of anatomy in the far bands. Detail in the middle ones leaks into them, and
        # edges are sparse there, where noise has a mean magnitude of √(2/π) of its level.
        chance = math.sqrt(self.scatter + 2 / middle.sum())
        falling = np.maximum(radius, lowest) ** -settings.falloff
        leak = falling[self.far].mean() / falling[middle].mean()
        self._leaked = leak / (1 - leak) * np.maximum(detail - (1 + chance) * self.shown, 0)
        back = (dct_basis(evidence.grid.sides) / np.sqrt(power)).T[self.far].astype(np.float32)
        back /= np.sqrt((back**2 * power[self.far, None]).sum(axis=0)) + _TINY
        finest = abs((evidence.coefficients[:, self.far] @ back).real)
        normal = np.pi / 2 * finest.mean(axis=1) ** 2 / (np.mean(finest**2, axis=1) + _TINY)
        self._sparse = 3 * np.maximum(1 - normal - 0.4 * math.sqrt(self.scatter), 0) * self.shown
        anatomy = np.maximum(self._leaked, self._sparse) / (self.shown + _TINY)
        self.likeness = 1 / (1 + settings.caution * anatomy**2 / self.scatter)

    def best(self, by_brightness: bool, in_space: bool) -> Levels:
        """Return the simplest fit that leaves no dependence of the allowed kinds."""
        bright, spatial = self.settings.least_range, self.settings.least_spatial_range
        curved = self.fit(True, False) if by_brightness else None
        if curved is None or not _varies(curved.variances, curved, bright):
            mapped = self.fit(False, True) if in_space else None
            varies = mapped and _varies(mapped.variances, mapped, spatial)
            return mapped if mapped and varies else self.fit(False, False)
        if not in_space:
            return curved
        both = self.fit(True, True, curved)
        if not _varies(np.asarray(self._at_patches(both.logarithms)), both, spatial):
            return curved
        mapped = self.fit(False, True)  # a map alone may do, if brightness and place go together
        rest = self.fit(True, True, mapped)
        needed = _varies(rest.variances / self._at_patches(rest.logarithms), rest, bright)
        return both if needed else mapped

    def fit(self, by_brightness: bool, in_space: bool, start: Levels | None = None) -> Levels:
        """Fit one kind of model by reweighted least squares. A curve rises, and is concave."""
        low, high = np.quantile(self.means, [0, 0.999])
        knots = low + (high - low) * _KNOTS

        def basis_at(means: np.ndarray) -> np.ndarray:
            hinges = [np.minimum(means, knot) - low for knot in (*knots[1:-2], math.inf)]
            return np.stack([np.ones(len(means)), *(hinges if by_brightness else [])], axis=1)

        basis, logarithms = basis_at(self.means), start.logarithms if start else None
        floor = np.quantile(self.shown, 0.2) + _TINY
        variances = np.maximum(self.shown, floor) if start is None else start.variances
        variances = variances / (2 - _RAYLEIGH_MEAN**2) if self.magnitudes else variances
        for turn in range(_LEVEL_ROUNDS):
            noise, weights = self._weighed(variances, in_space)
            # Errors are relative to the fit. At first there is none, and low values must not rule.
            scale = np.sqrt(weights / variances / (variances if turn or start else floor))
            columns = basis * (self._at_patches(logarithms) * scale)[:, None]
            sizes = np.linalg.norm(columns, axis=0) + _TINY
            terms = nnls(columns / sizes, noise * scale, maxiter=200)[0] / sizes
            terms[0] = max(terms[0], 1e-4 * np.mean(basis @ terms) + _TINY)
            if in_space:
                logarithms = self._smoothed(noise / (basis @ terms), weights)
            variances = basis @ terms * self._at_patches(logarithms)
        if by_brightness:
            return Levels(variances, weights, (knots, basis_at(knots) @ terms), logarithms)
        logarithms = None if logarithms is None else logarithms + math.log(terms[0])
        return Levels(variances, weights, None, logarithms)

    def for_camera(self, gain: float, offset: float) -> Levels:
        """Fit the read noise r in v = gain · (mean − offset) + r²."""
        gain, offset = gain / self.evidence.unit, offset / self.evidence.unit
        shot = gain * np.maximum(self.means - offset, 0)
        read = np.quantile(self.shown, 0.2) + _TINY
        for _ in range(_LEVEL_ROUNDS):
            noise, weights = self._weighed(shot + read, False)
            read = np.average(noise - shot, weights=weights / (shot + read) ** 2 + _TINY)
            read = max(read, 1e-3 * gain**2)
        knots = offset + np.array([-read / gain, max(self.means.max() - offset, 100 * gain)])
        return Levels(shot + read, weights, (knots, gain * (knots - knots[0])), None)

    def share(self, variances: np.ndarray) -> np.ndarray | float:
        """The share of σ² that each patch shows, which is under 1 in dark magnitudes."""
        if not self.magnitudes:
            return 1.0
        return rician.variance_at(np.maximum(self.means / np.sqrt(variances), _RAYLEIGH_MEAN))

    def _weighed(self, variances: np.ndarray, in_space: bool) -> tuple[np.ndarray, np.ndarray]:
        """Each patch's estimate of the variance, and its weight, given the current fit.

        Sparse detail counts against a patch only for a map, as a few photons are sparse too.
        """
        anatomy = np.maximum(self._leaked, self._sparse) if in_space else self._leaked
        share = self.share(variances)
        noise = np.maximum(self.shown - anatomy, self.shown / 4) / share
        if self.magnitudes:  # no mean lies below that of pure noise
            noise = np.minimum(noise, (self.means / _RAYLEIGH_MEAN) ** 2)
        doubt = self.scatter + self.settings.caution * (anatomy / (share * variances)) ** 2
        above = np.maximum(noise / variances - 1, 0) ** 2 / (_OUTLIER**2 * doubt)
        return noise, share**2 * self.scatter / doubt / (1 + above**2)

    def _at_patches(self, logarithms: np.ndarray | None) -> np.ndarray | float:
        return 1.0 if logarithms is None else np.exp(logarithms.ravel()[self.evidence.places])

    def _smoothed(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The logarithm of a weighted local mean on the grid, wider where data are few."""
        grid = self.evidence.grid
        steps = np.array([np.diff(at).mean() if len(at) > 1 else math.inf for at in grid.starts])
        spans = np.array([np.ptp(at) + n for at, n in zip(grid.starts, grid.sides, strict=True)])
        voxels = self.settings.window * len(self.far) / 2 / self.far.sum()
        widths = np.maximum(_window_width(spans, voxels) / steps, 0.7)

        def local(sums: np.ndarray, times: float) -> np.ndarray:
            sums = np.bincount(self.evidence.places, sums, math.prod(grid.shape))
            wide = np.minimum(times * widths, grid.shape)
            return ndimage.gaussian_filter(sums.reshape(grid.shape), wide, truncate=3) + prior

        result = np.full(grid.shape, math.log(np.average(values, weights=weights) + _TINY))
        prior = _PRIOR * weights.sum() / math.prod(grid.shape)
        for times in (4, 2, 1, 1):  # the last pass restores what smoothing took from the peaks
            ratios = values / self._at_patches(result)
            result += np.log(local(weights * ratios, times) / local(weights, times))
        return result


def _varies(variances: np.ndarray, levels: Levels, least_range: float) -> bool:
    """Whether a level varies enough, among the patches that show it, to be worth a model."""
    weights = (levels.weights / levels.weights.max()) ** 2
    low, high = np.quantile(variances, [0.03, 0.97], weights=weights, method="inverted_cdf")
    return bool(high > least_range**2 * low)


def _window_width(spans: np.ndarray, voxels: float) -> float:
    """The width of a Gaussian that covers so many voxels of an image, which may be thin."""
    spans = np.sort(spans)
    for thin, span in enumerate(spans):
        if (side := (voxels / spans[:thin].prod()) ** (1 / (len(spans) - thin))) <= span:
            break
    return float(side / (2 * math.sqrt(math.pi)))
