"""The spectrum of the noise: white, separable or round, as far as the flat patches support it."""

import math
from typing import NamedTuple

import numpy as np

from maol.noise.bands import radii, rings_by_detail, rings_by_radius
from maol.noise.correlated import correlations, sharpened
from maol.noise.error_bar import least_noise_share
from maol.noise.flat_spectra import FlatSpectra
from maol.noise.patches import Patches
from maol.noise.separable import LEAST_LOG_ERROR, fit_separable
from maol.noise.settings import Settings

# These are chosen by hand.
_ROUND_RISE = 1.8  # a round filter's noise rises by at most this in the lowest bands
_WHITE_FLOOR_RANGE = 1.4  # between the strong and the weak bands of a white floor
_DEEPEST_WHITE_FLOOR = 60.0  # below the near ring; a deeper floor is the stop band of a filter

# Derived: the standard error of a correlation is about this over √(patches · bands). Fitting the
# detail too doubles the √2 of a plain mean.
_CORRELATION_ERROR = 3.0


class Spectrum(NamedTuple):
    """What is known of the noise's spectrum."""

    power: np.ndarray  # in each band, with a mean of 1; a white axis has length 1
    detail: float  # the share of detail that the fit found in the far ring

    @classmethod
    def white(cls, order: int) -> "Spectrum":
        """Return that of white noise in an image with so many axes."""
        return cls(np.ones((1,) * order), 0.0)

    @property
    def is_white(self) -> bool:
        """Whether no axis is correlated."""
        return self.power.size == 1


def fit_spectrum(
    patches: Patches, flat: FlatSpectra, settings: Settings, *, level_is_known: bool
) -> Spectrum:
    """Return the spectrum of the noise under the image's detail.

    Args:
        patches: The patches.
        flat: The spectra of the flatter ones.
        settings: The constants.
        level_is_known: Whether `flat` was divided by a fitted level. If not, a contrast between
            patches may be that of their levels. The spectrum then only serves to fit those, and no
            detail is held against it.
    """
    sides = patches.grid.sides
    if np.count_nonzero(np.greater(sides, 1)) < 2:  # along one axis, any signal is separable
        return Spectrum.white(len(sides))

    separable = fit_separable(flat.flattest, flat.count, sides, has_detail=True)
    power = separable.power
    detail = separable.detail + settings.caution * separable.detail_error
    if _is_round(flat, power, sides, settings):
        measured = _measured(flat, sides)
        middle = rings_by_detail(patches, measured.reshape(sides), settings).middle
        most_contrast = flat.contrast(middle) + flat.contrast_error(middle)
        if not level_is_known or most_contrast < settings.least_contrast:
            power = measured
            detail = 0.0
    power = power.reshape(sides)

    most_detail = 0.0
    if level_is_known:
        doubt = flat.doubt(rings_by_detail(patches, power, settings), settings)
        most_detail = 1 - least_noise_share(detail, settings.doubt_of_correlation * doubt, settings)
    power = _without_weak_axes(power, flat.count, most_detail, settings)
    if power.size == 1:
        return Spectrum.white(len(sides))
    return Spectrum(power, detail)


def fit_pure_spectrum(patches: Patches, flat: FlatSpectra, settings: Settings) -> Spectrum:
    """Return the spectrum of patches that hold noise alone: separable, unless that misfits."""
    sides = patches.grid.sides
    power = fit_separable(flat.flattest, flat.count, sides, has_detail=False).power
    misfit = np.mean(np.log(flat.flattest / power)[1:] ** 2)
    chance = 2 / flat.count + LEAST_LOG_ERROR**2
    if misfit > settings.significance**2 * chance:
        power = flat.flattest.copy()
        power[0] = power[rings_by_radius(sides).core].mean()
    return Spectrum(_without_weak_axes(power.reshape(sides), flat.count, 0, settings), 0.0)


def _is_round(
    flat: FlatSpectra, separable: np.ndarray, sides: tuple[int, ...], settings: Settings
) -> bool:
    """Whether the inner rings hold noise that went through a round filter.

    Such a filter, as in CT, in many MRI protocols and in colour cameras, is no product over the
    axes. The separable fit then finds only its stop band, far below the inner rings. A smooth
    texture looks the same, unless it stands on a floor of white noise.
    """
    rings = rings_by_radius(sides)
    excess = np.mean((flat.flattest / separable)[rings.near | rings.middle])
    if excess < settings.least_round_excess:
        return False
    weak, strong = np.quantile(flat.flattest[rings.far], [0.2, 0.8])
    floor_is_white = strong < _WHITE_FLOOR_RANGE * weak
    floor_is_shallow = flat.flattest[rings.near].mean() < _DEEPEST_WHITE_FLOOR * strong
    return not (floor_is_white and floor_is_shallow and settings.white_floor_is_noise)


def _measured(flat: FlatSpectra, sides: tuple[int, ...]) -> np.ndarray:
    """Return the flattest patches' own spectrum, levelled off at the origin, where detail rules."""
    radius = radii(sides)
    lowest = radius < 2 / max(sides)  # the mean, and the bands next to it
    around = ~lowest & (radius <= 2 * radius[~lowest].min())
    power = flat.flattest.copy()
    power[0] = power[1:][lowest[1:]].mean()
    power[lowest] = np.minimum(power[lowest], _ROUND_RISE * power[around].mean())
    return power


def _without_weak_axes(
    power: np.ndarray, count: float, most_detail: float, settings: Settings
) -> np.ndarray:
    """Make white each axis whose correlation is slight, or could be due to chance or to detail."""
    by_chance = settings.significance * _CORRELATION_ERROR / math.sqrt(count * power.size)
    least = math.hypot(settings.least_correlation, by_chance, most_detail)
    weak = np.flatnonzero(np.abs(correlations(sharpened(power))) < least)
    return power.mean(axis=tuple(weak.tolist()), keepdims=True) / power.mean()
