"""Finding a separable spectrum of noise under anatomy.

Anatomy is strong near the origin of the spectrum and weak far from it. If the noise's spectrum is
a product over the axes, the low frequencies of one axis can be read where the others are high.
"""

import math
from functools import reduce

import numpy as np
import scipy.fft

from maol.noise.base import FREQUENCIES
from maol.noise.correlated import correlations
from maol.noise.evidence import Evidence
from maol.noise.settings import Settings
from maol.tensor import mode_products

_WHITE_RANGE = 1.4  # the range of bands that form a white floor
_SPECTRUM_ROUNDS = 8
_SHARPENING_STEPS = 6


def separable_spectrum(
    evidence: Evidence, settings: Settings, eligible: np.ndarray, variances: np.ndarray | float = 1
) -> np.ndarray:
    """Return the noise's power in the patches' bands, with a mean of 1.

    Of the `eligible` patches, those count that are flattest against their noise's `variances`. An
    axis whose correlation the evidence does not support is white, and has length 1.
    """
    sides, radius = evidence.grid.sides, evidence.radius
    if sum(side > 1 for side in sides) < 2:  # along one axis, signal looks like correlated noise
        return np.ones([1] * len(sides))
    near = radius < settings.near
    detail = evidence.energies @ near.astype(np.float32) / variances
    flat = evidence.energies[
        eligible & (detail <= np.quantile(detail[eligible], settings.flattest))
    ]
    own = flat @ (~near).astype(np.float32) + 1e-30
    seen = np.log(1 / np.maximum(own, np.median(own)) @ flat / len(flat) + 1e-12)
    count = len(flat) / math.sqrt(evidence.overlap)  # of independent patches, roughly

    design = np.hstack(
        [np.eye(n)[index.ravel()] for n, index in zip(sides, np.indices(sides), strict=True)]
    )
    trust = weights = np.where(near, 0, radius**settings.farther)
    for _ in range(
        _SPECTRUM_ROUNDS
    ):  # a band above the fit holds anatomy, and counts less next time
        normal = design.T @ (weights[:, None] * design) + 1e-9 * np.eye(design.shape[1])
        terms = np.linalg.solve(normal, design.T @ (weights * seen))
        excess = np.maximum(seen - design @ terms, 0)
        weights = trust / (1 + excess**2 / (settings.excess**2 + 8 / count))
    spectra = [np.exp(part) for part in np.split(terms, np.cumsum(sides)[:-1])]
    return _simplified(reduce(np.multiply.outer, spectra), count, settings)


def measured_spectrum(
    evidence: Evidence, settings: Settings, fitted: np.ndarray, pure: bool
) -> np.ndarray | None:
    """Return the power in each band of the flatter patches, if that serves better than `fitted`.

    A round filter, as in CT, in many MRI protocols and in colour cameras, leaves a spectrum that
    is no product: its far bands say nothing of the others. It shows as middle bands far above the
    fit that level off towards the origin, where anatomy would go on rising. A texture would favour
    some directions or frequencies, or stand on a floor of white noise. Patches of `pure`
    noise need no such sign.
    """
    sides, radius = evidence.grid.sides, evidence.radius
    if len(sides) < 2 and not pure:
        return None
    odd = np.indices(sides).sum(axis=0).ravel() % 2 == 1
    energies = evidence.energies
    seen = np.zeros(len(radius))
    for half in (odd, ~odd):  # each half is read where the other is flat, which leaves it unbiased
        detail = energies @ (~half & (radius < settings.near)).astype(np.float32)
        flat = energies[
            detail <= np.quantile(detail, 2 * settings.flatter if pure else settings.flatter)
        ]
        seen[half] = np.minimum(flat, 30 * flat.mean(axis=0)).mean(axis=0)[half]
    lowest = radius < max(0.5 * settings.near, 1.2 * radius[radius > 0].min())
    ring = ~lowest & (radius <= max(settings.near, radius[~lowest].min()))
    level = seen[ring].mean() + 1e-30
    seen[0] = seen[1:][lowest[1:]].mean()
    if not pure:
        gains, outer = seen / np.broadcast_to(fitted, sides).ravel(), radius > np.median(radius)
        unexplained, rise = gains[ring].mean() / (np.median(gains[outer]) + 1e-30), seen[0] / level
        low, high = np.quantile(seen[outer], [0.2, 0.8])
        filtered = (
            unexplained > max(settings.least_unexplained, rise**2)
            and rise < settings.most_rise
            and seen[lowest | ring].min() > settings.least_evenness * seen[ring].max()
            and (high > _WHITE_RANGE * low or level > settings.least_over_floor * high)
        )
        if not filtered:
            return None
        seen[lowest] = np.minimum(seen[lowest], settings.bump * level)
    count = len(flat) / math.sqrt(evidence.overlap)
    return _simplified(seen.reshape(sides) + 1e-6 * level, count, settings)


def _simplified(power: np.ndarray, count: float, settings: Settings) -> np.ndarray:
    """Scale to a mean of 1, and make white the axes along which these patches show too little."""
    least = math.hypot(settings.least_correlation, 6 / math.sqrt(count * power.size))
    weak = np.abs(correlations(sharpened(power))) < least
    return power.mean(axis=tuple(np.flatnonzero(weak).tolist()), keepdims=True) / power.mean()


def without_ripples(power: np.ndarray, evidence: Evidence, settings: Settings) -> np.ndarray:
    """Shrink the terms of the log spectrum that chance could give; they would ring at edges."""
    count = settings.flattest * len(evidence.means) / math.sqrt(evidence.overlap)
    repeats = evidence.radius.size / power.size  # each band stands for so many
    ripples = scipy.fft.dctn(np.log(power), norm="ortho")
    ripples *= np.maximum(1 - settings.least_ripple / (count * repeats * ripples**2 + 1e-30), 0)
    return np.exp(scipy.fft.idctn(ripples, norm="ortho"))


def sharpened(bands: np.ndarray) -> np.ndarray:
    """The spectrum at `FREQUENCIES` that a small patch would see as these bands.

    Each band of a patch takes in its neighbours. Richardson and Lucy's iteration undoes that.
    """
    responses = [_response(side) for side in bands.shape]
    back = [response.T / response.sum(axis=0)[:, None] for response in responses]
    power = np.ones([len(matrix) for matrix in back])
    for _ in range(_SHARPENING_STEPS):
        power *= mode_products(bands / mode_products(power, responses), back)
    return power / power.mean()


def _response(side: int) -> np.ndarray:
    """How much of each frequency lands in each band of a patch."""
    if side == 1:
        return np.ones((1, 1))
    waves = np.exp(2j * np.pi * np.outer(np.arange(side), FREQUENCIES))
    response = abs(scipy.fft.dct(waves, axis=0, norm="ortho")) ** 2
    return response / response.sum(axis=1, keepdims=True)
