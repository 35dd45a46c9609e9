"""Mirrored borders for a slab of an image, and the exact adjoint of that padding."""

import math
from collections.abc import Sequence

import numpy as np

from .compiler import Call, aligned_zeros, compile_kernel, lanes
from .vector import Index, Program, Vectors


class Mirror:
    """A padded copy of part of an image, in `block`, and room for its slopes, in `slopes`.

    Args:
        shape: The shape of the image.
        taps: The patch length along each axis.
        span: The range of the first axis in which this slab's patches are centred.
        dtype: float32 or float64.
    """

    def __init__(
        self, shape: tuple[int, ...], taps: Sequence[int], span: range, dtype: np.dtype
    ) -> None:
        sources = [
            np.pad(np.arange(size), (length // 2, (length - 1) // 2), "symmetric")
            for size, length in zip(shape, taps, strict=True)
        ]
        sources[0] = sources[0][span.start : span.stop + taps[0] - 1]
        *leading, columns = sources
        width, left = lanes(dtype), taps[-1] // 2
        padded = *map(len, leading), math.ceil(shape[-1] / width) * width + taps[-1] - 1
        self.block, self.slopes = aligned_zeros(padded, dtype), aligned_zeros(padded, dtype)

        # Offsets in scalars, as pairs (in the block, in the image). A row is copied in whole
        # vectors as far as they go; its other entries, borders included, go one at a time.
        starts = np.ravel(np.ravel_multi_index((*np.ix_(*leading), 0), shape))
        rows = np.stack([np.arange(len(starts)) * padded[-1], starts], axis=1)
        vectors = shape[-1] // width
        single = np.delete(np.arange(len(columns)), np.s_[left : left + vectors * width])
        self._row = left, vectors, len(single), np.stack([single, columns[single]], axis=1)
        first = starts // math.prod(shape[1:])
        own = (span.start <= first) & (first < span.stop)
        self._rows, self._own, self._foreign = rows, rows[own], rows[~own]
        self._copy, self._move = (
            compile_kernel(_write, dtype.name, back) for back in (False, True)
        )

    def fill(self, image: np.ndarray) -> None:
        """Copy from the image into `block`."""
        Call(self._copy, self.block, image, len(self._rows), self._rows, *self._row)()

    def add_own(self, gradient: np.ndarray) -> None:
        """Move the slopes of voxels within the span to the gradient, leaving zeros."""
        Call(self._move, self.slopes, gradient, len(self._own), self._own, *self._row)()

    def add_foreign(self, gradient: np.ndarray) -> None:
        """Move the other slopes, once no other thread writes to the gradient."""
        if len(self._foreign):
            Call(self._move, self.slopes, gradient, len(self._foreign), self._foreign, *self._row)()


def _write(program: Program, back: bool) -> None:
    block, image, count, rows = program.array(), program.array(), program.integer(), program.array()
    left, vectors, singles = program.integer(), program.integer(), program.integer()
    columns = program.array()

    def transfer(padded: Vectors, plain: Vectors, index: Index) -> None:
        if back:
            plain[index] += padded[index]
            padded[index] = 0
        else:
            padded[index] = plain[index]

    for row in program.range(count):
        padded, plain = block.shifted(rows.index(2 * row)), image.shifted(rows.index(2 * row + 1))
        for vector in program.range(vectors):
            transfer(padded.shifted(left), plain, vector)
        for single in program.range(singles):
            there, here = columns.index(2 * single), columns.index(2 * single + 1)
            transfer(padded.shifted(there).single(), plain.shifted(here).single(), 0)
