"""Experiments on what the paper argues but does not measure: structure, size and order."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from skimage.restoration import denoise_tv_chambolle

import maol
from maol.kernels import PatchKernel
from maol.kernels.patches_reference import NumpyPatchKernel
from maol.metrics import psnr

from .baselines.goal import separable_start
from .data import add_noise, central_cube, other_orders
from .experiments import Run, timed
from .protocol import PATCH, PRINTED_NU, SEED, SIGMAS
from .store import Step

KINDS = ("separable", "unstructured")
SIGMA = max(SIGMAS)  # where only one noise level is tried
OTHER_PATCHES = {"photograph": (7, 7), "Indian Pines": (3, 3, 7), "fMRI series": (3, 3, 3, 3)}
TV_WEIGHTS = (0.25, 0.35, 0.5, 0.7, 1.0, 1.4)  # in units of σ


def structure(run: Run) -> list[Step]:
    """Both kinds of operator as matrices in one denoiser, so that nothing else differs."""
    rows = []
    for kind in KINDS:
        learned = _operator(run, kind, run.protocol.patches)
        for sigma in SIGMAS:
            noisy = add_noise(run.truth, sigma, SEED)
            denoise = partial(run.protocol.denoisers[kind].denoise, noisy, sigma, learned["matrix"])
            step = run.store.step(f"denoising, sigma {sigma}: {kind} matrix", run.score, denoise)
            rows.append(
                {"kind": kind, "sigma": sigma, "learning_seconds": learned["seconds"]} | step
            )
    return rows


def few_patches(run: Run) -> list[Step]:
    """Both kinds of operator, learned from the first few training patches, or from none."""
    truth = central_cube(run.truth, run.protocol.few_side)
    fresh = maol.sample_patches(run.training, PATCH, run.protocol.patches, seed=SEED + 1)

    def score(kind: str, count: int, omega: np.ndarray) -> Step:
        estimate = run.protocol.denoisers[kind].denoise(add_noise(truth, SIGMA, SEED), SIGMA, omega)
        own = _data_term(run.patches[:count], omega) if count else None
        return {"psnr": psnr(truth, estimate), "own": own, "fresh": _data_term(fresh, omega)}

    rows = []
    for count in (0, *run.protocol.few_patches, run.protocol.patches):
        for kind in KINDS:
            omega = _operator(run, kind, count)["matrix"]
            step = run.store.step(f"scoring: {kind}, {count} patches", score, kind, count, omega)
            rows.append({"kind": kind, "patches": count} | step)
    return rows


def patch_size(run: Run) -> list[Step]:
    """The time of one learning cost and gradient, for cubic patches and one more row than side."""

    def measure(side: int) -> Step:
        patches = maol.sample_patches(run.training, side, run.protocol.patches, seed=SEED)
        start = separable_start(patches.shape[1:])
        flat, matrix = patches.reshape(len(patches), -1), start.to_matrix()
        kernels: dict[str, tuple[Callable, list[np.ndarray]]] = {
            "separable": (PatchKernel(patches, start.rows, np.float32), list(start.factors)),
            "unstructured": (NumpyPatchKernel(flat, [len(matrix)], np.float32), [matrix]),
        }
        step: Step = {"side": side}
        for kind, (kernel, factors) in kernels.items():
            _, seconds = timed(partial(kernel, factors, PRINTED_NU), run.protocol.repeats + 1)
            step[kind] = {"entries": sum(factor.size for factor in factors), "seconds": seconds}
        return step

    return [run.store.step(f"patch size {n}", measure, n) for n in run.protocol.patch_sides]


def orders(run: Run) -> list[Step]:
    """Learn and denoise at orders 2, 3 and 4, beside total variation at its best weight."""

    def measure(name: str, training: np.ndarray, whole: np.ndarray) -> Step:
        truth = central_cube(whole, run.protocol.other_side)
        noisy = add_noise(truth, SIGMA, SEED)
        patches = maol.sample_patches(
            training, OTHER_PATCHES[name], run.protocol.patches, seed=SEED
        )
        result, learning = timed(partial(maol.learn, patches), run.protocol.repeats)
        denoise = partial(maol.denoise, noisy, SIGMA, result.operator, axes=range(truth.ndim))
        estimate, seconds = timed(denoise, run.protocol.repeats)
        return {
            "data": name,
            "shape": truth.shape,
            "factors": [factor.shape for factor in result.operator.factors],
            "noisy_psnr": psnr(truth, noisy),
            "tv_psnr": max(psnr(truth, denoise_tv_chambolle(noisy, w * SIGMA)) for w in TV_WEIGHTS),
            "psnr": psnr(truth, estimate),
            "learning_seconds": learning,
            "seconds": seconds,
        }

    data = other_orders()
    return [run.store.step(f"other orders: {name}", measure, name, *data[name]) for name in data]


def _operator(run: Run, kind: str, count: int) -> Step:
    """The matrix of the operator learned from `count` patches, and the seconds that took."""
    if count == 0:
        return {"matrix": separable_start(PATCH).to_matrix()}
    if kind == "separable" and count == run.protocol.patches:
        matrix = maol.SeparableOperator(list(run.learned["factors"])).to_matrix()
        return run.learned | {"matrix": matrix}

    def learn() -> Step:
        if kind == "separable":
            result, seconds = timed(partial(maol.learn, run.patches[:count]))
            return {"matrix": result.operator.to_matrix(), "seconds": seconds}
        matrix, seconds = timed(partial(run.protocol.goal.learn, run.patches[:count]))
        return {"matrix": matrix, "seconds": seconds}

    return run.store.step(f"learning: {kind}, {count} patches", learn)


def _data_term(patches: np.ndarray, omega: np.ndarray) -> float:
    """The mean of g² over the patches."""
    kernel = NumpyPatchKernel(patches.reshape(-1, math.prod(PATCH)), [len(omega)], np.float32)
    return kernel([omega], PRINTED_NU)[0]
