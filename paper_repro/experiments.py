"""The paper's two experiments, and what all experiments share."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

import manifolds
import maol
from maol.metrics import mssim, psnr

from . import protocol as paper
from .baselines.aksvd import AnalysisKSVD
from .baselines.dlmri import DLMRI
from .baselines.goal import separable_start
from .baselines.recpf import RecPF
from .data import add_noise
from .protocol import PATCH, SEED, SIGMAS, Protocol
from .store import Step, Store


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """Return the result of `call`, and the least of its times in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return result, min(times)


@dataclass(eq=False)
class Run:
    """The data, settings and store of a run. An experiment turns one into the rows of a table."""

    training: np.ndarray
    truth: np.ndarray
    protocol: Protocol
    store: Store

    @cached_property
    def patches(self) -> np.ndarray:
        """The paper's training set."""
        return maol.sample_patches(self.training, PATCH, self.protocol.patches, seed=SEED)

    @cached_property
    def mask(self) -> np.ndarray:
        """Radial lines that sample the paper's share of k-space."""
        return maol.radial_mask(self.truth.shape[:2], paper.SAMPLED)

    @cached_property
    def learned(self) -> Step:
        """The factors of the paper's operator, and the seconds taken to learn them."""

        def learn() -> Step:
            result, seconds = timed(partial(maol.learn, self.patches), self.protocol.repeats)
            return {"factors": np.array(result.operator.factors), "seconds": seconds}

        return self.store.step("learning the separable operator", learn)

    def score(self, restore: Callable[[], np.ndarray], repeats: int = 1) -> Step:
        """Time a restoration of the test volume, score it and keep its middle slice."""
        estimate, seconds = timed(restore, repeats)
        return {
            "psnr": psnr(self.truth, estimate),
            "mssim": mssim(self.truth, estimate),
            "seconds": seconds,
            "slice": estimate[..., estimate.shape[2] // 2],
        }

    def maol_variants(self, printed_lambda: float) -> dict[str, dict[str, Any]]:
        """The keywords of `denoise` or `reconstruct` for each MAOL row."""
        model = {"prior": maol.SeparableOperator(list(self.learned["factors"]))}
        literal = model | {"lam": printed_lambda, "nu": paper.PRINTED_NU}
        return {
            "MAOL": model,
            "MAOL" + paper.UNLEARNED: {"prior": separable_start(PATCH)},
            **{paper.PRINTED.format(m): literal | {"normalizer": m} for m in paper.NORMALIZERS},
            paper.TUNED_PRIOR: {},
        }


def denoising(run: Run) -> list[Step]:
    """Table 1."""
    rows = []
    for sigma in SIGMAS:
        noisy = add_noise(run.truth, sigma, SEED)
        steps = {"noisy": partial(_untimed, run, noisy)}
        for (name, tuned_for), method in run.protocol.aksvd.items():
            if tuned_for == sigma:
                steps[name] = partial(_aksvd, run, method, noisy, sigma)
        for name, keywords in run.maol_variants(paper.PRINTED_LAMBDA_PER_SIGMA * sigma).items():
            repeats = 1 if "lam" in keywords else run.protocol.repeats
            denoise = partial(maol.denoise, noisy, sigma, **keywords)
            steps[name] = partial(_maol, run, name, denoise, repeats)
        for name, compute in steps.items():
            step = run.store.step(f"denoising, sigma {sigma}: {name}", compute)
            rows.append({"method": name, "sigma": sigma} | step)
    return rows


def fourier(run: Run) -> list[Step]:
    """Table 2."""
    phi = maol.FourierSampling(run.mask, shape=run.truth.shape, axes=(0, 1), real=True)
    kspace = phi.forward(run.truth)
    steps = {"zero filling": partial(run.score, partial(phi.adjoint, kspace), run.protocol.repeats)}
    for name, method in run.protocol.fourier.items():
        steps[name] = partial(_fourier_baseline, run, method, kspace)
    for name, keywords in run.maol_variants(paper.PRINTED_FOURIER_LAMBDA).items():
        reconstruct = partial(maol.reconstruct, kspace, phi, sigma=0, **keywords)
        steps[name] = partial(_maol, run, name, reconstruct, 1)
    return [{"method": name} | run.store.step(f"Fourier: {name}", f) for name, f in steps.items()]


def _untimed(run: Run, volume: np.ndarray) -> Step:
    return run.score(lambda: volume) | {"seconds": None}


def _maol(run: Run, name: str, restore: Callable[..., np.ndarray], repeats: int) -> Step:
    with warnings.catch_warnings(action="ignore"):  # a short run compiles the kernels
        restore(optimizer=manifolds.LBFGS(max_cost_evaluations=2))
    learns = name not in ("MAOL" + paper.UNLEARNED, paper.TUNED_PRIOR)
    step = run.score(restore, repeats)
    return step | {"learning_seconds": run.learned["seconds"] if learns else None}


def _aksvd(run: Run, method: AnalysisKSVD, noisy: np.ndarray, sigma: float) -> Step:
    unlearned = replace(method, iterations=0, start="dct").learn(noisy, sigma)
    method.denoise(noisy[:2], sigma, unlearned)  # compiles the pursuit
    omega, seconds = timed(partial(method.learn, noisy, sigma))
    step = run.score(partial(method.denoise, noisy, sigma, omega))
    return step | {"learning_seconds": seconds if method.iterations else None}


def _fourier_baseline(run: Run, method: RecPF | DLMRI, kspace: np.ndarray) -> Step:
    reconstruct = partial(method.reconstruct, kspace, run.mask)
    if isinstance(method, RecPF):
        return run.score(reconstruct, run.protocol.repeats)
    replace(method, rounds=1).reconstruct(kspace[..., :1], run.mask)  # compiles the kernels
    return run.score(reconstruct)
