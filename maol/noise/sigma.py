"""The noise level, measured in the flattest patches of an image."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from maol.layout import as_image, filtered_axes
from maol.lazy import Pending, call, computed
from maol.masks import as_region
from maol.noise import rician
from maol.noise.sample import Grid, dct_basis, extent_of
from maol.typing import AnyArray, Region
from maol.validation import check_choice

DISTRIBUTIONS = ("gaussian", "rician")

_PATCH_VOXELS = 64
_PATCH_BUDGET = 30_000  # bounds time and memory, whatever the size of the image
_FEWEST_FLAT_PATCHES = 100
_DCT_ROUNDING = (
    1e-14  # of the values: what the DCT's own arithmetic leaves of an image without noise
)


def estimate_sigma(
    noisy: ArrayLike,
    *,
    noise: str = "gaussian",
    mask: ArrayLike | None = None,
    axes: Sequence[int] | None = None,
) -> float:
    """Estimate the standard deviation σ of the noise in an image.

    Patches are taken to the DCT basis. The low frequencies pick those with no more detail than
    noise would give, and the other frequencies, whose noise is independent of that choice, give σ
    (after Ponomarenko et al. 2007). NaN voxels, areas of one constant value, and the dark
    background of a magnitude image are left out. Strongly correlated noise is underestimated.

    Args:
        noisy: The image. For complex data, σ is that of the real and of the imaginary part.
        noise: "gaussian", or "rician" for magnitudes, where σ is that of the complex data.
        mask: True where to look.
        axes: The axes along which the image is smooth, as in `denoise`. One σ serves all
            positions along the others.

    Returns:
        σ in the units of `noisy`; 0 if the image is constant, or piecewise so.
    """
    check_choice(noise, "noise", DISTRIBUTIONS)
    image = as_image(noisy)
    sigma = white_level(image, filtered_axes(image.shape, axes), as_region(mask, image), noise)
    return computed(sigma)


def white_level(
    image: AnyArray, axes: Sequence[int], region: Region, noise: str
) -> float | Pending[float]:
    """Do as `estimate_sigma` does on checked arguments; for a Dask array, return a `Delayed`."""
    extent = extent_of(image.shape, region)
    sides = _patch_sides([len(span) for span in extent], axes)
    grid = Grid.over(extent, sides, np.clip(np.array(sides) // 2, 1, 2), _PATCH_BUDGET)
    return call(_sigma_of_patches, grid.sample(image, region), sides, noise)


def _patch_sides(shape: Sequence[int], axes: Sequence[int]) -> list[int]:
    """Return sides as even as the shape allows: 4×4×4, 8×8, or 8×4×2 in a thin volume."""
    sides = [1] * len(shape)
    for axis in sorted(axes) * 6:
        if math.prod(sides) < _PATCH_VOXELS and 2 * sides[axis] <= shape[axis]:
            sides[axis] *= 2
    return sides


def _sigma_of_patches(patches: np.ndarray, sides: Sequence[int], noise: str) -> float:
    if noise == "rician":
        rician.check_magnitudes(patches)
    is_complex = np.iscomplexobj(patches) and patches.imag.any()
    patches = patches.astype(complex) if is_complex else patches.real.astype(float)
    known = ~np.isnan(patches)
    if not known.any() or np.fmin.reduce(patches, None) == np.fmax.reduce(patches, None):
        return 0.0
    counts = known.sum(axis=1)
    if counts.max() < 4:
        raise ValueError("noisy has too few neighbouring voxels to estimate its noise; pass sigma=")
    patches = patches[counts >= np.quantile(counts[counts >= 4], 0.75)]
    least = np.fmin.reduce(patches, axis=1)
    if (plateaus := least[least == np.fmax.reduce(patches, axis=1)]).size:
        patches = patches[~np.isin(patches, np.unique(plateaus)).any(axis=1)]
    if len(patches) == 0:
        return 0.0

    with np.errstate(over="ignore"):  # a patch with an extreme outlier is simply not flat
        energies = _energies(patches, sides)
        if is_complex:
            return math.sqrt(_flattest(energies)[0] / 2)
        chosen = _above_floor(patches, energies)
        energies = energies[chosen]
        sigma = math.sqrt(_flattest(energies)[0])
        if noise == "rician" and sigma > 0:
            # Weak signals have less variance than σ², by a factor that depends on σ in turn.
            means = np.nanmean(patches[chosen], axis=1, keepdims=True)
            sigma /= rician.RAYLEIGH_DEVIATION  # an upper bound: that of pure noise
            for _ in range(4):
                sigma = math.sqrt(_flattest(energies / rician.variance_at(means / sigma))[0])
    return sigma if sigma > _DCT_ROUNDING * np.median(abs(np.fmin.reduce(patches, axis=1))) else 0.0


def _energies(patches: np.ndarray, sides: Sequence[int]) -> np.ndarray:
    """Return each patch's squared DCT coefficients by rising frequency, without the mean's.

    Missing voxels take the patch's mean, and the result is scaled up for the noise they lack.
    """
    basis = dct_basis(sides, float)
    frequency = sum(f**2 for f in np.ix_(*[np.arange(side) / side for side in sides]))
    rising = np.argsort(frequency, axis=None, kind="stable")[1:]
    missing = np.isnan(patches)
    counts = len(basis) - missing.sum(axis=1, keepdims=True)
    centred = np.where(missing, 0, patches)
    centred -= centred.sum(axis=1, keepdims=True) / counts
    centred[missing] = 0
    return np.abs(centred @ basis[:, rising]) ** 2 * (len(rising) / (counts - 1))


def _flattest(energies: np.ndarray) -> tuple[float, float]:
    """Return the mean square of the high and of the low frequencies in the flattest patches.

    The selection starts small and grows to all patches whose low frequencies look like noise.
    """
    split = energies.shape[1] * 2 // 5
    detail = energies[:, :split].mean(axis=1)
    ranking = np.argsort(detail)
    count = fewest = min(_FEWEST_FLAT_PATCHES, len(energies) // 10 + 1)
    for _ in range(4):
        variance = np.median(energies[ranking[:count], split:].mean(axis=0))
        count = max(fewest, int(np.count_nonzero(detail < 1.2 * variance)))
    return variance, detail[ranking[:fewest]].mean()


def _above_floor(patches: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Choose the patches whose noise is not squeezed against the image's least value.

    Those lie over 3σ above it, which the background of a magnitude or a clipped image does not.
    The background stays in if nothing else is flat enough to measure.
    """
    ordered = np.sort(patches, axis=1)
    quartile = ordered[:, np.count_nonzero(~np.isnan(ordered), axis=1).min() // 4]
    height = quartile - np.quantile(ordered[:, 0], 1e-3, method="lower")
    chosen = np.ones(len(patches), bool)
    variance, _ = _flattest(energies)
    for _ in range(3):
        above = height > 2.5 * math.sqrt(variance)
        if above.sum() == chosen.sum() or above.sum() < max(_FEWEST_FLAT_PATCHES, len(above) / 20):
            break
        variance, detail = _flattest(energies[above])
        if detail > 2.5 * variance:
            break
        chosen = above
    return chosen
