"""The data term of the learning cost, (1/T) Σⱼ g(Sⱼ ×₁ Ω₁ … ×_N Ω_N)², and its gradient.

Each lane of a vector holds another patch. A block of patches goes forward through the mode
products, through the penalty and back again while it is still in the first-level cache.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike

from maol.kernels.compiler import Call, aligned_zeros, compile_kernel, lanes, numbered
from maol.kernels.logarithms import Product
from maol.kernels.threads import get_num_threads, parallel_map
from maol.kernels.vector import Index, Program, Value, Vectors

Shapes = tuple[tuple[int, int], ...]


class PatchKernel:
    """The cost and its gradient on fixed patches, as a function of the factors and ν.

    Args:
        patches: An array of shape (T, *patch_shape).
        rows: The number of rows of each factor.
        dtype: float32 or float64.
    """

    def __init__(
        self, patches: np.ndarray, rows: Sequence[int], dtype: DTypeLike = np.float64
    ) -> None:
        shapes = tuple((int(m), n) for m, n in zip(rows, patches.shape[1:], strict=True))
        kernel = compile_kernel(_write, np.dtype(dtype).name, shapes)
        width = _depth(shapes) * lanes(dtype)
        blocks = _interleave(patches.reshape(len(patches), -1), width, dtype)
        self._count = len(patches)
        self._factors = [np.zeros(shape, dtype) for shape in shapes]
        self._edges = np.cumsum([0, *(m * n for m, n in shapes), 1])
        self._lock = threading.Lock()

        # Short runs keep the float32 sums accurate; they are added up in float64.
        threads = get_num_threads()
        runs = threads * math.ceil(len(blocks) / threads / 1024) if len(blocks) > 32 else 1
        self._sums = aligned_zeros((runs, self._edges[-1], lanes(dtype)), dtype)
        self._calls = []
        for run, sums in zip(np.array_split(blocks, runs), self._sums, strict=True):
            stages = [aligned_zeros((size, width), dtype) for size in _stage_sizes(shapes)[1:]]
            arrays = numbered(factor=self._factors, stage=stages)
            self._calls.append(kernel.bind(count=len(run), patches=run, sums=sums, **arrays))

    def __call__(self, factors: Sequence[np.ndarray], nu: float) -> tuple[float, list[np.ndarray]]:
        """Return the cost, and its Euclidean gradient for each factor in float64."""
        scales = [math.sqrt(nu)] + [1.0] * (len(factors) - 1)  # ν α² = (√ν α)²
        with self._lock:
            for held, factor, scale in zip(self._factors, factors, scales, strict=True):
                np.multiply(factor, scale, out=held, casting="same_kind")
            self._sums.fill(0)
            parallel_map(Call.__call__, self._calls)
            means = self._sums.sum(axis=(0, 2), dtype=float) / self._count
        return float(means[-1]), [
            4 * scale * means[start:stop].reshape(factor.shape)
            for scale, factor, (start, stop) in zip(
                scales, self._factors, pairwise(self._edges), strict=False
            )
        ]


def _interleave(patches: np.ndarray, width: int, dtype: DTypeLike) -> np.ndarray:
    """Lay patches out as (block, entry, patch in block). Zero patches, which cost 0, fill up."""
    full, rest = divmod(len(patches), width)
    blocks = aligned_zeros((full + bool(rest), patches.shape[1], width), dtype)
    blocks[:full] = patches[: full * width].reshape(full, width, blocks.shape[1]).swapaxes(1, 2)
    blocks[full:, :, :rest] = patches[full * width :].T
    return blocks


def _stage_sizes(shapes: Shapes) -> list[int]:
    """The number of entries of S, S ×₁ Ω₁, S ×₁ Ω₁ ×₂ Ω₂, …"""
    rows, columns = zip(*shapes, strict=True)
    return [math.prod(rows[:mode] + columns[mode:]) for mode in range(len(shapes) + 1)]


def _depth(shapes: Shapes) -> int:
    """Vectors of patches in a block: enough that a factor meets 24 fibres each time it is read."""
    return math.ceil(24 / math.prod(n for _, n in shapes[1:]))


def _write(program: Program, shapes: Shapes) -> None:
    count, patches, sums = program.integer("count"), program.array("patches"), program.array("sums")
    factors = [program.array(f"factor{mode}") for mode in range(len(shapes))]
    buffers = [program.array(f"stage{mode}") for mode in range(len(shapes))]
    sizes, depth = _stage_sizes(shapes), _depth(shapes)
    offsets = np.cumsum([0, *(m * n for m, n in shapes)]).tolist()

    for block in program.range(count):
        stages = [patches.at(block * (sizes[0] * depth)), *buffers]
        products = [
            _ModeProduct(program, shapes, mode, depth, factor, *stages[mode : mode + 2])
            for mode, factor in enumerate(factors)
        ]
        for product in products:
            product.forward()
        for column in program.range(depth):
            sums[offsets[-1]] += _penalise(program, stages[-1].at(column), sizes[-1], depth)
        for mode in reversed(range(len(shapes))):
            products[mode].add_gradient(sums.at(offsets[mode]))
            if mode:
                products[mode].backward()


def _penalise(program: Program, coefficients: Vectors, size: int, stride: int) -> Value:
    """Return g² for g = Σ log(1 + α²), and replace each α by ¼ ∂g²/∂α = g α / (1 + α²)."""
    product = Product(program)
    for entries in program.blocks(size, 8):
        alphas = [coefficients[entry * stride] for entry in entries]
        product.multiply([alpha * alpha + 1 for alpha in alphas])
    g = product.logarithm()
    for entry in program.range(size):
        alpha = coefficients[entry * stride]
        coefficients[entry * stride] = g * alpha / (alpha * alpha + 1)
    return g * g


class _ModeProduct:
    """after = before ×_mode factor, on one block. `backward` turns both into their slopes."""

    def __init__(
        self,
        program: Program,
        shapes: Shapes,
        mode: int,
        depth: int,
        factor: Vectors,
        before: Vectors,
        after: Vectors,
    ) -> None:
        self.program, self.factor, self.before, self.after = program, factor, before, after
        self.m, self.n = shapes[mode]
        self.outer = math.prod(m for m, _ in shapes[:mode])
        self.stride = depth * math.prod(n for _, n in shapes[mode + 1 :])

    def forward(self) -> None:
        self._multiply(False, self.m, self.n, lambda row, column: row * self.n + column)

    def backward(self) -> None:
        self._multiply(True, self.n, self.m, lambda column, row: row * self.n + column)

    def add_gradient(self, gradient: Vectors) -> None:
        """gradient[row, column] += Σ over fibres of slope[row] · before[column]."""
        program = self.program
        for rows in program.blocks(self.m, 3):
            for columns in program.blocks(self.n, 7):
                sums = [program.registers(len(columns)) for _ in rows]
                for before, after in self._fibres():
                    entries = [before[column * self.stride] for column in columns]
                    for total, row in zip(sums, rows, strict=True):
                        slope = after[row * self.stride]
                        for index, entry in enumerate(entries):
                            total[index] += slope * entry
                for total, row in zip(sums, rows, strict=True):
                    for index, column in enumerate(columns):
                        gradient[row * self.n + column] += total[index]

    def _fibres(self) -> Iterator[tuple[Vectors, Vectors]]:
        for outer in self.program.range(self.outer):
            for inner in self.program.range(self.stride):
                yield (
                    self.before.at(outer * (self.n * self.stride) + inner),
                    self.after.at(outer * (self.m * self.stride) + inner),
                )

    def _multiply(
        self, back: bool, outputs: int, inputs: int, entry: Callable[[Index, Index], Index]
    ) -> None:
        program = self.program
        for block in program.blocks(outputs, max(1, 28 // inputs) if inputs < 10 else 12):
            held: dict[tuple, Value] = {}  # a small block of the factor stays in registers
            if inputs < 10:
                held = {
                    (index, k): self.factor.scalar(entry(output, k))
                    for index, output in enumerate(block)
                    for k in range(inputs)
                }
            for fibres in self._fibres():
                source, target = fibres[::-1] if back else fibres
                sums = program.registers(len(block))
                for k in program.range(inputs, unroll=9):
                    value = source[k * self.stride]
                    for index, output in enumerate(block):
                        weight = held[index, k] if held else self.factor.scalar(entry(output, k))
                        sums[index] += weight * value
                for index, output in enumerate(block):
                    target[output * self.stride] = sums[index]
