"""Mirrored borders for a slab of an image, and the exact adjoint of that padding."""

import math
from collections.abc import Sequence

import numpy as np

from maol.kernels.compiler import Kernel, aligned_zeros, compile_kernel, lanes
from maol.kernels.vector import Index, Program, Vectors


class Mirror:
    """A copy of part of an image, in `block`, and room for its slopes, in `slopes`.

    Only the last axis is padded in memory. Along the others, a table of offsets leads from each
    padded position to the row that it mirrors.

    Args:
        shape: The shape of the image.
        taps: The greatest patch length along each axis.
        span: The range of the first axis in which this slab's patches are centred.
        dtype: float32 or float64.
    """

    def __init__(
        self, shape: tuple[int, ...], taps: Sequence[int], span: range, dtype: np.dtype
    ) -> None:
        spans = [span, *map(range, shape[1:])]
        *leading, columns = map(_sources, shape, taps, spans)
        self.centres = [len(positions) for positions in spans]
        self._taps, self._length = taps, len(columns)

        # The rows of the image that are copied, and among them those within the span.
        self._rows = self._own = range(1)
        if leading:
            first, last, plane = (
                int(leading[0].min()),
                int(leading[0].max()),
                math.prod(shape[1:-1]),
            )
            self._rows = range(first * plane, (last + 1) * plane)
            self._own = range(span.start * plane, span.stop * plane)
            leading[0] -= first
        self._offsets = [
            sources * (math.prod(shape[axis + 1 : -1]) * len(columns))
            for axis, sources in enumerate(leading)
        ]
        # The last vectors of a row reach into the next one, where they change nothing.
        size = len(self._rows) * len(columns) + 2 * lanes(dtype)
        self.block, self.slopes = aligned_zeros((size,), dtype), aligned_zeros((size,), dtype)
        self._layout: dict[str, np.ndarray | int] = {
            "left": taps[-1] // 2,
            "length": len(columns),
            "columns": columns,
        }
        self._copy, self._add = (compile_kernel(_write, dtype.name, back) for back in (False, True))

    def offsets(self, taps: Sequence[int]) -> tuple[list[np.ndarray], int]:
        """Where patches with these lengths start: a table for each leading axis, and a column."""
        *skipped, column = (most // 2 - n // 2 for most, n in zip(self._taps, taps, strict=True))
        return [table[skip:] for table, skip in zip(self._offsets, skipped, strict=True)], column

    def fill(self, image: np.ndarray) -> None:
        """Copy from the image into `block`, and clear `slopes`."""
        self._transfer(self._copy, self.block, image, self._rows)
        self.slopes.fill(0)

    def add_own(self, gradient: np.ndarray) -> None:
        """Add the slopes of voxels within the span to the gradient."""
        self._transfer(self._add, self.slopes, gradient, self._own)

    def add_foreign(self, gradient: np.ndarray) -> None:
        """Add the other slopes, once no other thread writes to the gradient."""
        for rows in (
            range(self._rows.start, self._own.start),
            range(self._own.stop, self._rows.stop),
        ):
            if rows:
                self._transfer(self._add, self.slopes, gradient, rows)

    def _transfer(self, kernel: Kernel, padded: np.ndarray, image: np.ndarray, rows: range) -> None:
        width = image.shape[-1]
        padded = padded[(rows.start - self._rows.start) * self._length :]
        plain = image.ravel()[rows.start * width :]
        kernel.bind(padded=padded, plain=plain, rows=len(rows), width=width, **self._layout)()


def _sources(size: int, taps: int, span: range) -> np.ndarray:
    """The index that each position under the span's patches mirrors, as in symmetric padding."""
    positions = np.arange(span.start - taps // 2, span.stop + (taps - 1) // 2, dtype=np.int64)
    positions %= 2 * size
    return np.minimum(positions, 2 * size - 1 - positions)


def _write(program: Program, back: bool) -> None:
    """Copy rows in whole vectors as far as they go, and the rest with the borders one by one."""
    block, image, columns = (
        program.array("padded"),
        program.array("plain"),
        program.table("columns"),
    )
    rows, width, length, left = map(program.integer, ("rows", "width", "length", "left"))
    vectors = width // program.lanes
    right = left + vectors * program.lanes

    def transfer(padded: Vectors, plain: Vectors, there: Index, here: Index) -> None:
        if back:
            plain[here] += padded[there]
        else:
            padded[there] = plain[here]

    for row in program.range(rows):
        padded, plain = block.shifted(row * length), image.shifted(row * width)
        for vector in program.range(vectors):
            transfer(padded.shifted(left), plain, vector, vector)
        for start, count in (0, left), (right, length - right):
            for step in program.range(count):
                transfer(padded.single(), plain.single(), start + step, columns[start + step])
