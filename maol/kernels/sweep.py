"""The walk of a separable filter bank over a block of an image, and back.

Analysing every patch is a tree of 1-D correlations. The last axis lies along the lanes of a vector
and is filtered first; each other axis then has a ring of as many slices as its filters have taps.
A slice is filtered into the ring, used while the window passes over it, and its slope is sent back
as it leaves. So the coefficients of a voxel exist only while the penalty looks at them.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from llvmlite import ir

from maol.kernels.level import Level, Share, Window
from maol.kernels.vector import Index, Operand, Program, Value, Vectors


@dataclass
class RowWindow:
    """A window on a row of the image. Each tap is one scalar on, and every channel is the same."""

    values: Vectors
    slopes: Vectors
    taps: int
    inside: ir.Value  # the lanes that lie before the end of the row

    def read(self, channel: Index) -> list[Value]:
        return [self.values.shifted(tap)[0].where(self.inside) for tap in range(self.taps)]

    def add_slopes(self, shares: Iterable[Share]) -> None:
        """Shift the slopes in registers: a load that overlaps a recent store would stall."""
        program = self.values.program
        zero = program.constant(0)
        sums: list[Operand] = [0] * (2 + (self.taps - 1) // program.lanes)
        for _, tap, slope in shares:
            vector, lane = divmod(tap, program.lanes)
            if lane and isinstance(slope, Value):  # an odd filter's middle tap gets a literal 0
                sums[vector] += zero.window(slope, program.lanes - lane)
                sums[vector + 1] += slope.window(0, program.lanes - lane)
            else:
                sums[vector] += slope
        for vector, total in enumerate(sums):
            if isinstance(total, Value):
                self.slopes[vector] += total

    def prefetch(self) -> None:
        for memory in self.values, self.slopes:
            memory.prefetch(0)
            memory.prefetch(1)


@dataclass
class RingWindow:
    """A window on a ring, which holds the channels under each tap and then their slopes."""

    slots: list[Vectors]
    channels: int

    def read(self, channel: Index) -> list[Value]:
        return [slot[channel] for slot in self.slots]

    def add_slopes(self, shares: Iterable[Share]) -> None:
        for channel, tap, slope in shares:
            self.slots[tap][channel + self.channels] += slope


def sweep(
    program: Program,
    source: Callable[[list[Index]], Window],
    levels: Sequence[Level],
    lengths: Sequence[Value],
    rings: Sequence[Vectors],
    spacing: int,
    visit: Callable[[Window], None],
    look_ahead: Callable[[list[Value]], None],
) -> None:
    """Call `visit` with the last level's window at each voxel.

    Args:
        program: The kernel being written.
        source: Gives the window of the first of `levels` at a position along the axes of `lengths`.
        levels: The factors still to be applied.
        lengths: The padded lengths of the axes that `levels[1:]` filter.
        rings: For each of those axes, room for twice its taps in slices. The slopes in them must
            be zero, and are zero again afterwards.
        spacing: The distance between the voxels visited, along those axes.
        visit: Applies the last level and the penalty, and sends the slopes back.
        look_ahead: Is told the position at each step along the innermost axis.
    """
    if not lengths:
        return visit(source([]))
    level, taps, length, inner = levels[0], levels[1].bank.taps, lengths[0], lengths[1:]
    made = level.channels * level.rows
    width = made + level.centre

    def slot(step: Index, position: Sequence[Index]) -> Vectors:
        index = step % taps
        for size, coordinate in zip(inner, position, strict=True):
            index = index * size + coordinate
        return rings[0].at(index * (2 * width))

    def descend(oldest: Value, newest: Value) -> None:
        def ring(position: list[Index]) -> Window:
            return RingWindow([slot(oldest + tap, position) for tap in range(taps)], width)

        def ahead(position: list[Value]) -> None:
            look_ahead([newest, *position])

        sweep(program, ring, levels[1:], inner, rings[1:], spacing, visit, ahead)

    for step in program.range(length + (taps - 1)):
        oldest = step - (taps - 1)
        with program.when(length > step):
            if not inner:
                look_ahead([step])
            for position in _grid(program, inner):
                window, values = source([step, *position]), slot(step, position)
                for batch in level.batches():
                    for k, value in zip(batch.outputs, level.analyse(window, batch), strict=True):
                        values[k] = value
                if level.centre:
                    values[made] = level.patch_sum(window)
        with program.when(oldest >= 0):
            with program.when(length > step), program.when((oldest % spacing).is_zero()):
                descend(oldest, step)
            for position in _grid(program, inner):
                window, slopes = source([oldest, *position]), slot(oldest, position).at(width)
                for batch in level.batches():
                    level.send_back(window, batch, [_take(slopes, k) for k in batch.outputs])
                if level.centre:
                    level.send_back_sum(window, _take(slopes, made))


def _grid(program: Program, lengths: Sequence[Value]) -> Iterator[list[Index]]:
    """Nested loops over every position."""
    if not lengths:
        yield []
        return
    for first in program.range(lengths[0]):
        for rest in _grid(program, lengths[1:]):
            yield [first, *rest]


def _take(slopes: Vectors, channel: Index) -> Value:
    """Read a slope and clear it for the next slice, while it is in the first-level cache."""
    slope = slopes[channel]
    slopes[channel] = 0
    return slope
