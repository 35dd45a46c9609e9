"""`denoise` and `reconstruct` against their peers on `cube`: quality, time and peak memory.

Each method runs in a process of its own, one after another, and is timed after a call to warm up:
the median of as many calls as begin within ten seconds.
"""

import json
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import maol
from maol.metrics import psnr
from maol.prior import bundled_operator

from . import peers
from .cases import add_noise, load_case
from .cases.added_noise import white
from .measure import run_process, side_by_side, table
from .scoreboard import score_cases

SIGMA = 15
Method = Callable[..., np.ndarray]


def _bm4d(noisy: np.ndarray, sigma: float) -> np.ndarray:
    from bm4d import bm4d

    return bm4d(noisy, sigma)


def _non_local_means(noisy: np.ndarray, sigma: float, weight: float) -> np.ndarray:
    from dipy.denoise.nlmeans import nlmeans

    # The best on `cube` of both methods, with several radii.
    return nlmeans(noisy, weight * sigma, block_radius=3, rician=False, method="classic")


def _total_variation(noisy: np.ndarray, sigma: float, weight: float) -> np.ndarray:
    from skimage.restoration import denoise_tv_chambolle

    return denoise_tv_chambolle(noisy, weight * sigma)


def _tv(peer: Callable, iterations: int) -> Method:
    return lambda kspace, phi, weight: peer(kspace, phi, "tv", weight, iterations)


# By task and name: the package needed, the method, and where the search for its weight starts.
METHODS: dict[str, dict[str, tuple[str, Method, float | None]]] = {
    "denoising": {
        "MAOL": ("maol", maol.denoise, None),
        "MAOL, not told σ": ("maol", lambda noisy, _: maol.denoise(noisy), None),
        "MAOL, paper's model": ("maol", partial(maol.denoise, prior=bundled_operator()), None),
        "bm4d": ("bm4d", _bm4d, None),
        "dipy non-local means": ("dipy", _non_local_means, 1.0),
        "scikit-image TV": ("skimage", _total_variation, 0.5),
    },
    "reconstruction": {
        "MAOL": ("maol", maol.reconstruct, None),
        "MAOL, paper's model": ("maol", partial(maol.reconstruct, prior=bundled_operator()), None),
        "BART 3-D TV": ("bart", _tv(peers.bart, 400), 1.0),
        "SigPy 3-D TV": ("sigpy", _tv(peers.sigpy, 400), 1.0),
    },
}


def _measure(task: str, name: str) -> dict[str, float]:
    """Score and time one method. A peer gets the weight that scores best, which favours it."""
    _, method, start = METHODS[task][name]
    truth = load_case("cube")
    phi = maol.FourierSampling(maol.radial_mask((70, 70), 0.2), truth.shape, (0, 1), real=True)
    inputs = (add_noise(truth, SIGMA), SIGMA) if task == "denoising" else (phi.forward(truth), phi)
    run = partial(method, *inputs)
    if start is None:
        score = psnr(truth, run())
    else:
        steps = (2, 2**0.5, 2**0.25) if task == "denoising" else (3,)
        weight, score = peers.best_weight(lambda w: psnr(truth, run(w)), start, steps)
        run = partial(run, weight)
    times = [side_by_side({name: run}, 1)[name]]
    while sum(times) < 10:
        times.append(side_by_side({name: run}, 1)[name])
    return {"psnr": score, "seconds": float(np.median(times))}


def compare(figure: Path) -> str:
    """Measure every installed method, and plot quality against time."""
    load_case("cube")  # if the data are missing, say so here and not in each process
    found: dict[str, dict[str, Any]] = {task: {} for task in METHODS}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "result.json")
        for task, methods in METHODS.items():
            for name, (package, *_) in methods.items():
                if peers.installed(package):
                    _, peak = run_process("-m", __name__, task, name, file)
                    found[task][name] = json.loads(file.read_text()) | {"peak": peak}
    _draw(found, figure)
    lines = [
        [
            task,
            name,
            f"{r['psnr']:.2f}",
            r["seconds"],
            r["seconds"] / rows["MAOL"]["seconds"],
            r["peak"],
        ]
        for task, rows in found.items()
        for name, r in rows.items()
    ]
    return table(["task", "method", "PSNR (dB)", "seconds", "over MAOL's", "peak MB"], lines)


def quality() -> str:
    """The default prior's PSNR on every case, beside bm4d's."""
    cases = list(white())
    methods: dict[str, Method] = {"MAOL": maol.denoise}
    if peers.installed("bm4d"):
        methods["bm4d"] = _bm4d
    scores = {name: score_cases(cases, method) for name, method in methods.items()}
    header = ["case and σ", *methods]
    if "bm4d" in methods:
        header.append("lead")
    lines = []
    for case, ours in scores["MAOL"].items():
        line = [case, f"{ours:.2f}"]
        if "bm4d" in methods:
            theirs = scores["bm4d"][case]
            line += [f"{theirs:.2f}", f"{ours - theirs:+.2f}"]
        lines.append(line)
    return table(header, lines)


def _draw(found: dict[str, dict[str, Any]], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    titles = f"Denoising, σ = {SIGMA}", "Reconstruction from 20% of k-space"
    for axes, title, rows in zip(figure.subplots(1, 2), titles, found.values(), strict=True):
        for name, row in rows.items():
            place = row["seconds"], row["psnr"]
            axes.plot(*place, "o", color="#2166ac" if name.startswith("MAOL") else "#777777")
            lowest = row["psnr"] == min(other["psnr"] for other in rows.values())
            below = lowest or name.endswith("not told σ")
            offset = (0, -13 if below else 6)
            axes.annotate(name, place, offset, textcoords="offset points", ha="center")
        axes.set(title=title, xscale="log", xlabel="seconds", ylabel="PSNR (dB)")
        axes.margins(0.4, 0.15)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    Path(sys.argv[3]).write_text(json.dumps(_measure(*sys.argv[1:3])))
