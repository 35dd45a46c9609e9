"""Both kernels against the machine's matrix-product rate, and how they scale."""

import itertools
import math
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import maol
from maol.kernels import PatchKernel, VolumeKernel, get_num_threads, parallel_map
from maol.kernels.volume_reference import numpy_energy
from maol.prior import default_prior, paper_term
from maol.prior.term import Term

from .measure import side_by_side, table

PATCHES = 20_000
PENALTY = 6  # operations for each coefficient of the paper's g, with the logarithm left out
# The rows and taps of each factor, and the image.
SHAPES = [(6, 5, (70,) * 3), (8, 7, (586,) * 2), (8, 7, (70,) * 3), (4, 3, (24,) * 4)]
DEFAULT_SHAPES = [(586,) * 2, (70,) * 3, (128,) * 3]
MATRIX_SIZES = [256, 384, 512, 1024, 2048]

# Prints the best rate of `workers` threads that each multiply matrices of their own.
_SGEMM = """
import sys, time, numpy
from concurrent.futures import ThreadPoolExecutor
workers, *sizes = map(int, sys.argv[1:])
def multiply(matrices):
    for _ in range(repeats):
        numpy.matmul(*matrices)
best = 0
with ThreadPoolExecutor(workers) as pool:
    for size in sizes:
        work, repeats = numpy.ones((workers, 3, size, size), numpy.float32), 1 + 2**28 // size**3
        for _ in range(3 if size > 1024 else 12):
            start = time.perf_counter()
            list(pool.map(multiply, work))
            best = max(best, 2 * size**3 * repeats * workers / (time.perf_counter() - start))
print(best)
"""


def matrix_product_rate() -> float:
    """The best float32 operations a second of NumPy's matrix product, on the kernels' threads.

    It is the best over several sizes, and over BLAS's own threads and independent products.
    """
    plain = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS_")}
    found = []
    for workers, blas in {(1, get_num_threads()), (get_num_threads(), 1)}:
        limits = {f"{library}_NUM_THREADS": str(blas) for library in ("OPENBLAS", "MKL", "OMP")}
        command = [sys.executable, "-c", _SGEMM, *map(str, [workers, *MATRIX_SIZES])]
        found.append(float(subprocess.check_output(command, env=plain | limits)))
    return max(found)


def prior_operations(terms: Sequence[Term], shape: tuple[int, ...]) -> int:
    """The additions, multiplications and divisions of one energy and gradient.

    Work that a stride or a filter's symmetry saves is not counted. Nor are borders, unused lanes,
    the patches' means, the logarithms and the data term, although they all take time.
    """
    total = 0
    for term in terms:
        channels, positions = 1, math.prod(shape)
        for axis in -1, *range(len(shape) - 1):  # the order in which the kernel filters
            if axis >= 0:
                positions = positions // shape[axis] * math.ceil(shape[axis] / term.stride)
            factor = term.factors[axis]
            total += 2 * positions * channels * _correlation_operations(factor)  # there and back
            if term.quadrature:  # two additions for each complex filter on each complex channel
                total += 2 * positions * (channels - 1) * (len(factor) - 1)
            channels *= len(factor)
        logarithms, groups = len(term.weights), len(term.group_weights)
        # A coefficient is squared and scaled. A band takes 4 for each logarithm and each group,
        # and the additions that join its logarithms' slopes and, if it is complex, its parts.
        each_band = 4 * (logarithms + groups) + logarithms - 1
        total += positions * (2 * channels + (channels - term.bands) + term.bands * each_band)
    return total


def _correlation_operations(factor: np.ndarray) -> int:
    """A multiplication and an addition for each weight, with mirrored inputs first added up."""
    rows, taps = factor.shape
    even, odd = ((factor == sign * factor[:, ::-1]).all(axis=1) for sign in (1, -1))
    if not (even | odd).all():
        return 2 * rows * taps
    return 2 * (rows * (taps // 2) + int(even.sum()) * (taps % 2)) + 2 * (taps // 2)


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


def _through_problem(prior: Any, shape: tuple[int, ...]) -> dict[str, Callable[[], object]]:
    """One cost and gradient of the public denoising Problem, as each kind of solver asks for it."""
    noisy = _image(shape)
    problem: Any = maol.reconstruction_problem(
        noisy, maol.Identity(shape), prior, 1.0, dtype=np.float32
    )
    points = itertools.cycle([noisy * scale for scale in (0.9, 0.8, 0.7, 0.6)])  # not remembered

    def separately() -> object:
        point = next(points)
        return problem.cost(point), problem.euclidean_gradient(point)

    return {"fused": lambda: problem.cost_and_gradient(noisy), "separately": separately}


def rates() -> str:
    """Each kernel's share of the best matrix-product rate seen before, between and after."""
    cases: dict[tuple[str, str], tuple[int, dict[str, Callable[[], object]]]] = {}
    for rows, taps, shape in SHAPES:
        operator = maol.SeparableOperator(_factors(rows, taps, len(shape)))
        count = prior_operations([paper_term(operator)], shape)
        name = f"paper's prior, {rows}×{taps} factors"
        cases[name, "×".join(map(str, shape))] = count, _through_problem(operator, shape)
    for shape in DEFAULT_SHAPES:
        count = prior_operations(default_prior(len(shape)).terms, shape)  # type: ignore[union-attr]
        cases["default prior", "×".join(map(str, shape))] = count, _through_problem(None, shape)
    for rows, taps, shape in SHAPES:
        sizes = rows, taps, len(shape), PATCHES
        key = f"learning, {rows}×{taps} factors", f"{PATCHES} patches of order {len(shape)}"
        cases[key] = learning_operations(*sizes), {"fused": _learning(*sizes)}

    rate, rounds = matrix_product_rate(), []
    for _ in range(2):
        rounds += [{key: side_by_side(case[1], 3) for key, case in cases.items()} for _ in range(3)]
        rate = max(rate, matrix_product_rate())
    lines = []
    for key, (count, calls) in cases.items():
        seconds = {way: min(times[key][way] for times in rounds) for way in calls}
        shares = [f"{count / time / rate:.0%}" for time in seconds.values()]
        lines.append([*key, count / 1e9, 1e3 * seconds["fused"], *shares, "–"][:6])
    share = f"share of {rate / 1e9:.0f} GFLOP/s on {get_num_threads()} threads"
    return table(
        ["cost", "input", "GFLOP", "ms", share, "with cost and gradient asked for separately"],
        lines,
    )


def reference() -> str:
    """The prior's cost and gradient on 70³, compiled and in NumPy, both in float32."""
    terms, shape = [_term(6, 5, 3)], (70, 70, 70)
    compiled = _prior(terms, shape)
    rounds = [
        side_by_side({"reference": partial(numpy_energy, terms, _image(shape))}, 1)
        | side_by_side({"kernel": compiled}, 10)
        for _ in range(3)
    ]
    kernel, plain = (min(seconds[key] for seconds in rounds) for key in ("kernel", "reference"))
    return table(
        ["kernel, ms", "NumPy reference, ms", "ratio"],
        [[1e3 * kernel, 1e3 * plain, plain / kernel]],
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
        "learning kernel": (lambda times: _learning(6, 5, 3, PATCHES * times), 60),
        "prior kernel, paper's model": (lambda times: _prior(paper, (70 * times, 70, 70)), 10),
        "prior kernel, default prior": (lambda times: _prior(tuned, (70 * times, 70, 70)), 10),
        "whole `denoise`": (denoising, 2),
        "control: independent matrix products": (control, 10),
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


if __name__ == "__main__":
    for part in rates, reference, scaling:
        print(f"## {part.__name__}\n\n{part()}\n", flush=True)
