"""A term of a prior as a point on transposed obliques × Euclidean spaces, for tuning."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pymanopt.manifolds import Euclidean
from pymanopt.manifolds.manifold import Manifold

from manifolds import TransposedOblique
from maol.kernels.volume import TermGradient
from maol.prior.term import Term

# Sharper penalties gain little, and need many more iterations to minimise.
MAX_SCALE, MAX_GROUP_SCALE = 30.0, 1.5


class TermParameters:
    """Coordinates for the terms that have the structure of `start`.

    Each filter is a unit row, with the two parts of a complex one side by side; a row that starts
    even, odd or zero-sum stays so. Weights are exp θ times their start, so they keep their sign,
    and scales likewise but level off at `MAX_SCALE`, or `MAX_GROUP_SCALE` in groups.

    Args:
        start: The term at `self.point`.
        isotropic: Whether to average gradients over flips and permutations of the axes, so that a
            term which starts with those symmetries keeps them.
    """

    def __init__(self, start: Term, isotropic: bool) -> None:
        self._start = start = _without_centring(start) if start.center else start
        if isotropic and not all(np.array_equal(f, start.factors[0]) for f in start.factors):
            raise ValueError("isotropic=True needs a prior with the same factor on every axis")
        self._orbits = _orbits(start) if isotropic else None
        rows = [self._side_by_side(factor) for factor in start.factors]
        self._lengths = [np.linalg.norm(row, axis=1, keepdims=True) for row in rows]
        self._weights = np.append(start.weights, start.group_weights)
        scales = np.vstack([start.scales, start.group_scales])
        limits = np.where(np.arange(len(scales)) < len(start.scales), MAX_SCALE, MAX_GROUP_SCALE)
        self._limit = np.maximum(limits, 1.001 * scales.max(axis=1))[:, None]
        self._odds = scales / (self._limit - scales)

        self.point = [row / length for row, length in zip(rows, self._lengths, strict=True)]
        self.manifolds: list[Manifold] = [TransposedOblique(*row.shape) for row in rows]
        for array in (self._weights, self._odds):
            self.point.append(np.zeros(array.shape))
            self.manifolds.append(Euclidean(*array.shape))

    def term(self, point: Sequence[np.ndarray]) -> Term:
        """The term at a point."""
        *rows, log_weights, log_odds = point
        factors = tuple(
            _constrain(self._stacked(row * length), start)
            for row, length, start in zip(rows, self._lengths, self._start.factors, strict=True)
        )
        weights, groups = np.split(self._weights * np.exp(log_weights), [self._start.weights.size])
        odds = self._odds * np.exp(log_odds)
        own, shared = np.split(self._limit * odds / (1 + odds), [len(self._start.scales)])
        return replace(
            self._start,
            factors=factors,
            weights=weights.reshape(own.shape),
            scales=own,
            group_weights=groups,
            group_scales=shared,
        )

    def gradient(self, term: Term, gradient: TermGradient) -> list[np.ndarray]:
        """The chain rule: from a gradient for the arrays of `term`, to one for its point."""
        rows = [
            self._side_by_side(_constrain(slope, start)) * length
            for slope, length, start in zip(
                gradient.factors, self._lengths, self._start.factors, strict=True
            )
        ]
        scales = np.vstack([term.scales, term.group_scales])
        log_odds = np.vstack([gradient.scales, gradient.group_scales])
        log_odds *= scales * (1 - scales / self._limit)
        log_weights = term.weights * gradient.weights
        if self._orbits is not None:
            rows = [np.mean(rows, axis=0)] * len(rows)
            log_weights, log_odds = (_mean_by(self._orbits, a) for a in (log_weights, log_odds))
        return [
            *rows,
            np.append(log_weights, term.group_weights * gradient.group_weights),
            log_odds,
        ]

    def _side_by_side(self, factor: np.ndarray) -> np.ndarray:
        if not self._start.quadrature:
            return factor
        middle = len(factor) // 2
        sines = np.vstack([np.zeros(factor.shape[1]), factor[:middle][::-1]])
        return np.hstack([factor[middle:], sines])

    def _stacked(self, rows: np.ndarray) -> np.ndarray:
        if not self._start.quadrature:
            return rows
        cosines, sines = np.hsplit(rows, 2)
        return np.vstack([sines[:0:-1], cosines])


def _constrain(matrix: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Project each row so that it is even, odd or zero-sum where that row of `start` is."""
    zero_sum = np.abs(start.sum(axis=1, keepdims=True)) < 1e-12
    matrix = matrix - zero_sum * matrix.mean(axis=1, keepdims=True)
    for sign in (1, -1):
        symmetric = (start == sign * start[:, ::-1]).all(axis=1, keepdims=True)
        matrix = np.where(symmetric, (matrix + sign * matrix[:, ::-1]) / 2, matrix)
    return matrix


def _orbits(term: Term) -> np.ndarray:
    """Label alike the bands that flips and permutations of the axes exchange."""
    rows = [len(factor) for factor in term.factors]
    indices = np.indices(rows).reshape(len(rows), -1)[:, : term.bands]
    frequencies = np.abs(indices - rows[0] // 2) if term.quadrature else indices
    return np.unique(np.sort(frequencies, axis=0), axis=1, return_inverse=True)[1].ravel()


def _mean_by(labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Replace each entry of a row by the mean of those that have its label."""
    return np.array([np.bincount(labels, row) / np.bincount(labels) for row in rows])[:, labels]


def _without_centring(term: Term) -> Term:
    """Stay blind to brightness another way: one low-pass row a mode, and their product unused."""
    factors, low_pass = [], []
    for factor in term.factors:
        others = np.arange(len(factor)) != np.abs(factor.sum(axis=1)).argmax()
        factors.append(factor - others[:, None] * factor.mean(axis=1, keepdims=True))
        low_pass.append(~others)
    used = 1 - np.ravel(math.prod(np.ix_(*(1.0 * row for row in low_pass))))
    return replace(
        term,
        factors=tuple(factors),
        weights=used * term.weights,
        group_scales=used * term.group_scales,
        center=False,
    )
