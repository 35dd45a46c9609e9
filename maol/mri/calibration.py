"""The fully sampled block around the echo, and the subspace in which its small windows lie.

K-space has its coils first here.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from maol.mri import channels

LARGEST_SIDE, SMALLEST_SIDE = 24, 6  # of the block; the first is ESPIRiT's usual size
_SIGNAL_THRESHOLD = 0.02  # the least singular value that counts as signal, as in ESPIRiT's paper

# For the noise: the block's largest side, the planes of a volume, the most values in a window, and
# the rounds of whitening are budgets of time. An object that fills the field of view takes up to
# this share of the singular vectors; `python -m scripts.calibrate coils` shows the outcome.
_NOISE_SIDE, _NOISE_PLANES, _NOISE_COLUMNS, _WHITENINGS, _SIGNAL_SHARE = 48, 3, 400, 5, 0.45


class Windows(NamedTuple):
    """The windows of a block, one to a row, with the coils running fastest."""

    rows: np.ndarray
    sides: list[int]
    rank: int  # smooth maps widen a window by a few samples, which bounds the rank of the signal

    @classmethod
    def of(cls, block: np.ndarray, most_columns: float = math.inf) -> "Windows":
        """Take windows of 6 samples a side, or 4 in a volume, or fewer to fit `most_columns`."""
        coils, *lengths = block.shape
        widest = min(6 if len(lengths) < 3 else 4, (most_columns / coils) ** (1 / len(lengths)))
        sides = [max(1, min(int(widest), (length + 1) // 2)) for length in lengths]
        size = math.prod(sides)
        rows = sliding_window_view(np.moveaxis(block, 0, -1), (*sides, coils))
        rank = min(math.prod(side + 3 for side in sides), size * (coils + 1) // 2)
        return cls(rows.reshape(-1, size * coils), sides, rank)

    def signal(self) -> np.ndarray:
        """An orthonormal basis of the signal's subspace, in columns."""
        if len(self.rows) < self.rows.shape[1]:
            basis, values, _ = np.linalg.svd(self.rows.T, full_matrices=False)
            energies, basis = values[::-1] ** 2, basis[:, ::-1]
        else:
            energies, basis = scipy.linalg.eigh(self.rows.T @ self.rows.conj())
        # The singular values of noise end at σ(√rows + √columns).
        spare = [length - self.rank for length in self.rows.shape]
        variance = energies[: -self.rank].sum() / math.prod(spare) if min(spare) > 0 else 0
        noise = variance * np.sqrt(self.rows.shape).sum() ** 2
        floor = max(noise, _SIGNAL_THRESHOLD**2 * energies[-1])
        return basis[:, energies > min(floor, energies[-1] / 2)][:, -self.rank :]


def echo_distance(kspace: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Return each sample's squared distance from the echo, in cycles per voxel, around the wrap."""
    energy = _energy(kspace)
    distance = np.zeros([1] * energy.ndim, np.float32)
    for axis in axes:
        profile = energy.sum(axis=tuple(set(range(energy.ndim)) - {axis}), keepdims=True)
        offsets = (np.arange(profile.size) - profile.argmax()) / profile.size
        distance = distance + np.float32((offsets - offsets.round()) ** 2).reshape(profile.shape)
    return distance


def calibration_block(kspace: np.ndarray, largest: int = LARGEST_SIDE) -> np.ndarray:
    """Return the fully sampled block around the strongest samples that have one.

    If none is `SMALLEST_SIDE` wide, the result is the smaller one around the strongest of all.
    """
    from scipy.ndimage import minimum_filter

    sampled = np.asarray(kspace.any(axis=0))
    sides = np.minimum(sampled.shape, SMALLEST_SIDE)
    roomy = minimum_filter(sampled, sides, mode="constant")
    if not roomy.any():
        roomy, sides = sampled, sides**0
    seed = np.unravel_index(np.argmax(_energy(kspace) * roomy), sampled.shape)
    starts = seed - sides // 2
    bounds = np.stack([starts, starts + sides], axis=1)
    for _ in range(largest):
        for axis, end in np.ndindex(bounds.shape):
            wider = bounds.copy()
            wider[axis, end] += 1 if end else -1
            low, high = wider[axis]
            fits = low >= 0 and high <= min(sampled.shape[axis], low + largest)
            if fits and sampled[tuple(slice(*pair) for pair in wider)].all():
                bounds = wider
    return kspace[:, *(slice(*pair) for pair in bounds)].astype(complex)


def calibration_noise(
    kspace: np.ndarray, axes: Sequence[int], bound: np.ndarray
) -> np.ndarray | None:
    """Return the covariance of the noise around the echo; None if there is no block to show it.

    `bound` is a covariance of the channels that are not zero, which may hold signal too. The
    search starts there. Of several slices, the middle one is used.
    """
    slices = np.moveaxis(kspace, [0, *np.add(axes, 1)], range(-len(axes) - 1, 0))
    middle = slices[tuple(size // 2 for size in slices.shape[: -len(axes) - 1])]
    block = calibration_block(middle, _NOISE_SIDE)
    planes = block[channels.live(kspace)][None]
    while planes.ndim > 4:  # a plane of a volume holds far less signal, and the same noise
        longest = 2 + int(np.argmax(planes.shape[2:]))
        planes = np.moveaxis(np.fft.ifft(planes, axis=longest, norm="ortho"), longest, 0)
        planes = planes.reshape(-1, *planes.shape[2:])
    chosen = planes[:: math.ceil(len(planes) / _NOISE_PLANES)]
    found = [each for plane in chosen if (each := _noise_of_block(plane, bound)) is not None]
    return np.mean(found, axis=0) if found else None


def _noise_of_block(block: np.ndarray, bound: np.ndarray) -> np.ndarray | None:
    """The windows' least singular vectors see noise alone, however strong the signal.

    If the channels are white, what those leave in each pair of coils is known. So the channels are
    whitened by the excess, again and again.
    """
    if not block.any():
        return None
    windows = Windows.of(block, _NOISE_COLUMNS)
    count, columns = windows.rows.shape
    rank = max(windows.rank, int(_SIGNAL_SHARE * columns))
    if min(windows.sides) < 2 or min(count - rank, columns - rank) < max(columns / 4, rank / 4):
        return None
    root = np.linalg.cholesky(bound)
    for _ in range(_WHITENINGS):
        rows = Windows.of(np.tensordot(np.linalg.inv(root), block, 1), _NOISE_COLUMNS).rows
        energies, basis = np.linalg.eigh(rows.T @ rows.conj())
        null = basis[:, :-rank].reshape(-1, len(block), columns - rank)
        expected = _power(np.einsum("wcq,wdq->cd", null, null.conj()), -0.5)
        found = np.einsum("wcq,wdq->cd", null * energies[:-rank], null.conj()) / (count - rank)
        root = root @ _power(expected @ found @ expected, 0.5)
    return root @ root.conj().T


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    """A power of a Hermitian matrix, whose least eigenvalues are raised first."""
    values, basis = np.linalg.eigh(matrix)
    values = np.maximum(values, 1e-3 * abs(values).max() or 1e-6)
    return (basis * values**exponent) @ basis.conj().T


def _energy(kspace: np.ndarray) -> np.ndarray:
    energy = np.zeros(kspace.shape[1:])
    for coil in kspace:
        energy += np.square(abs(coil), dtype=float)
    return energy
