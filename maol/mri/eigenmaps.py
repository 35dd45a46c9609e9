"""From a calibration block to coil maps: the eigenvectors of ESPIRiT's matrices G(x)."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from maol.measurements.phase import phase_of
from maol.mri.calibration import Windows
from maol.tensor import mode_product

_OBJECT_THRESHOLD = 0.8  # the least eigenvalue of a voxel inside the object, as in BART
# The eigenvectors are smooth, so they are found on a grid of at most this many points a side, by
# the number of axes, and interpolated. Budgets of time.
_COARSE = {1: 256, 2: 96, 3: 32}
# A second set is needed if its eigenvalue exceeds _FOLDED somewhere, and it lets a short fit
# explain this share more of the block's energy. Validation images that only fill the field of view
# give under 0.001, and folds that cost 3 dB over 0.004; see `python -m scripts.calibrate folding`.
_FOLDED, _FOLDED_SHARE, _FIT_ITERATIONS = 0.95, 0.002, 8
# The powers of G that a map goes through, on its way across the field of view. From 200 to 400 the
# maps of validation images that fill it are alike, with a third of the plain eigenvector's error.
_POWERS = 300


class CoarseMaps:
    """The leading eigenvectors of G(x) on a coarse grid, in the original coils.

    Attributes:
        values: The eigenvalues, indexed [set, *voxel].
        vectors: The eigenvectors, indexed [set, coil, *voxel].
        folded: Whether one set is too few.
    """

    def __init__(
        self,
        block: np.ndarray,
        unmix: np.ndarray,
        sides: Sequence[int],
        sets: int,
        reference: np.ndarray,
    ) -> None:
        """Take a block of virtual coils, and the matrix that leads back to the original ones."""
        self.sides = sides
        grid = [min(side, _COARSE.get(len(sides), 12)) for side in sides]
        kernel = _projection_kernel(Windows.of(block))
        # G(x) exists for one row of voxels at a time.
        waves = [_waves(*sizes) for sizes in zip(grid, sides, kernel.shape, strict=False)]
        rows = (_along_axes(row, waves[1:]) for row in _along_axes(kernel, waves[:1]))
        found = [
            [a[..., : -max(sets, 2) - 1 : -1].copy() for a in np.linalg.eigh(row)] for row in rows
        ]
        values, vectors = (np.moveaxis(np.array(a), -1, 0) for a in zip(*found, strict=True))

        self.values = values
        carried = _carried_outwards(values, vectors)
        self.folded = (values[1:] > _FOLDED).any() and _is_folded(block, sides, values, carried)
        # If one set must serve two overlapping parts, their mixture is the better compromise.
        vectors = vectors if self.folded and sets == 1 else carried
        vectors = np.moveaxis(vectors @ unmix.T, -1, 1)
        self.vectors = _orthonormal(np.ascontiguousarray(vectors))
        for number, (maps, weights) in enumerate(zip(self.vectors, values > _FOLDED, strict=True)):
            flat = maps.reshape(len(maps), -1)
            if number:  # its own principal component, to which it is seldom orthogonal
                reference = np.linalg.eigh(flat * weights.ravel() @ flat.conj().T)[1][:, -1]
            maps *= phase_of(np.tensordot(reference.conj(), maps, 1)).conj()

    def write(self, maps: np.ndarray) -> None:
        """Interpolate into `maps[*frames, set, coil, *voxel]`."""
        matrices = [
            _splines(*sizes) for sizes in zip(self.values.shape[1:], self.sides, strict=True)
        ]
        first = maps[(0,) * (maps.ndim - self.vectors.ndim)][: len(self.vectors)]
        for index in np.ndindex(first.shape[:2]):
            first[index] = _along_axes(self.vectors[index].astype(maps.dtype), matrices)
        _orthonormal(first)
        for one_set, values in zip(first, self.values, strict=False):
            one_set *= _along_axes(values.astype(np.float32), matrices) > _OBJECT_THRESHOLD
        if maps.ndim > first.ndim:
            maps[...] = maps[(0,) * (maps.ndim - first.ndim)].copy()


def _carried_outwards(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Turn the first two of `vectors[set, *voxel, coil]` so that the first continues the middle's.

    G(x) is periodic. Near the border it sees the far side too, so two eigenvalues are near 1, and
    their eigenvectors mix the two sides' maps at will. Ring by ring, the first becomes Gᵖ applied
    to its inner neighbour, and the second the rest of their plane.
    """
    vectors, grid = vectors.copy(), np.reshape(values.shape[1:], (-1, 1))
    voxels = np.indices(values.shape[1:]).reshape(len(grid), -1)
    depth = np.minimum(voxels, grid - 1 - voxels).min(axis=0)
    for ring in reversed(range(grid.min() // 4 if len(vectors) > 1 else 0)):
        here = voxels[:, depth == ring]
        inner = vectors[0, *np.clip(here, ring + 1, grid - 2 - ring)]
        pair, (largest, second) = vectors[:2, *here], abs(values[:2, *here])
        a, b = np.vecdot(pair, inner)[..., None]
        b = b * (second / np.maximum(largest, 1e-12))[:, None] ** (_POWERS / grid.max())
        a = np.where(a, a, 1)
        turned = [a * pair[0] + b * pair[1], a.conj() * pair[1] - b.conj() * pair[0]]
        vectors[:2, *here] = turned / np.hypot(abs(a), abs(b))
    return vectors


def _is_folded(
    block: np.ndarray, sides: Sequence[int], values: np.ndarray, vectors: np.ndarray
) -> bool:
    """Whether two sets fit the block far better than one.

    The eigenvalues alone cannot tell an object that folds over from one that reaches the border.
    """
    sizes = zip(values.shape[1:], sides, block.shape[1:], strict=True)
    back = [_waves(*each).astype(np.complex64) for each in sizes]
    forth = [matrix.conj().T for matrix in back]
    target = np.moveaxis(block / np.linalg.norm(block), 0, -1).astype(np.complex64)

    def misfit(maps: np.ndarray) -> float:
        def forward(images: np.ndarray) -> np.ndarray:
            return _along_axes(np.sum(maps * images.reshape(*maps.shape[:-1], 1), 0), forth).ravel()

        def adjoint(samples: np.ndarray) -> np.ndarray:
            return np.vecdot(maps, _along_axes(samples.reshape(target.shape), back)).ravel()

        phi = LinearOperator((target.size, maps[..., 0].size), forward, adjoint, dtype=maps.dtype)
        return lsqr(phi, target.ravel(), iter_lim=_FIT_ITERATIONS)[3] ** 2

    maps = (vectors * (values > _OBJECT_THRESHOLD)[..., None]).astype(np.complex64)
    one, two = misfit(maps[:1]), misfit(maps[:2])
    return one - two > _FOLDED_SHARE


def _projection_kernel(windows: Windows) -> np.ndarray:
    """Return the convolution, indexed `[*offset, coil, coil]`, that projects onto the signal."""
    sides, signal = windows.sides, windows.signal()
    coils = len(signal) // math.prod(sides)
    projector = (signal @ signal.conj().T).reshape(*sides, coils, *sides, coils)
    kernel = np.zeros([2 * side - 1 for side in sides] + [coils, coils], complex)
    for source in np.ndindex(*sides):
        offsets = (slice(w - 1 - s, 2 * w - 1 - s) for w, s in zip(sides, source, strict=True))
        kernel[*offsets] += projector[..., *source, :]
    return kernel / math.prod(sides)


def _waves(points: int, side: int, frequencies: int) -> np.ndarray:
    """The inverse transform to `points` even positions, from the first voxel to the last."""
    positions = (np.linspace(0, side - 1, points) - side // 2) / side
    return np.exp(2j * np.pi * np.outer(positions, np.arange(frequencies) - frequencies // 2))


def _splines(points: int, side: int) -> np.ndarray:
    """The matrix of cubic interpolation from those positions to every voxel."""
    from scipy.interpolate import CubicSpline

    if points == side:
        return np.eye(side, dtype=np.float32)
    spline = CubicSpline(np.linspace(0, side - 1, points), np.eye(points))
    return spline(np.arange(side)).astype(np.float32)


def _along_axes(array: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Multiply each of the first axes by its matrix."""
    for axis, matrix in enumerate(matrices):
        array = mode_product(array, matrix, axis)
    return array


def _orthonormal(maps: np.ndarray) -> np.ndarray:
    """Make the sets of `maps[set, coil, *voxel]` orthonormal at each voxel, in place."""
    for number, one_set in enumerate(maps):
        for earlier in maps[:number]:
            one_set -= earlier * np.einsum("c...,c...->...", earlier.conj(), one_set)
        norm = np.sqrt(sum(abs(coil) ** 2 for coil in one_set))
        one_set *= 1 / np.maximum(norm, 1e-12)
    return maps
