"""From the evidence of patches to the simplest noise model that it supports."""

import math
from typing import NamedTuple

import numpy as np

from maol.noise.base import NoiseModel
from maol.noise.chain import NoiseChain
from maol.noise.correlated import Correlated
from maol.noise.evidence import Evidence
from maol.noise.fit_levels import LevelFit, Levels
from maol.noise.fit_spectrum import (
    measured_spectrum,
    separable_spectrum,
    sharpened,
    without_ripples,
)
from maol.noise.photons import Photons
from maol.noise.rician import Rician, white_noise
from maol.noise.settings import Settings
from maol.noise.support import supported_variance, supports_spectrum
from maol.noise.uneven import Uneven

_FEWEST_FITTED_PATCHES, _FEWEST_BANDS = 60, 36
_DOUBT = (
    "noise and fine detail cannot be told apart here: only the weakest, white part of the noise is "
    "removed, so that the detail stays. To remove more, give sigma, or estimate the noise from a "
    "repeat or a noise-only scan"
)


class Knowledge(NamedTuple):
    """What is known before the estimate."""

    magnitudes: bool  # whether the noise is Rician
    pure: bool  # whether the patches hold noise alone
    shape: tuple[int, ...] | None  # of the image; None if the level must not vary in space
    camera: tuple[float, float] | None  # the gain and the offset of a photon counter


def best_model(
    evidence: Evidence, white: NoiseModel, known: Knowledge, settings: Settings
) -> NoiseModel:
    """Return the model that the evidence supports; `white` if it supports no other."""
    if (
        len(evidence.means) < _FEWEST_FITTED_PATCHES
        or math.prod(evidence.grid.sides) < _FEWEST_BANDS
    ):
        return white if known.camera is None else Photons.of_camera(*known.camera)
    bright = not np.iscomplexobj(evidence.coefficients) and np.ptp(evidence.means) > 0
    eligible = _above_floor(evidence) if bright else np.ones(len(evidence.means), bool)

    def fitted(power: np.ndarray) -> tuple[LevelFit, Levels]:
        fit = LevelFit(evidence, power, settings, known.magnitudes and bright)
        if known.camera:
            return fit, fit.for_camera(*known.camera)
        return fit, fit.best(bright and not known.magnitudes, bool(known.shape))

    power = separable_spectrum(evidence, settings, eligible)
    measured = measured_spectrum(evidence, settings, power, known.pure)
    fit, levels = fitted(power := power if measured is None else measured)
    if measured is None and np.ptp(levels.variances):  # which patches are flat depends on the level
        earlier, power = power, separable_spectrum(evidence, settings, eligible, levels.variances)
        fit, levels = (fit, levels) if earlier.size == power.size == 1 else fitted(power)
    claimed = evidence.unit * math.sqrt(np.median(levels.variances[eligible]))
    if not (known.pure or power.size == 1 or supports_spectrum(fit, levels, eligible)):
        fit, levels = fitted(power := np.ones([1] * power.ndim))

    power = without_ripples(power, evidence, settings)
    if known.pure or known.camera:
        return _assembled(evidence, levels, math.inf, power, known)
    if np.ptp(levels.variances):
        if most := supported_variance(fit, levels, eligible):
            return _assembled(evidence, levels, most, power, known)
    elif power.size > 1:  # a dark background must not hold the level below the white estimate
        least = (white.sigma / evidence.unit) ** 2 / np.median(fit.power[fit.far])
        levels = levels._replace(variances=np.maximum(levels.variances, least))
        return _assembled(evidence, levels, math.inf, power, known)
    if not claimed > settings.least_spatial_range * white.sigma > 0:
        return white
    white = white_noise(settings.in_doubt * white.sigma, known.magnitudes)
    return NoiseChain((white,), str(white), (_DOUBT,))


def _above_floor(evidence: Evidence) -> np.ndarray:
    """The patches whose noise is not squeezed against the least value, if there are enough."""
    spread = np.sqrt(evidence.energies.mean(axis=1, dtype=float)) * evidence.unit
    above = evidence.means - evidence.least > 2.5 * spread
    return above if above.sum() >= max(_FEWEST_FITTED_PATCHES, 0.15 * len(above)) else above | True


def _assembled(
    evidence: Evidence, levels: Levels, most: float, power: np.ndarray, known: Knowledge
) -> NoiseModel:
    """Build the steps, each in the units that the one before leaves; no variance exceeds `most`."""
    unit, steps = evidence.unit, list[NoiseModel]()
    typical = level = unit * math.sqrt(min(np.median(levels.variances), most))
    shifted = not (known.magnitudes or np.iscomplexobj(evidence.coefficients))
    offset = float(np.median(evidence.means)) if shifted else 0.0
    if levels.curve is not None:
        means, variances = levels.curve
        finer = np.union1d(means, np.interp([most], variances, means))
        variances = np.minimum(np.interp(finer, means, variances), most)
        steps.append(Photons(unit * finer, unit**2 * variances))
        most = most / np.median(np.interp(evidence.means / unit, finer, variances))
        level, unit, offset = 1.0, 1.0, float(steps[0].whiten(np.array([offset]))[0])
    if levels.logarithms is not None and known.shape:
        logarithms = np.minimum(levels.logarithms, math.log(most)) / 2 + math.log(unit)
        steps.append(Uneven(logarithms, evidence.grid.centres, known.shape, offset))
        level = 1.0
    filters = [Correlated(sharpened(power), level)] * (power.size > 1)
    white = white_noise(typical, known.magnitudes)
    if not (steps or filters):
        return white
    text = f"{white}; the noise {', '.join(map(str, [*steps, *filters]))}"
    return NoiseChain((*steps, *[Rician(level)] * known.magnitudes, *filters), text, level=typical)
