"""One term of a prior's energy, summed over every patch of a padded block, and its gradient.

With q_k = |α_k|² for the bands k of a patch, the term is

    Σ_ik w_ik log(1 + ν_ik q_k) + Σ_j u_j log(1 + Σ_k a_jk q_k).
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .sweep import Bank, Level, Window, sweep
from .vector import Index, Program, Value, Vectors

_UNROLL = 32  # coefficients; more are kept in memory and looped over, which compiles far faster


class Layout(NamedTuple):
    """All that is fixed when a term is compiled."""

    banks: tuple[Bank, ...]  # in the order of the sweep: the last axis, then the others
    quadrature: bool
    centre: bool
    stride: int  # between patches, along each axis but the last
    logarithms: int  # of each band
    groups: int
    paired: bool  # whether all bands have one weight and one scale, and can go two by two
    tuning: bool  # whether the parameters' gradients are wanted too

    @property
    def rows(self) -> tuple[int, ...]:
        return tuple(len(bank.parities) for bank in self.banks)

    @property
    def bands(self) -> int:
        return (math.prod(self.rows) + 1) // 2 if self.quadrature else math.prod(self.rows)

    @property
    def coupled(self) -> bool:
        """Whether the penalty needs all coefficients of a patch at once."""
        return self.quadrature or self.groups > 0


def write_energy(program: Program, layout: Layout) -> None:
    """Write the kernel. `VolumeKernel` passes its arguments in the order taken here."""
    chunks, row_length = program.integer(), program.integer()
    lengths = [program.integer() for _ in layout.banks[1:]]
    rings = [program.array() for _ in lengths]
    block, slopes, masks = program.array(), program.array(), program.array()
    penalty = _Penalty(program, layout)
    levels = []
    for index, bank in enumerate(layout.banks):
        factor, gradient = program.array(), program.array()
        channels = math.prod(layout.rows[:index])
        levels.append(
            Level(bank, factor, channels, layout.centre, gradient if layout.tuning else None)
        )

    for chunk in program.range(chunks):
        taps = range(layout.banks[0].taps)
        window = Window(
            [block.at(chunk).shifted(tap) for tap in taps],
            [slopes.at(chunk).shifted(tap) for tap in taps],
            row_length,
            masks[chunk],
        )
        sweep(
            program,
            window,
            levels,
            lengths,
            rings,
            layout.stride,
            partial(penalty.visit, levels[-1]),
        )


class _Penalty:
    """What happens at each voxel: the last correlation, the logarithms, and the way back."""

    def __init__(self, program: Program, layout: Layout) -> None:
        self.program, self.layout = program, layout
        self.scales = program.array()  # ν_ik, then a_jk
        self.gains = program.array()  # 2 w_ik ν_ik, then 2 u_j
        self.brightness = program.array()  # a last level's input on a flat patch of sum 1
        self.products = program.array()  # Π (1 + ν_ik q_k), then Π (1 + Σ a_jk q_k)
        self.ratios = program.array()  # Σ q_k / (1 + ν_ik q_k), then Σ 2u_j q_k / (1 + Σ a_jk q_k)

    def visit(self, level: Level, window: Window) -> None:
        program, layout, rows = self.program, self.layout, level.rows
        together = level.channels if layout.coupled else 1
        total, total_slope = layout.centre and level.patch_sum(window), program.registers(1)
        for first in program.range(level.channels // together):
            alphas = program.scratch(together * rows)  # the coefficients, and then their slopes
            for channel in program.range(together, unroll=_UNROLL // rows):
                mean = self.brightness.scalar(first + channel) * total if layout.centre else 0
                for row, alpha in enumerate(level.analyse(window, first + channel, mean)):
                    alphas[channel * rows + row] = alpha
            if layout.quadrature:
                self._penalise_in_quadrature(alphas)
            elif layout.paired:
                self._penalise_in_pairs(alphas, rows)
            else:
                self._penalise([alphas], together * rows, first * rows)
            for channel in program.range(together, unroll=_UNROLL // rows):
                slopes = [alphas[channel * rows + row] for row in range(rows)]
                added = level.send_back(window, first + channel, slopes)
                if layout.centre:
                    total_slope[0] -= self.brightness.scalar(first + channel) * sum(added)
        if layout.centre:
            level.send_back_sum(window, total_slope[0])

    def _penalise(self, parts: list[Vectors], count: int, start: Index) -> None:
        """Add up the penalty of bands with these real (and imaginary) parts; leave its slopes."""
        program, bands, logarithms = self.program, self.layout.bands, self.layout.logarithms

        def power(k: Index) -> Any:
            return sum(part[k] * part[k] for part in parts)

        shared = {}
        for row in range(logarithms, logarithms + self.layout.groups):
            total = program.registers(1)
            for block in program.blocks(count, 8 if count > _UNROLL else count):
                total[0] += sum(self.scales.scalar(row * bands + k) * power(k) for k in block)
            shared[row] = self._add_logarithm(logarithms * (bands - 1) + row, total[0] + 1)
        for k in program.range(count, unroll=_UNROLL):
            band, q = start + k, power(k)
            entries = [row * bands + band for row in range(logarithms)]
            arguments = [self.scales.scalar(entry) * q + 1 for entry in entries]
            gain = sum(map(self._add_logarithm, entries, arguments))
            for row, factor in shared.items():
                gain += self.scales.scalar(row * bands + band) * factor
            for part in parts:
                part[k] *= gain
            if self.layout.tuning:
                for row, factor in enumerate([*(1 / s for s in arguments), *shared.values()]):
                    self.ratios[row * bands + band] += factor * q

    def _penalise_in_pairs(self, alphas: Vectors, count: int) -> None:
        """The paper's g: log s + log t = log st takes one division and one running product."""
        nu = self.scales.scalar(0)
        for k in range(0, count, 2):
            s, t = (nu * alphas[j] * alphas[j] + 1 for j in (k, k + 1))
            gain = self._add_logarithm(k, s * t)
            alphas[k] *= gain * t
            alphas[k + 1] *= gain * s

    def _add_logarithm(self, entry: Index, argument: Value) -> Value:
        """Count log(argument) towards an entry's sum, and return that entry's gain / argument."""
        self.program.multiply_scaled(self.products.at(2 * entry), argument)
        return self.gains.scalar(entry) / argument

    def _penalise_in_quadrature(self, alphas: Vectors) -> None:
        """Turn real coefficients into those of the complex filters, penalise, and turn back."""
        rows, bands = self.layout.rows, self.layout.bands
        # From the order of the sweep to that of the axes.
        places = np.moveaxis(np.arange(math.prod(rows)).reshape(rows), 0, -1)
        stored = [self.program.scratch(bands) for _ in ("real", "imaginary")]
        for cell in _cells(places.shape):
            band = np.ravel_multi_index(cell, places.shape)
            parts = [_load(alphas, places[cell]), np.zeros(band.shape, object)]
            for axis in np.flatnonzero(np.array(band.shape) == 2):
                (sin_re, cos_re), (sin_im, cos_im) = (_halves(part, axis) for part in parts)
                plus, minus = (cos_re - sin_im, cos_im + sin_re), (cos_re + sin_im, cos_im - sin_re)
                (cos_re[:], cos_im[:]), (sin_re[:], sin_im[:]) = plus, minus
            for memory, part in zip(stored, parts, strict=True):
                _store(memory, band[band < bands], part[band < bands])
        self._penalise(stored, bands, 0)
        for cell in _cells(places.shape):
            band = np.ravel_multi_index(cell, places.shape)
            parts = [np.zeros(band.shape, object) for _ in stored]
            for memory, part in zip(stored, parts, strict=True):
                part[band < bands] = _load(memory, band[band < bands])  # the others are conjugates
            for axis in np.flatnonzero(np.array(band.shape) == 2)[::-1]:
                (minus_re, plus_re), (minus_im, plus_im) = (_halves(part, axis) for part in parts)
                cos = plus_re + minus_re, plus_im + minus_im
                sin = plus_im - minus_im, minus_re - plus_re
                (plus_re[:], plus_im[:]), (minus_re[:], minus_im[:]) = cos, sin
            _store(alphas, places[cell], parts[0])


def _cells(rows: tuple[int, ...]) -> Iterator[tuple[np.ndarray, ...]]:
    """Index the coefficients that mix: along each axis, the middle row or the rows P − p, P + p."""
    pairs = [[sorted({row, count - 1 - row}) for row in range(count // 2 + 1)] for count in rows]
    return (np.ix_(*cell) for cell in itertools.product(*pairs))


def _load(memory: Vectors, indices: np.ndarray) -> np.ndarray:
    return np.array([memory[int(index)] for index in indices.flat], object).reshape(indices.shape)


def _store(memory: Vectors, indices: np.ndarray, values: np.ndarray) -> None:
    for index, value in zip(indices.flat, values.flat, strict=True):
        memory[int(index)] = value


def _halves(array: np.ndarray, axis: Any) -> list[Any]:
    """Views of the row P − p and of the row P + p."""
    return np.split(array, 2, axis)
