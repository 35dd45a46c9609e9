"""One term of a prior's energy, summed over every patch of a padded block, and its gradient.

With q_k = |α_k|² for the bands k of a patch, the term is

    Σ_ik w_ik log(1 + ν_ik q_k) + Σ_j u_j log(1 + Σ_k a_jk q_k).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .sweep import Bank, Level, Window, sweep
from .vector import Index, Program, Value


class Layout(NamedTuple):
    """All that is fixed when a term is compiled."""

    banks: tuple[Bank, ...]  # in the order of the sweep: the last axis, then the others
    quadrature: bool
    centre: bool
    logarithms: int  # of each band
    groups: int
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
        sweep(program, window, levels, lengths, rings, lambda at: penalty.visit(levels[-1], at))


class _Penalty:
    """What happens at each voxel: the last correlation, the logarithms, and the way back."""

    def __init__(self, program: Program, layout: Layout) -> None:
        self.program, self.layout = program, layout
        self.scales = program.array()  # ν_ik, then a_jk
        self.gains = program.array()  # 2 w_ik ν_ik, then 2 u_j
        self.brightness = program.array()  # each filter's sum, over the size of a patch
        self.products = program.array()  # Π (1 + ν_ik q_k), then Π (1 + Σ a_jk q_k)
        self.ratios = program.array()  # Σ q_k / (1 + ν_ik q_k), then Σ 2u_j q_k / (1 + Σ a_jk q_k)

    def visit(self, level: Level, window: Window) -> None:
        layout = self.layout
        together = level.channels if layout.coupled else 1
        total, total_slope = layout.centre and level.patch_sum(window), self.program.registers(1)
        for first in self.program.range(level.channels // together):
            start = first * level.rows
            channels = [first + offset for offset in range(together)]
            alphas = np.array([level.analyse(window, channel) for channel in channels], object)
            if layout.centre:
                for k in range(alphas.size):
                    alphas.flat[k] -= self.brightness.scalar(start + k) * total
            if layout.quadrature:
                slopes = self._quadrature_slopes(alphas.reshape(layout.rows))
            else:
                (slopes,) = self._slopes([alphas.ravel()], start)
            if layout.centre:
                shares = (self.brightness.scalar(start + k) * s for k, s in enumerate(slopes.flat))
                total_slope[0] -= sum(shares)
            for channel, row in zip(channels, slopes.reshape(alphas.shape), strict=True):
                level.send_back(window, channel, row)
        if layout.centre:
            level.send_back_sum(window, total_slope[0])

    def _slopes(self, parts: list[np.ndarray], start: Index) -> list[np.ndarray]:
        """Add up the penalty of bands with these real (and imaginary) parts; return its slopes."""
        bands, logarithms = self.layout.bands, self.layout.logarithms
        powers: Any = sum(part * part for part in parts)
        shared = {}
        for row in range(logarithms, logarithms + self.layout.groups):
            terms = [self.scales.scalar(row * bands + k) * q for k, q in enumerate(powers)]
            total: Any = sum(sum(terms[chain::4], int(chain == 0)) for chain in range(4))
            shared[row] = self._add_logarithm(logarithms * (bands - 1) + row, total)
        slopes = [np.zeros_like(part) for part in parts]
        for k, power in enumerate(powers):
            band = start + k
            entries = [row * bands + band for row in range(logarithms)]
            arguments = [self.scales.scalar(entry) * power + 1 for entry in entries]
            gain = sum(map(self._add_logarithm, entries, arguments))
            for row, factor in shared.items():
                gain += self.scales.scalar(row * bands + band) * factor
            for slope, part in zip(slopes, parts, strict=True):
                slope[k] = gain * part[k] if isinstance(part[k], Value) else 0
            if self.layout.tuning:
                for row, factor in enumerate([*(1 / s for s in arguments), *shared.values()]):
                    self.ratios[row * bands + band] += factor * power
        return slopes

    def _add_logarithm(self, entry: Index, argument: Value) -> Value:
        """Count log(argument) towards an entry's sum, and return that entry's gain / argument."""
        self.program.multiply_scaled(self.products.at(2 * entry), argument)
        return self.gains.scalar(entry) / argument

    def _quadrature_slopes(self, alphas: np.ndarray) -> np.ndarray:
        """Turn real coefficients into those of the complex filters, penalise, and turn back."""
        real = np.moveaxis(alphas, 0, -1)  # from the order of the sweep to that of the axes
        parts = [real.copy(), np.zeros_like(real)]
        for axis in range(real.ndim):
            (cos_re, sin_re), (cos_im, sin_im) = (_halves(part, axis) for part in parts)
            plus, minus = (cos_re - sin_im, cos_im + sin_re), (cos_re + sin_im, cos_im - sin_re)
            (cos_re[:], cos_im[:]), (sin_re[:], sin_im[:]) = plus, minus
        slopes = self._slopes([part.ravel()[: self.layout.bands] for part in parts], 0)
        for part, slope in zip(parts, slopes, strict=True):
            part.fill(0)  # the other half of the bands are these ones' conjugates
            part.flat[: slope.size] = slope
        for axis in reversed(range(real.ndim)):
            (plus_re, minus_re), (plus_im, minus_im) = (_halves(part, axis) for part in parts)
            cos = plus_re + minus_re, plus_im + minus_im
            sin = plus_im - minus_im, minus_re - plus_re
            (plus_re[:], plus_im[:]), (minus_re[:], minus_im[:]) = cos, sin
        return np.moveaxis(parts[0], -1, 0)


def _halves(array: np.ndarray, axis: int) -> tuple[Any, Any]:
    """Views of the rows above the middle one, and of their partners below it."""
    rows = np.moveaxis(array, axis, 0)
    return rows[len(rows) // 2 + 1 :], rows[: len(rows) // 2][::-1]
