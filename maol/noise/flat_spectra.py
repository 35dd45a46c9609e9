"""The mean spectrum of an image's flattest patches, and that of the next flattest."""

import math
from dataclasses import dataclass

import numpy as np

from maol.noise.bands import Rings, halves, in_each_band, rings_by_detail
from maol.noise.patches import Patches
from maol.noise.settings import Settings
from maol.typing import BoolArray

# These are chosen by hand.
_NEXT_FLATTEST = 1.4  # times as many patches as the flattest
_CLIPPED_HANDICAP = 4.0  # a clipped patch ranks as if it held this many times its detail

_LEAST_ENERGY = 1e-9  # of the strongest band; below it, float32 holds rounding errors alone


@dataclass(frozen=True)
class FlatSpectra:
    """The mean energy in each band of two groups of patches, each patch divided by its level.

    Attributes:
        flattest: That of the patches with the least detail.
        busier: That of the next ones.
        count: How many independent patches the flattest are worth.
    """

    flattest: np.ndarray
    busier: np.ndarray
    count: float

    def contrast(self, ring: BoolArray) -> float:
        """Return by what share the busier patches exceed the flattest in a ring."""
        both = self.flattest + self.busier  # so that each band counts alike
        ratio = np.sum((self.busier / both)[ring]) / np.sum((self.flattest / both)[ring])
        return float(max(ratio - 1, 0))

    def contrast_error(self, ring: BoolArray) -> float:
        """Return the standard error of `contrast`. A squared normal value has the variance 2."""
        return math.sqrt(2 * 2 / (self.count * ring.sum()))

    def doubt(self, rings: Rings, settings: Settings) -> float:
        """Return how far the patches leave open that the far ring is detail, from 0 to 1.

        Detail varies from patch to patch, and noise does not. If the busier patches are far busier
        in the inner rings and yet no stronger in the far one, that ring is noise. If they are
        stronger in all rings alike, or in none, as in an even texture, nothing has been shown.
        """
        if not settings.contrast_lifts_doubt:
            return 1.0
        inner = max(self.contrast(rings.core), self.contrast(rings.near))
        far = self.contrast(rings.far) + self.contrast_error(rings.far)
        return min((far + settings.least_contrast) / (inner + settings.least_contrast), 1)

    def varying_share(self, rings: Rings, settings: Settings) -> float:
        """Return the share of the far ring that varies between patches, and so is detail.

        The inner rings are mostly detail, so their contrast c is that of detail. A far ring with
        the share a of detail has the contrast a·c. A small one may come from errors of the level.
        """
        far = self.contrast(rings.far)
        beyond_errors = far - settings.least_contrast
        if beyond_errors <= 0:
            return 0.0
        of_detail = max(self.contrast(rings.core | rings.near), far)
        return min(far / of_detail, beyond_errors)


def read_flat_spectra(
    patches: Patches, variances: np.ndarray, spectrum: np.ndarray, settings: Settings
) -> FlatSpectra:
    """Rank the patches by their detail in one half of the bands, and read them in the other.

    Args:
        patches: The patches.
        variances: What is known so far of the noise's variance in each, up to one factor.
        spectrum: What is known so far of its spectrum.
        settings: The constants.
    """
    sides = patches.grid.sides
    energies = patches.energies / variances[:, None].astype(np.float32)
    rings = rings_by_detail(patches, spectrum, settings)
    inner = (rings.core | rings.near | rings.middle) / in_each_band(spectrum, sides)
    handicap = np.where(patches.clipped, _CLIPPED_HANDICAP, 1)
    handicap = np.where(patches.needed, handicap, np.inf)

    first_count = math.ceil(settings.flattest * patches.needed.sum())
    second_count = math.ceil(_NEXT_FLATTEST * first_count)
    spectra = np.zeros((2, energies.shape[1]))
    for half in halves(sides):
        detail = energies @ (inner * ~half).astype(np.float32)
        detail = handicap * (detail + np.finfo(np.float32).tiny)
        ranking = np.argsort(detail, kind="stable")
        flattest = ranking[:first_count]
        busier = ranking[: first_count + second_count][-second_count:]
        spectra[0, half] = energies[flattest].mean(axis=0, dtype=float)[half]
        spectra[1, half] = energies[busier].mean(axis=0, dtype=float)[half]

    spectra += _LEAST_ENERGY * spectra.max() + np.finfo(np.float32).tiny
    count = max(first_count / patches.grid.overlap, 1)
    return FlatSpectra(spectra[0], spectra[1], count)
