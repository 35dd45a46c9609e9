"""One term of a prior's energy, summed over every patch of a block, and its gradient.

With q_k = |α_k|² for the bands k of a patch, the term is

    Σ_ik w_ik log(1 + ν_ik q_k) + Σ_j u_j log(1 + Σ_k a_jk q_k).
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from maol.kernels.level import Bank, Batch, Level, Window
from maol.kernels.logarithms import LogarithmSums
from maol.kernels.sweep import RowWindow, sweep
from maol.kernels.vector import Index, Operand, Program, Value, Vectors

_ROWS_AHEAD = 4  # prefetched in a 2-D image; a row's work then outlasts a read from main memory


class TermStructure(NamedTuple):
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
    def sums(self) -> int:
        """The number of sums of logarithms: those of the bands, and then those of the groups."""
        return self.bands // 2 if self.paired else self.logarithms * self.bands + self.groups


@cache
def band_order(rows: tuple[int, ...], quadrature: bool) -> np.ndarray:
    """For each band in the order of the sweep, its index among the term's bands.

    The sweep counts with the last axis's row first. In quadrature it makes the filters from the
    middle one on, each of which is either one of the term's bands or the conjugate of one.
    """
    count = math.prod(rows)
    order = np.moveaxis(np.arange(count).reshape(*rows[1:], rows[0]), -1, 0).ravel()
    return np.minimum(order, count - 1 - order)[count // 2 :] if quadrature else order


def write_energy(program: Program, structure: TermStructure) -> None:
    """Write the kernel, which `VolumeKernel` calls."""
    block, slopes = program.array("block"), program.array("slopes")
    columns, axes = program.integer("columns"), range(len(structure.banks) - 1)
    offsets = [program.table(f"offsets{axis}") for axis in axes]
    rings = [program.array(f"ring{axis}") for axis in axes]
    sizes = [(program.integer(f"centres{a}"), program.integer(f"piece{a}")) for a in axes]
    levels = [
        Level(
            program,
            bank,
            program.array(f"factor{index}"),
            math.prod(structure.rows[:index]),
            structure.quadrature,
            structure.centre,
            program.array(f"gradient{index}") if structure.tuning else None,
        )
        for index, bank in enumerate(structure.banks)
    ]
    penalty = _Penalty(structure, levels[-1])

    def sweep_column(column: Index, starts: list[Value], lengths: list[Value]) -> None:
        """Visit the patches of one piece that are centred in one vector's worth of columns."""
        inside = program.first_lanes(columns - column)

        def row(position: list[Index]) -> RowWindow:
            start = column + sum(offsets[a][starts[a] + position[a]] for a in axes)
            return RowWindow(
                block.shifted(start), slopes.shifted(start), structure.banks[0].taps, inside
            )

        def prefetch(position: list[Value]) -> None:
            """Ask for the rows that are filtered next, which the processor does not foresee."""
            for ahead in range(1, structure.stride + 1) if len(axes) > 1 else [_ROWS_AHEAD]:
                row([(position[0] + ahead).at_most(lengths[0] - 1), *position[1:]]).prefetch()

        sweep(program, row, levels, lengths, rings, structure.stride, penalty.visit, prefetch)

    for starts, lengths in _pieces(program, sizes, structure.banks[1:], structure.stride):
        for chunk in program.range((columns + (program.lanes - 1)) // program.lanes):
            sweep_column(chunk * program.lanes, starts, lengths)
    penalty.sums.store(program.table("logarithms", "float64"))


def _pieces(
    program: Program, sizes: Sequence[tuple[Value, Value]], banks: Sequence[Bank], stride: int
) -> Iterator[tuple[list[Value], list[Value]]]:
    """Nested loops that cut each axis into pieces; yields their starts and padded lengths."""
    if not sizes:
        yield [], []
        return
    centres, piece = sizes[0]
    for index in program.range((centres + piece - 1) // piece):
        start = piece * index
        length = ((centres - start).at_most(piece) - 1) // stride * stride + banks[0].taps
        for starts, lengths in _pieces(program, sizes[1:], banks[1:], stride):
            yield [start, *starts], [length, *lengths]


class _Penalty:
    """What happens at each voxel: the last correlation, the logarithms, and the way back."""

    def __init__(self, structure: TermStructure, level: Level) -> None:
        self.structure, self.level, self.program = structure, level, level.program
        program = self.program
        self.scales = program.array("scales")  # ν_ik, then a_jk
        self.gains = program.array("gains")  # 2 w_ik ν_ik, then 2 u_j
        self.sums = LogarithmSums(program, program.array("products"), structure.sums)
        if structure.centre:  # the last level's input on a flat patch of sum 1
            self.brightness = program.array("brightness")
        if structure.tuning:  # Σ q_k / (1 + ν_ik q_k), then Σ 2u_j q_k / (1 + Σ a_jk q_k)
            self.ratios = program.array("ratios")

    def visit(self, window: Window) -> None:
        program, structure, level = self.program, self.structure, self.level
        total, total_slope = structure.centre and level.patch_sum(window), program.registers(1)

        def analyse(batch: Batch) -> list[Operand]:
            mean = self.brightness.scalar(batch.channels[0]) * total if structure.centre else 0
            return level.analyse(window, batch, mean)

        def finish(batch: Batch, alphas: list[Operand], shared: Sequence[Value] = ()) -> None:
            if structure.paired:
                slopes = self._penalise_in_pairs(batch, alphas)
            else:
                slopes = self._penalise(batch, alphas, shared)
            added = level.send_back(window, batch, slopes)
            if structure.centre:
                total_slope[0] -= self.brightness.scalar(batch.channels[0]) * sum(added)

        if structure.groups:  # no slope is known before every band is, so it takes two passes
            kept = program.scratch(level.channels * level.rows)
            shared = self._penalise_groups(analyse, kept)
            for batch in level.batches():
                finish(batch, [kept[index] for index in batch.outputs], shared)
        else:
            level.pipeline(analyse, finish)
        if structure.centre:
            level.send_back_sum(window, total_slope[0])
        self.sums.make_room()

    def _penalise_groups(
        self, analyse: Callable[[Batch], list[Operand]], kept: Vectors
    ) -> list[Value]:
        """Keep all coefficients, add up the groups' logarithms, and return each group's gain."""
        structure, powers = self.structure, self.program.registers(self.structure.groups)
        for batch in self.level.batches():
            alphas = analyse(batch)
            for index, alpha in zip(batch.outputs, alphas, strict=True):
                kept[index] = alpha
            for band, _, q in _bands(batch, alphas):
                for j in range(structure.groups):
                    powers[j] += (
                        self.scales.scalar((structure.logarithms + j) * structure.bands + band) * q
                    )
        first = structure.logarithms * structure.bands
        return [self._add_logarithm(first + j, powers[j] + 1) for j in range(structure.groups)]

    def _penalise(
        self, batch: Batch, alphas: list[Operand], shared: Sequence[Value]
    ) -> list[Operand]:
        """Add up the bands' logarithms, and return the slopes. `shared` has each group's gain."""
        structure, slopes = self.structure, []
        for band, parts, q in _bands(batch, alphas):
            entries = [
                row * structure.bands + band for row in range(structure.logarithms + len(shared))
            ]
            own, grouped = entries[: structure.logarithms], entries[structure.logarithms :]
            arguments = [self.scales.scalar(entry) * q + 1 for entry in own]
            gain = self._add_logarithms(own, arguments)
            for entry, factor in zip(grouped, shared, strict=True):
                gain += self.scales.scalar(entry) * factor
            slopes += [part * gain for part in parts]
            if structure.tuning:
                factors = [*(1 / s for s in arguments), *shared]
                for entry, factor in zip(entries, factors, strict=True):
                    self.ratios[entry] += factor * q
        return slopes

    def _penalise_in_pairs(self, batch: Batch, alphas: list[Operand]) -> list[Operand]:
        """The paper's g, with ν = 1: log s + log t = log st takes one division and one product."""
        slopes: list[Operand] = []
        for pair, (a, b) in enumerate(zip(alphas[::2], alphas[1::2], strict=True)):
            s, t = a * a + 1, b * b + 1
            gain = self._add_logarithm(batch.first_band // 2 + pair, s * t)
            slopes += [a * (t * gain), b * (s * gain)]
        return slopes

    def _add_logarithms(self, entries: list[Index], arguments: Sequence[Operand]) -> Operand:
        """The sum of `_add_logarithm` over a band's entries. Two share one division."""
        if len(entries) != 2:
            return sum(map(self._add_logarithm, entries, arguments))
        for entry, argument in zip(entries, arguments, strict=True):
            self.sums.add(entry, argument)
        (s, t), (g, h) = arguments, map(self.gains.scalar, entries)
        return (g * t + h * s) / (s * t)

    def _add_logarithm(self, entry: Index, argument: Operand) -> Value:
        """Count log(argument) towards an entry's sum, and return that entry's gain / argument."""
        self.sums.add(entry, argument)
        return self.gains.scalar(entry) / argument


def _bands(batch: Batch, alphas: list[Operand]) -> Iterator[tuple[Index, list[Operand], Operand]]:
    """Each band's index, its real (and imaginary) part, and its power q."""
    remaining = iter(alphas)
    for index, count in enumerate(batch.parts):
        parts = list(itertools.islice(remaining, count))
        yield batch.first_band + index, parts, sum(part * part for part in parts)
