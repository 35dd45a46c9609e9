"""A prior's energy in plain NumPy: the reference implementation of `VolumeKernel`."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from maol.kernels.term_like import TermLike


def numpy_energy(terms: Sequence[TermLike], image: np.ndarray) -> tuple[float, np.ndarray]:
    """The energy of a real image, with one patch at each voxel and mirrored borders; its gradient.

    It works for any order.
    """
    energy, gradient = 0.0, np.zeros_like(image)
    for term in terms:
        borders = [(length // 2, (length - 1) // 2) for length in term.patch_shape]
        sources = np.pad(np.arange(image.size).reshape(image.shape), borders, "symmetric")
        padded = image.ravel()[sources]
        slopes = np.zeros_like(padded)
        step = term.stride if image.ndim > 1 else 1
        for plane in range(0, len(image), step):  # one plane of coefficients fits in memory
            window = slice(plane, plane + term.patch_shape[0])
            cost, slope = _plane_energy(term, padded[window])
            energy += cost
            slopes[window] += slope
        gradient += np.bincount(sources.ravel(), slopes.ravel()).reshape(image.shape)
    return energy, gradient


def _plane_energy(term: TermLike, block: np.ndarray) -> tuple[float, np.ndarray]:
    real = block.dtype
    filters = [
        f.astype(np.result_type(real, 1j) if term.quadrature else real) for f in term.filters
    ]
    w, nu, u, a = (
        array.astype(real)
        for array in (term.weights, term.scales, term.group_weights, term.group_scales)
    )
    coefficients = _analyse(block, filters)
    alpha = coefficients.reshape(-1, math.prod(map(len, filters)))[:, : term.bands]
    if term.center:
        boxes = [np.full((1, n), 1 / n, real) for n in term.patch_shape]
        means = _analyse(block, boxes)
        sums = math.prod(np.ix_(*(f.sum(axis=1) for f in filters)), start=np.ones(1, real)).ravel()
        alpha = alpha - means.reshape(-1, 1) * sums

    taken = np.zeros(coefficients.shape[: block.ndim], real)
    taken[(slice(None, None, term.stride),) * (block.ndim - 1)] = 1
    alpha = alpha * taken.reshape(-1, 1) if term.stride > 1 else alpha

    power = (alpha * alpha.conj()).real
    shared = 1 + power @ a.T
    cost, gain = (np.log(shared) @ u).sum(dtype=float), (u / shared) @ a if len(u) else 0
    for w_i, nu_i in zip(w, nu, strict=True):
        single = 1 + nu_i * power
        cost += (np.log(single) @ w_i).sum(dtype=float)
        gain += w_i * nu_i / single
    slope = 2 * alpha * gain

    unused = coefficients.size // len(slope) - term.bands
    slopes = np.pad(slope, [(0, 0), (0, unused)]) if unused else slope
    gradient = _adjoint(slopes.reshape(coefficients.shape), filters).real
    if term.center:
        gradient -= _adjoint((slope @ sums).reshape(means.shape), boxes)
    return float(cost), gradient


def _analyse(block: np.ndarray, filters: Sequence[np.ndarray]) -> np.ndarray:
    """Π(block) ×₁ Ω₁ … ×_N Ω_N at every position, as an array of shape (*positions, *rows)."""
    for axis, bank in enumerate(filters):
        block = np.tensordot(sliding_window_view(block, bank.shape[1], axis), bank, (-1, 1))
    return block


def _adjoint(slopes: np.ndarray, filters: Sequence[np.ndarray]) -> np.ndarray:
    for axis, bank in reversed(list(enumerate(filters))):
        taps = np.moveaxis(np.tensordot(bank.conj(), slopes, (0, -1)), axis + 1, 1)
        total = np.zeros((taps.shape[1] + len(taps) - 1, *taps.shape[2:]), taps.dtype)
        for tap, share in enumerate(taps):
            total[tap : tap + len(share)] += share
        slopes = np.moveaxis(total, 0, axis)
    return slopes
