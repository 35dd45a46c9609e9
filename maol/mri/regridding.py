"""The centre of Cartesian k-space from several coils' non-Cartesian samples, for calibration.

An undersampled spiral has gaps right down to the centre, so gridding would not do. The image ρ and
smooth sensitivities c are fitted together at low resolution, by the regularised Gauss–Newton
method of Uecker et al. (2008), and their product fills the gaps.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, cg

from maol.mri import channels
from maol.mri.calibration import LARGEST_SIDE
from maol.mri.fourier import centred_fft
from maol.mri.masks import central_block
from maol.mri.noncartesian import NonCartesianSampling

_GRID_SIDES = {1: 64, 2: 40, 3: 24}  # by the number of axes: a budget of time
_GAUSS_NEWTON_STEPS = 11
_INNER_ITERATIONS = 25  # in each of those steps: a budget of time
_RELAXATION = 2.0  # the fall of the weight in each step
_NORM = 100.0  # of the data, against a first weight of 1, as in the paper
# The sensitivities' spectrum is (1 + (k / width)²)^−order, for k in cycles per field of view.
_COIL_SPECTRUM_WIDTH = 8.0
_COIL_SPECTRUM_ORDER = 8
_MARGIN = 1.25  # the grid's field of view is wider by this, as sensitivities are not periodic


def cartesian_centre(
    kspace: np.ndarray, trajectory: ArrayLike, shape: Sequence[int], whitener: np.ndarray
) -> np.ndarray:
    """Return a fully sampled block of centred k-space, with the coils first."""
    cells = (np.asarray(trajectory, float) * shape).reshape(-1, len(shape))
    sides = np.minimum(shape, _GRID_SIDES.get(len(shape), 1))
    near = (abs(cells) <= sides / 2).all(axis=1)
    samples = kspace.reshape(len(kspace), -1)[:, near]
    if not samples.any():
        raise ValueError("the trajectory has no samples near the centre of k-space")
    grid = tuple(2 * math.ceil(_MARGIN * side / 2) for side in sides)
    mix = channels.compressed(whitener, samples)
    images = _coil_images(channels.mixed(mix, samples), cells[near] / sides, grid)
    images = channels.mixed(channels.unmixer(mix, whitener), images[:, *central_block(grid, sides)])
    centre = centred_fft(images, range(1, images.ndim))
    return centre[central_block(centre.shape, [len(centre), *[LARGEST_SIDE] * len(shape)])]


def _coil_images(samples: np.ndarray, points: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """Return c·ρ for each coil. The unknowns are ρ, and the spectra of c over their weights."""
    axes, shape = range(-len(grid), 0), (1 + len(samples), *grid)
    phi = NonCartesianSampling(points, grid)
    density = np.minimum(phi.density_compensation(), 1)
    target = np.stack([phi.adjoint((density * coil).astype(np.complex64)) for coil in samples])
    # ΦᴴΦ is a convolution, which is circular on a grid of twice the size.
    doubled = NonCartesianSampling(points, [2 * side for side in grid])
    spread = np.fft.ifftshift(doubled.adjoint(density))
    response = scipy.fft.fftn(spread).real
    gain = float(np.sum(response**2) / np.sum(response))
    response /= gain
    target *= _NORM / np.linalg.norm(target)
    radius = sum(k**2 for k in np.ix_(*(np.fft.fftfreq(side, 1 / side) for side in grid)))
    smooth = np.float32((1 + radius / _COIL_SPECTRUM_WIDTH**2) ** -_COIL_SPECTRUM_ORDER)

    def normal(images: np.ndarray) -> np.ndarray:
        spectra = scipy.fft.fftn(images, response.shape, axes) * response
        return scipy.fft.ifftn(spectra, axes=axes, overwrite_x=True)[:, *map(slice, grid)]

    def maps_of(point: np.ndarray) -> np.ndarray:
        return scipy.fft.ifftn(smooth * point[1:], axes=axes, norm="ortho")

    def step(point: np.ndarray, weight: float) -> np.ndarray:
        image, maps = point[0], maps_of(point)

        def pulled_back(images: np.ndarray) -> np.ndarray:
            spectra = smooth * scipy.fft.fftn(image.conj() * images, axes=axes, norm="ortho")
            return np.concatenate([np.sum(maps.conj() * images, 0, keepdims=True), spectra])

        def curvature(flat: np.ndarray) -> np.ndarray:
            change = flat.reshape(shape)
            moved = maps * change[0] + image * maps_of(change)
            return pulled_back(normal(moved)).ravel() + weight * flat

        slope = pulled_back(target - normal(maps * image)) - weight * (point - start)
        system = LinearOperator((slope.size,) * 2, curvature, dtype=slope.dtype)
        return cg(system, slope.ravel(), rtol=0.01, maxiter=_INNER_ITERATIONS)[0].reshape(shape)

    start = np.zeros(shape, np.complex64)
    start[0] = 1
    point = start
    for number in range(_GAUSS_NEWTON_STEPS):
        point = point + step(point, _RELAXATION**-number)
    return maps_of(point) * point[0]
