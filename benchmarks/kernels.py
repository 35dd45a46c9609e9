"""Both kernels against the machine's matrix-product rate, and how they scale."""

import math
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import maol
from maol.kernels import PatchKernel, VolumeKernel, get_num_threads, parallel_map
from maol.kernels.volume_reference import numpy_energy
from maol.prior import default_prior, paper_term
from maol.prior.term import Term

from .measure import side_by_side, table

PATCHES = 20_000
PENALTY = 6  # operations for each coefficient, with the logarithm left out
# The rows and taps of each factor, and the image.
SHAPES = [(6, 5, (70,) * 3), (8, 7, (586,) * 2), (8, 7, (70,) * 3), (4, 3, (24,) * 4)]

_SGEMM = """
import timeit, numpy
a = numpy.ones((2048, 2048), numpy.float32)
print(2 * 2048**3 / min(timeit.repeat(lambda: a @ a, number=1, repeat=15)))
"""


def matrix_product_rate() -> float:
    """Float32 operations a second of NumPy's matrix product, in a process with BLAS's defaults."""
    plain = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS_")}
    plain["OPENBLAS_NUM_THREADS"] = str(get_num_threads())
    return float(subprocess.check_output([sys.executable, "-c", _SGEMM], env=plain))


def prior_operations(rows: int, taps: int, shape: tuple[int, ...]) -> int:
    """A multiplication and an addition for each tap of the tree of correlations, there and back."""
    outputs = [rows ** (level + 1) for level in range(len(shape))]
    return (4 * taps * sum(outputs) + PENALTY * outputs[-1]) * math.prod(shape)


def learning_operations(rows: int, taps: int, order: int, count: int) -> int:
    """Those of the mode products, their adjoints but the first, and the factors' gradients."""
    products = [rows ** (mode + 1) * taps ** (order - mode) for mode in range(order)]
    return (6 * sum(products) - 2 * products[0] + PENALTY * rows**order) * count


def _factors(rows: int, taps: int, order: int) -> list[np.ndarray]:
    factors = np.random.default_rng(0).normal(size=(order, rows, taps))
    return list(factors / np.linalg.norm(factors, axis=2, keepdims=True))


def _term(rows: int, taps: int, order: int) -> Term:
    return paper_term(maol.SeparableOperator(_factors(rows, taps, order)))


def _image(shape: tuple[int, ...]) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(shape, np.float32)


def _prior(terms: list[Term], shape: tuple[int, ...]) -> Callable[[], object]:
    return partial(VolumeKernel(terms, shape, np.float32), _image(shape))


def _learning(rows: int, taps: int, order: int, count: int) -> Callable[[], object]:
    patches = _image((count, *[taps] * order)) / taps ** (order / 2)
    kernel = PatchKernel(patches, [rows] * order, np.float32)
    return partial(kernel, _factors(rows, taps, order), 1000)


def rates() -> str:
    """Each kernel's share of the best matrix-product rate seen before and after it."""
    calls, operations = {}, {}
    for rows, taps, shape in SHAPES:
        order = len(shape)
        prior = "prior", order, f"{rows}×{taps}", "×".join(map(str, shape))
        calls[prior] = _prior([_term(rows, taps, order)], shape)
        operations[prior] = prior_operations(rows, taps, shape)
        learning = "learning", order, f"{rows}×{taps}", f"{PATCHES} patches"
        calls[learning] = _learning(rows, taps, order, PATCHES)
        operations[learning] = learning_operations(rows, taps, order, PATCHES)
    rate = matrix_product_rate()
    rounds = [
        {key: side_by_side({key: call}, 5)[key] for key, call in calls.items()} for _ in range(15)
    ]
    seconds = {key: min(times[key] for times in rounds) for key in calls}
    rate = max(rate, matrix_product_rate())
    lines = [
        [*key, count / 1e9, 1e3 * seconds[key], f"{count / seconds[key] / rate:.0%}"]
        for key, count in operations.items()
    ]
    header = ["kernel", "order", "factors", "input", "GFLOP", "ms"]
    return table([*header, f"share of {rate / 1e9:.0f} GFLOP/s"], lines)


def twin() -> str:
    """The prior's cost and gradient on 70³, compiled and in NumPy, both in float32."""
    terms, shape = [_term(6, 5, 3)], (70, 70, 70)
    compiled = _prior(terms, shape)
    rounds = [
        side_by_side({"twin": partial(numpy_energy, terms, _image(shape))}, 1)
        | side_by_side({"kernel": compiled}, 10)
        for _ in range(4)
    ]
    kernel, plain = (min(seconds[key] for seconds in rounds) for key in ("kernel", "twin"))
    return table(
        ["kernel, ms", "NumPy twin, ms", "ratio"], [[1e3 * kernel, 1e3 * plain, plain / kernel]]
    )


def scaling() -> str:
    """The gain from a second thread, and the price of ten times the input."""
    paper, tuned = [_term(6, 5, 3)], list(default_prior(3).terms)  # type: ignore[union-attr]

    def denoising(times: int) -> Callable[[], object]:
        return partial(maol.denoise, _image((70 * times, 70, 70)), 1.0)

    def control(times: int) -> Callable[[], object]:
        blocks = [_image((512, 512))] * 16 * times
        return partial(parallel_map, lambda block: (block @ block).item(0), blocks)

    makers: dict[str, tuple[Callable[[int], Callable[[], object]], int]] = {
        "learning kernel": (lambda times: _learning(6, 5, 3, PATCHES * times), 150),
        "prior kernel, paper's model": (lambda times: _prior(paper, (70 * times, 70, 70)), 25),
        "prior kernel, default prior": (lambda times: _prior(tuned, (70 * times, 70, 70)), 25),
        "whole `denoise`": (denoising, 4),
        "control: independent matrix products": (control, 25),
    }

    def on(threads: int, call: Callable[[], object]) -> object:
        maol.set_num_threads(threads)
        try:
            return call()
        finally:
            maol.set_num_threads(None)

    lines = []
    for name, (make, rounds) in makers.items():
        calls = {
            (threads, times): partial(on, threads, on(threads, partial(make, times)))  # type: ignore[arg-type]
            for threads, times in [(1, 1), (2, 10), (2, 1)]
        }
        large = {"large": calls.pop((2, 10))}
        with threadpool_limits(1, "blas"):
            seconds = side_by_side(calls, 3 * rounds)
            tenfold = side_by_side(large, rounds // 2)["large"]
        lines.append([name, seconds[1, 1] / seconds[2, 1], tenfold / seconds[2, 1]])
    return table(["", "one thread's time over two's", "time for ten times the input"], lines)
