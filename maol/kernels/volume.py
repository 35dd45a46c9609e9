"""A prior's energy over whole images: mirrored borders, slabs for the threads, and the sums."""

import math
import threading
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .compiler import Call, aligned_zeros, compile_kernel, lanes
from .energy import Layout, write_energy
from .mirror import Mirror
from .sweep import Bank
from .threads import get_num_threads, parallel_map

_SMALLEST_SLAB = 8192  # voxels; below this a thread costs more than it saves


Term = Any  # has the attributes of a `maol.Term`, which says what they mean


class TermGradient(NamedTuple):
    """The energy's gradient for each array of a term."""

    factors: list[np.ndarray]
    weights: np.ndarray
    scales: np.ndarray
    group_weights: np.ndarray
    group_scales: np.ndarray


class VolumeKernel:
    """The energy of real images of one shape, and its gradient.

    Args:
        terms: The terms, which are summed.
        shape: The shape of the images.
        dtype: float32 or float64.
        tuning: Whether `parameter_gradients` will be called. It knows no `center`.
    """

    def __init__(
        self, terms: Sequence[Term], shape: Sequence[int], dtype: DTypeLike, tuning: bool = False
    ) -> None:
        self._shape, self._dtype = tuple(shape), np.dtype(dtype)
        most = min(shape[0] if len(shape) > 1 else 1, math.prod(shape) // _SMALLEST_SLAB)
        edges = np.linspace(0, shape[0], max(1, min(get_num_threads(), most)) + 1)
        period = math.lcm(*(term.stride for term in terms))
        edges = np.append((edges[:-1] / period).round() * period, shape[0]).clip(max=shape[0])
        self._slabs = [
            [_Slab(term, self._shape, range(*ends), self._dtype, tuning) for term in terms]
            for ends in pairwise(np.unique(edges).astype(int))
        ]
        self._lock = threading.Lock()

    def __call__(self, image: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the energy, and its gradient as a new array."""
        if image.shape != self._shape:
            raise ValueError(f"the image has shape {image.shape}, not {self._shape}")
        image = np.ascontiguousarray(image, self._dtype)
        gradient = np.empty_like(image)

        def run(slabs: list[_Slab]) -> float:
            gradient[slabs[0].own] = 0
            return sum(slab.run(image, gradient) for slab in slabs)

        with self._lock:
            energy = sum(parallel_map(run, self._slabs))
            for slabs in self._slabs:
                for slab in slabs:
                    slab.mirror.add_foreign(gradient)
        return energy, gradient

    def parameter_gradients(self, image: np.ndarray) -> list[TermGradient]:
        """Return the energy's gradient for the arrays of each term."""
        self(image)
        return [
            _Strip.parameter_gradient([strip for slab in slabs for strip in slab.strips])
            for slabs in zip(*self._slabs, strict=True)
        ]


class _Slab:
    """One term on the patches whose centres lie in a range of the first axis."""

    def __init__(
        self, term: Term, shape: tuple[int, ...], span: range, dtype: np.dtype, tuning: bool
    ) -> None:
        self.own = slice(span.start, span.stop)
        self.mirror = Mirror(shape, [factor.shape[1] for factor in term.factors], span, dtype)
        # Where half a vector holds the end of a row, a narrower kernel wastes less on it.
        width, end = lanes(dtype), shape[-1]
        rest = 0 if tuning or end % width > width // 2 else end % width
        parts = [(range(end - rest), width), (range(end - rest, end), width // 2)]
        self.strips = [_Strip(term, self.mirror, *part, tuning) for part in parts if part[0]]

    def run(self, image: np.ndarray, gradient: np.ndarray) -> float:
        """Return the energy, and add its gradient within this slab's range."""
        self.mirror.fill(image)
        energy = sum(strip.run() for strip in self.strips)
        self.mirror.add_own(gradient)
        return energy


class _Strip:
    """The kernel at work on a range of a slab's last axis, in vectors of `width` floats."""

    def __init__(self, term: Term, mirror: Mirror, span: range, width: int, tuning: bool) -> None:
        self.term, dtype = term, mirror.block.dtype
        factors = [np.array(factor, dtype) for factor in (term.factors[-1], *term.factors[:-1])]
        banks = tuple(Bank(factor.shape[1], _parities(factor)) for factor in factors)
        counts = term.stride, len(term.weights), len(term.group_weights)
        layout = Layout(
            banks, term.quadrature, term.center, *counts, not tuning and _can_pair(term), tuning
        )
        chunks, lengths = math.ceil(len(span) / width), mirror.block.shape[:-1]
        masks = (np.arange(chunks * width) < len(span)).astype(dtype)
        rings = []
        for axis, bank in enumerate(banks[1:]):
            channels = math.prod(layout.rows[: axis + 1]) + term.center
            rings.append(
                aligned_zeros((bank.taps, 2, *lengths[axis + 1 :], channels, width), dtype)
            )

        # The kernel counts coefficients, and so real bands, with the last axis's row first.
        grid = np.arange(math.prod(layout.rows)).reshape([len(f) for f in term.factors])
        coefficients = np.moveaxis(grid, -1, 0).ravel()
        self.order = np.arange(layout.bands) if term.quadrature else coefficients
        self.weights = np.append(term.weights[:, self.order], term.group_weights)
        scales = np.vstack([term.scales, term.group_scales])[:, self.order]
        gains = 2 * self.weights * np.append(scales[: layout.logarithms], np.ones(layout.groups))
        means = [factor.mean(axis=1, dtype=float) for factor in factors[:-1]]
        parameters = scales, gains, np.ravel(math.prod(np.ix_(*means)) / banks[-1].taps)

        self.products = aligned_zeros((len(self.weights), 2, width), dtype)
        self.ratios = aligned_zeros((tuning * len(scales), layout.bands, width), dtype)
        self.slopes = [aligned_zeros((tuning * len(f), f.shape[1], width), dtype) for f in factors]
        self.call = Call(
            compile_kernel(write_energy, dtype.name, layout, width=width),
            *(chunks, mirror.block.shape[-1], *lengths, *rings),
            *(mirror.block.ravel()[span.start :], mirror.slopes.ravel()[span.start :], masks),
            *(np.array(array, dtype, order="C") for array in parameters),
            *(self.products, self.ratios),
            *(array for pair in zip(factors, self.slopes, strict=True) for array in pair),
        )

    def run(self) -> float:
        """Return the energy, and add its slopes to the mirror's."""
        self.products[:] = [[1], [0]]
        for sums in (self.ratios, *self.slopes):
            sums.fill(0)
        self.call()
        return float(self.logarithms() @ self.weights)

    def logarithms(self) -> np.ndarray:
        """Σ over patches of each band's logarithm, then of each group's."""
        exponents = self.products[:, 1].view(f"i{self.products.itemsize}").sum(axis=1, dtype=float)
        return np.log(self.products[:, 0].prod(axis=1, dtype=float)) + math.log(2) * exponents

    @staticmethod
    def parameter_gradient(strips: Sequence["_Strip"]) -> TermGradient:
        term, back = strips[0].term, np.argsort(strips[0].order)
        logarithms = np.sum([strip.logarithms() for strip in strips], axis=0)
        ratios = np.sum([strip.ratios for strip in strips], axis=(0, -1), dtype=float)[:, back]
        last, *others = (
            np.sum(parts, axis=(0, -1), dtype=float)
            for parts in zip(*(strip.slopes for strip in strips), strict=True)
        )
        single, groups = np.split(logarithms, [term.weights.size])
        own, shared = np.split(ratios, [len(term.weights)])
        weights = single.reshape(own.shape)[:, back]
        return TermGradient([*others, last], weights, term.weights * own, groups, shared / 2)


def _can_pair(term: Term) -> bool:
    """Whether this is the paper's g, with ν so small that a product of two 1 + να² stays finite."""
    plain = len(term.weights) == 1 and not (term.quadrature or len(term.group_weights))
    uniform = np.ptp(term.weights) == 0 == np.ptp(term.scales) and term.scales.max() <= 1e3
    innermost = len(term.factors[max(len(term.factors) - 2, 0)])
    return bool(plain and uniform and innermost % 2 == 0 and innermost <= 32)


def _parities(factor: np.ndarray) -> tuple[int, ...]:
    """Each row's symmetry; none unless all have one, so that learned operators share a kernel."""
    even, odd = ((factor == sign * factor[:, ::-1]).all(axis=1) for sign in (1, -1))
    parities = np.where(even, 1, -1) * (even | odd).all()
    return tuple(parities.tolist())
