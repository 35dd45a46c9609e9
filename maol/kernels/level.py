"""One factor of a separable filter bank: its correlations along one axis, and their adjoint."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from maol.kernels.vector import Index, Operand, Program, Value, Vectors

Share = tuple[Index, int, Operand]  # a channel, a tap, and a slope


class Bank(NamedTuple):
    """The shape of a factor. A row's parity is 1 if even, -1 if odd, and 0 if neither."""

    taps: int
    parities: tuple[int, ...]


class Window(Protocol):
    """The inputs under a filter's taps, and their slopes."""

    def read(self, channel: Index) -> list[Value]:
        """The channel's input under each tap."""

    def add_slopes(self, shares: Iterable[Share]) -> None:
        """Add each share to the slope under its tap."""


class Batch(NamedTuple):
    """One real channel, or the two parts of a complex one, and where its outputs belong."""

    channels: list[Index]
    first_band: Index
    parts: list[int]  # of each band that it makes: 1 if it is real, 2 if complex
    rows: int

    @property
    def outputs(self) -> list[Index]:
        """The channels that it makes, which are the next level's inputs."""
        return [self.channels[0] * self.rows + k for k in range(sum(self.parts))]


@dataclass
class Level:
    """One factor at work on the channels that the levels before it made.

    In quadrature, channel 0 is real and each following two are the parts of a complex one. Filters
    -p and +p give conjugates on the real channel, so only +p is kept, and the outputs are laid out
    like the inputs. If `centre` is set, one more channel follows, with the sum over the patch.
    """

    program: Program
    bank: Bank
    factor: Vectors
    channels: int
    quadrature: bool
    centre: bool
    gradient: Vectors | None  # where ∂/∂factor accumulates, if it is wanted

    @property
    def rows(self) -> int:
        return len(self.bank.parities)

    def batches(self) -> Iterator[Batch]:
        """A loop over all channels."""
        if self.quadrature:
            yield self._real_batch()
        for index in self.program.range(self._alike):
            yield self._batch(index)

    def pipeline(
        self,
        first: Callable[[Batch], list[Operand]],
        second: Callable[[Batch, list[Operand]], None],
    ) -> None:
        """Run `second(batch, first(batch))` for all channels, with `first` one batch ahead.

        The processor then has independent work while it waits for a long chain of results.
        """
        if self.quadrature:
            second(self._real_batch(), first(self._real_batch()))
        if not self._alike:
            return
        count = sum(self._batch(0).parts)
        waiting = self.program.scratch(count)
        for k, value in enumerate(first(self._batch(0))):
            waiting[k] = value
        for index in self.program.range(self._alike - 1):
            following = first(self._batch(index + 1))
            second(self._batch(index), [waiting[k] for k in range(count)])
            for k, value in enumerate(following):
                waiting[k] = value
        second(self._batch(self._alike - 1), [waiting[k] for k in range(count)])

    @property
    def _alike(self) -> int:
        """The number of batches, without the one real channel that comes first in quadrature."""
        return self.channels // 2 if self.quadrature else self.channels

    def _real_batch(self) -> Batch:
        return Batch([0], 0, [1] + [2] * (self.rows // 2), self.rows)

    def _batch(self, index: Index) -> Batch:
        rows = self.rows
        if not self.quadrature:
            return Batch([index], index * rows, [1] * rows, rows)
        real = 2 * index + 1
        return Batch([real, real + 1], index * rows + (rows + 1) // 2, [2] * rows, rows)

    def analyse(self, window: Window, batch: Batch, mean: Operand = 0) -> list[Operand]:
        """Correlate the batch, less `mean`, with every row. Symmetry halves the products."""
        folded = []
        for channel in batch.channels:
            inputs = [value - mean for value in window.read(channel)]
            pairs = [(inputs[tap], inputs[-1 - tap]) for tap in range(self.bank.taps // 2)]
            middle = inputs[len(pairs) : self.bank.taps - len(pairs)]
            even, odd = [a + b for a, b in pairs] + middle, [a - b for a, b in pairs]
            folded.append({0: inputs, 1: even, -1: odd})
        outputs: list[list[Operand]] = [[0] * self.rows for _ in folded]
        for row, parity in enumerate(self.bank.parities):
            for tap in range(len(folded[0][parity])):
                weight = self.factor.scalar(row * self.bank.taps + tap)
                for output, by_parity in zip(outputs, folded, strict=True):
                    output[row] = weight * by_parity[parity][tap] + output[row]
        return _to_complex(outputs) if self.quadrature else outputs[0]

    def send_back(self, window: Window, batch: Batch, slopes: Sequence[Operand]) -> list[Operand]:
        """The adjoint of `analyse`. Returns all that it added to the window's slopes."""
        taps, rows = self.bank.taps, self.rows
        by_channel = _from_complex(slopes, rows) if self.quadrature else [list(slopes)]
        if self.gradient is not None:
            inputs = [window.read(channel) for channel in batch.channels]
            for row in range(rows):
                for tap in range(taps):
                    products = (s[row] * x[tap] for s, x in zip(by_channel, inputs, strict=True))
                    self.gradient[row * taps + tap] = sum(products, self.gradient[row * taps + tap])
        added: list[Operand] = []

        def shares() -> Iterator[Share]:
            for share in self._shares(batch, by_channel):
                added.append(share[2])
                yield share

        window.add_slopes(shares())
        return added

    def _shares(self, batch: Batch, slopes: list[list[Operand]]) -> Iterator[Share]:
        """Write the sums for two mirrored taps at a time, which needs few registers."""
        taps, parities = self.bank
        for tap in range((taps + 1) // 2 if any(parities) else taps):
            mirror = taps - 1 - tap if any(parities) else tap
            sums: list[dict[bool, Operand]] = [{False: 0, True: 0} for _ in slopes]
            for row, parity in enumerate(parities):
                if parity >= 0 or tap < mirror:
                    weight = self.factor.scalar(row * taps + tap)
                    for total, slope in zip(sums, slopes, strict=True):
                        total[parity < 0] = weight * slope[row] + total[parity < 0]
            for channel, total in zip(batch.channels, sums, strict=True):
                yield channel, tap, total[False] + total[True]
                if tap < mirror:
                    yield channel, mirror, total[False] - total[True]

    def patch_sum(self, window: Window) -> Operand:
        return sum(window.read(self.channels))

    def send_back_sum(self, window: Window, slope: Value) -> None:
        window.add_slopes((self.channels, tap, slope) for tap in range(self.bank.taps))


def _to_complex(outputs: list[list[Operand]]) -> list[Operand]:
    """From the real rows' outputs to those of the filters P ± p = row[P + p] ± i·row[P − p]."""
    middle = len(outputs[0]) // 2
    if len(outputs) == 1:
        (real,) = outputs
        sides = [real[middle + sign * p] for p in range(1, middle + 1) for sign in (1, -1)]
        return [real[middle], *sides]
    re, im = outputs
    parts = [[re[middle], im[middle]]]
    for p in range(1, middle + 1):
        cos, sin = middle + p, middle - p
        minus, plus = [re[cos] + im[sin], im[cos] - re[sin]], [re[cos] - im[sin], im[cos] + re[sin]]
        parts = [minus, *parts, plus]
    return [value for pair in parts for value in pair]


def _from_complex(slopes: Sequence[Operand], rows: int) -> list[list[Operand]]:
    """The adjoint of `_to_complex`."""
    if len(slopes) == rows:
        return [[*slopes[:0:-2], slopes[0], *slopes[1::2]]]
    re, im = list(slopes[::2]), list(slopes[1::2])
    for minus in range(rows // 2):
        plus = rows - 1 - minus
        cos = re[plus] + re[minus], im[plus] + im[minus]
        sin = im[plus] - im[minus], re[minus] - re[plus]
        (re[plus], im[plus]), (re[minus], im[minus]) = cos, sin
    return [re, im]
