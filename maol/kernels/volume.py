"""A prior's energy over whole images: mirrored borders, slabs for the threads, and the sums."""

import math
import threading
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from maol.kernels.compiler import aligned_zeros, compile_kernel, lanes, numbered
from maol.kernels.energy import TermStructure, band_order, write_energy
from maol.kernels.level import Bank
from maol.kernels.mirror import Mirror
from maol.kernels.term_like import TermLike
from maol.kernels.threads import get_num_threads, parallel_map

_SMALLEST_SLAB = 8192  # voxels; below this a thread costs more than it saves
_RING_BYTES = 512 * 1024  # half a second-level cache; 256 KiB and 1 MiB were no faster
_SHORTEST_PIECE = 4  # in patch lengths: a piece no longer than this is not cut again


class TermGradient(NamedTuple):
    """The energy's gradient for each array of a term."""

    factors: list[np.ndarray]
    weights: np.ndarray
    scales: np.ndarray
    group_weights: np.ndarray
    group_scales: np.ndarray


class VolumeKernel:
    """The energy of real images of one shape, and its gradient.

    Each call returns a new array of the image's size. Beside that, a kernel holds

        2 · itemsize · rows · (shape[-1] + taps − 1) bytes,

    where `taps` is the longest patch along the last axis and `rows` is the product of the other
    axes. Each further thread adds the rows of one patch length of planes. Every thread also has
    scratch memory that does not grow with the image: about 1 MB a term for the bundled priors.

    Args:
        terms: The terms, which are summed.
        shape: The shape of the images.
        dtype: float32 or float64.
        tuning: Whether `parameter_gradients` will be called. No term may then have `center`.
    """

    def __init__(
        self,
        terms: Sequence[TermLike],
        shape: Sequence[int],
        dtype: DTypeLike,
        tuning: bool = False,
    ) -> None:
        if tuning and any(term.center for term in terms):
            raise ValueError("parameter gradients are not available for a term with center=True")
        self._shape, self._dtype, self._tuning = tuple(shape), np.dtype(dtype), tuning
        self._terms = [_Parameters(term, self._dtype, tuning) for term in terms]
        most = min(shape[0] if len(shape) > 1 else 1, math.prod(shape) // _SMALLEST_SLAB)
        count = max(1, min(get_num_threads(), most))
        period = math.lcm(*(term.stride for term in terms))
        edges = {min(round(k * shape[0] / count / period) * period, shape[0]) for k in range(count)}
        self._slabs = [
            _Slab(self._terms, self._shape, range(*ends), self._dtype)
            for ends in pairwise(sorted(edges | {shape[0]}))
        ]
        self._lock = threading.RLock()

    def __call__(self, image: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the energy, and its gradient as a new array."""
        if image.shape != self._shape:
            raise ValueError(f"the image has shape {image.shape}, not {self._shape}")
        image = np.ascontiguousarray(image, self._dtype)
        gradient = np.empty_like(image)
        with self._lock:
            energy = sum(parallel_map(lambda slab: slab.run(image, gradient), self._slabs))
            for slab in self._slabs:
                slab.mirror.add_foreign(gradient)
        return energy, gradient

    def parameter_gradients(self, image: np.ndarray) -> list[TermGradient]:
        """Return the energy's gradient for the arrays of each term."""
        if not self._tuning:
            raise ValueError("parameter gradients need a kernel that was built with tuning=True")
        with self._lock:
            self(image)
            strips = [strip for slab in self._slabs for strip in slab.strips]
            return [term.gradient([s for s in strips if s.term is term]) for term in self._terms]


class _Parameters:
    """A term as the kernel takes it: its structure, and its arrays in the order of the sweep."""

    def __init__(self, term: TermLike, dtype: np.dtype, tuning: bool) -> None:
        self.term, self.taps = term, [factor.shape[1] for factor in term.factors]
        paired = not tuning and _can_pair(term)
        factors, scales = [term.factors[-1], *term.factors[:-1]], term.scales
        if paired:  # ν α² = (√ν α)²
            factors[-1], scales = factors[-1] * math.sqrt(scales[0, 0]), np.ones_like(scales)
        factors = [np.array(factor, dtype, order="C") for factor in factors]
        banks = tuple(Bank(factor.shape[1], _parities(factor)) for factor in factors)
        counts = term.stride, len(term.weights), len(term.group_weights)
        structure = TermStructure(banks, term.quadrature, term.center, *counts, paired, tuning)
        self.structure = structure

        self.order = band_order(structure.rows, term.quadrature)
        weights = np.append(term.weights[:, self.order], term.group_weights)
        scales = np.concatenate([scales, term.group_scales])[:, self.order]
        gains = 2 * weights * np.append(scales[: structure.logarithms], np.ones(structure.groups))
        self.weights = weights[: structure.sums]
        self.arrays: dict[str, np.ndarray] = numbered(factor=factors)
        self.arrays.update(scales=np.array(scales, dtype, order="C"), gains=gains.astype(dtype))
        if term.center:
            means = [factor.mean(axis=1, dtype=float) for factor in factors[:-1]]
            brightness = np.ravel(math.prod(np.ix_(*means)) / banks[-1].taps)
            self.arrays["brightness"] = brightness.astype(dtype)

    def gradient(self, strips: Sequence["_Strip"]) -> TermGradient:
        """Add up what the strips' last run left, and put it in the term's own order."""
        term, back = self.term, np.argsort(self.order)
        logarithms = np.sum([strip.logarithms for strip in strips], axis=0)
        ratios, last, *others = (
            np.sum(parts, axis=(0, -1), dtype=float)
            for parts in zip(*(strip.totals for strip in strips), strict=True)
        )
        single, groups = np.split(logarithms, [term.weights.size])
        own, shared = np.split(ratios[:, back], [len(term.weights)])
        weights = single.reshape(own.shape)[:, back]
        return TermGradient([*others, last], weights, term.weights * own, groups, shared / 2)


class _Slab:
    """All terms on the patches whose centres lie in a range of the first axis."""

    def __init__(
        self, terms: Sequence[_Parameters], shape: tuple[int, ...], span: range, dtype: np.dtype
    ) -> None:
        self.own = slice(span.start, span.stop)
        taps = [max([1, *(term.taps[axis] for term in terms)]) for axis in range(len(shape))]
        self.mirror = Mirror(shape, taps, span, dtype)
        # Where half a vector holds the end of a row, a narrower kernel wastes less on it.
        width, end = lanes(dtype), shape[-1]
        tuning = any(term.structure.tuning for term in terms)
        rest = 0 if tuning or end % width > width // 2 else end % width
        parts = [(range(end - rest), width), (range(end - rest, end), width // 2)]
        self.strips = [_Strip(t, self.mirror, *part) for t in terms for part in parts if part[0]]

    def run(self, image: np.ndarray, gradient: np.ndarray) -> float:
        """Return the energy, and write its gradient within this slab's range."""
        self.mirror.fill(image)
        energy = sum(strip.run() for strip in self.strips)
        gradient[self.own] = 0
        self.mirror.add_own(gradient)
        return energy


class _Strip:
    """One term at work on a range of a slab's last axis, in vectors of `width` floats."""

    def __init__(self, term: _Parameters, mirror: Mirror, span: range, width: int) -> None:
        self.term, structure, dtype = term, term.structure, mirror.block.dtype
        centres = mirror.centres[:-1]
        pieces, rings = _plan_rings(structure, centres, width * dtype.itemsize)
        offsets, column = mirror.offsets(term.taps)
        self.logarithms = np.zeros(structure.sums)
        self.totals, tuned = [], {}
        if structure.tuning:
            shapes = [term.arrays["scales"].shape]
            shapes += [(len(bank.parities), bank.taps) for bank in structure.banks]
            self.totals = [aligned_zeros((*shape, width), dtype) for shape in shapes]
            tuned = {"ratios": self.totals[0], **numbered(gradient=self.totals[1:])}
        self.call = compile_kernel(write_energy, dtype.name, structure, width=width).bind(
            block=mirror.block[column + span.start :],
            slopes=mirror.slopes[column + span.start :],
            columns=len(span),
            products=aligned_zeros((2 * structure.sums, width), dtype),
            logarithms=self.logarithms,
            **numbered(offsets=offsets, centres=centres, piece=pieces),
            **numbered(ring=[aligned_zeros((size, width), dtype) for size in rings]),
            **term.arrays,
            **tuned,
        )

    def run(self) -> float:
        """Return the energy, and add its slopes to the mirror's."""
        for total in self.totals:
            total.fill(0)
        self.call()
        return float(self.logarithms @ self.term.weights)


def _plan_rings(
    structure: TermStructure, centres: Sequence[int], vector_bytes: int
) -> tuple[list[int], list[int]]:
    """Cut the axes that the rings' slices span into equal pieces, so that the rings stay small.

    Returns the centres in a piece of each leading axis, and the vectors in each ring.
    """
    taps, stride = [bank.taps for bank in structure.banks[1:]], structure.stride
    counts = [1] * len(centres)
    while True:
        pieces = [-(-n // (k * stride)) * stride for n, k in zip(centres, counts, strict=True)]
        lengths = [piece - stride + n for piece, n in zip(pieces, taps, strict=True)]
        rings = [
            2
            * n
            * math.prod(lengths[axis + 1 :])
            * (math.prod(structure.rows[: axis + 1]) + structure.centre)
            for axis, n in enumerate(taps)
        ]
        # Neighbouring pieces repeat the work on their overlap, so none is cut too short.
        long = [
            a for a in range(1, len(taps)) if pieces[a] > _SHORTEST_PIECE * max(taps[a], stride)
        ]
        if not long or rings[0] * vector_bytes <= _RING_BYTES:
            return pieces, rings
        axis = max(long, key=pieces.__getitem__)
        counts[axis] += 1 + counts[axis] // 8


def _can_pair(term: TermLike) -> bool:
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
