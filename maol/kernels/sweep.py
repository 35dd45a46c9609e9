"""The walk of a separable filter bank over a padded block, and back.

Analysing every patch is a tree of 1-D correlations. The last axis lies along the lanes of a vector
and is filtered first; each other axis then has a ring of as many slices as its filters have taps.
A slice is filtered into the ring, used while the window passes over it, and its slope is sent back
as it leaves. So the coefficients of a voxel exist only while the penalty looks at them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .vector import Index, Program, Value, Vectors


class Bank(NamedTuple):
    """The shape of a factor. A row's parity is 1 if even, -1 if odd, and 0 if neither."""

    taps: int
    parities: tuple[int, ...]


@dataclass
class Window:
    """The inputs under a filter's taps, and their slopes, each indexed by channel."""

    values: list[Vectors]
    slopes: list[Vectors]
    stride: Index  # scalars from one position to the next
    mask: Value | None = None  # 0 in the lanes that lie past the end of a row

    def moved(self, positions: Index) -> "Window":
        values, slopes = (
            [tap.shifted(positions * self.stride) for tap in taps]
            for taps in (self.values, self.slopes)
        )
        return Window(values, slopes, self.stride, self.mask)

    def read(self, channel: Index) -> list[Value]:
        inputs = [tap[channel] for tap in self.values]
        return inputs if self.mask is None else [value * self.mask for value in inputs]

    def add_slopes(self, channel: Index, slopes: Sequence[Any]) -> None:
        for tap, slope in zip(self.slopes, slopes, strict=True):
            tap[channel] += slope


@dataclass
class Level:
    """One factor at work on the channels that the levels before it made.

    If `centre` is set, one more channel follows them, which carries the sum over the patch.
    """

    bank: Bank
    factor: Vectors
    channels: int
    centre: bool
    gradient: Vectors | None  # where ∂/∂factor accumulates, if it is wanted

    @property
    def rows(self) -> int:
        return len(self.bank.parities)

    def analyse(self, window: Window, channel: Index, offset: Any = 0) -> list[Any]:
        """Correlate one channel, less `offset`, with every row. Symmetry halves the products."""
        inputs = [value - offset for value in window.read(channel)]
        pairs = [(inputs[tap], inputs[-1 - tap]) for tap in range(self.bank.taps // 2)]
        middle = inputs[len(pairs) : self.bank.taps - len(pairs)]
        folded = {0: inputs, 1: [a + b for a, b in pairs] + middle, -1: [a - b for a, b in pairs]}
        return [
            sum(self._weight(row, tap) * value for tap, value in enumerate(folded[parity]))
            for row, parity in enumerate(self.bank.parities)
        ]

    def send_back(self, window: Window, channel: Index, slopes: Sequence[Any]) -> list[Any]:
        """The adjoint of `analyse`. Returns what it added under each tap."""
        taps = self.bank.taps
        folded: dict[int, list] = {0: [0] * taps, 1: [0] * ((taps + 1) // 2), -1: [0] * (taps // 2)}
        for row, parity in enumerate(self.bank.parities):
            for tap in range(len(folded[parity])):
                folded[parity][tap] += self._weight(row, tap) * slopes[row]
        even = folded[1] + folded[1][: taps // 2][::-1]
        odd = folded[-1] + [0] * (taps % 2) + [-value for value in folded[-1][::-1]]
        if self.gradient is not None:
            for tap, value in enumerate(window.read(channel)):
                for row, slope in enumerate(slopes):
                    self.gradient[row * taps + tap] += slope * value
        added = [sum(parts) for parts in zip(folded[0], even, odd, strict=True)]
        window.add_slopes(channel, added)
        return added

    def patch_sum(self, window: Window) -> Any:
        return sum(window.read(self._sum_channel(window)))

    def send_back_sum(self, window: Window, slope: Value) -> None:
        window.add_slopes(self._sum_channel(window), [slope] * self.bank.taps)

    def _sum_channel(self, window: Window) -> int:
        return self.channels if window.mask is None else 0  # the block itself has one channel

    def _weight(self, row: int, tap: int) -> Value:
        return self.factor.scalar(row * self.bank.taps + tap)


def sweep(
    program: Program,
    window: Window,
    levels: Sequence[Level],
    lengths: Sequence[Value],
    rings: Sequence[Vectors],
    spacing: int,
    visit: Callable[[Window], None],
) -> None:
    """Call `visit` with the last level's window at each voxel.

    Args:
        program: The kernel being written.
        window: The first of `levels`' inputs, at the first position.
        levels: The factors still to be applied.
        lengths: The padded lengths of the axes that `levels[1:]` filter.
        rings: For each of those axes, room for twice its taps in slices.
        spacing: The distance between the voxels visited, along those axes.
        visit: Applies the last level and the penalty, and sends the slopes back.
    """
    if not lengths:
        return visit(window)
    level, taps, length = levels[0], levels[1].bank.taps, lengths[0]
    made = level.channels * level.rows
    width, positions = made + level.centre, math.prod(lengths[1:])

    def slots(indices: Sequence[Index]) -> Window:
        values = [rings[0].at(index % taps * 2 * positions * width) for index in indices]
        return Window(values, [value.at(width) for value in values], 2 * width * program.lanes)

    for step in program.range(length + (taps - 1)):
        oldest: Any = step - (taps - 1)
        with program.when(length > step):
            for position in program.range(positions):
                source, slot = window.moved(step * positions + position), slots([step])
                slot = slot.moved(position)
                for channel in program.range(level.channels):
                    for row, value in enumerate(level.analyse(source, channel)):
                        slot.values[0][channel * level.rows + row] = value
                        slot.slopes[0][channel * level.rows + row] = 0
                if level.centre:
                    slot.values[0][made], slot.slopes[0][made] = level.patch_sum(source), 0
        with program.when(oldest >= 0):
            with program.when(length > step), program.when((oldest % spacing).is_zero()):
                inner = slots([oldest + tap for tap in range(taps)])
                sweep(program, inner, levels[1:], lengths[1:], rings[1:], spacing, visit)
            for position in program.range(positions):
                source = window.moved(oldest * positions + position)
                slopes = slots([oldest]).moved(position).slopes[0]
                for channel in program.range(level.channels):
                    first = slopes.at(channel * level.rows)
                    level.send_back(source, channel, [first[row] for row in range(level.rows)])
                if level.centre:
                    level.send_back_sum(source, slopes[made])
