"""Real k-space, against BART and SigPy: python -m benchmarks.scanner [PART...] [-o DIR]"""

import argparse
import json
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage

import maol
from maol.io import read_image
from maol.metrics import mssim, psnr
from maol.mri.fourier import centred_fft

from . import peers
from .cases.scores import Scan
from .data.folder import data_file, exit_if_data_are_missing

MASKS: dict[str, Callable] = {
    "lines": partial(maol.cartesian_mask, calibration=16),
    "points": partial(maol.variable_density_mask, calibration=16),
    "radial": maol.radial_mask,
}
# Stopping early regularises too, so each peer is tried both briefly and at length.
ITERATIONS = {"bart": (50, 300), "sigpy": (50, 300)}
SPIRAL_SHAPE, SPIRAL_ITERATIONS = (260, 360), {"wavelet": 100, "tv": 100}


def single_coil(pattern: str, figure: Path | None = None) -> dict[str, Any]:
    """Score magnitudes from a quarter of a real slice's k-space against those from all of it.

    MAOL runs with its defaults. Each peer gets the weight and iteration count that score best.
    """
    full = read_image(data_file("kspace_single_coil.mat")).data
    image = centred_fft(full, (0, 1), inverse=True)
    image *= 255 / abs(image).max()
    truth = abs(image)
    phi = maol.FourierSampling(MASKS[pattern](truth.shape, 0.25))
    kspace = phi.forward(image)

    methods: dict[str, tuple[Callable, dict]] = {
        "zero filling": (partial(phi.adjoint, kspace), {}),
        "maol": (partial(maol.reconstruct, kspace, phi), {}),
    }
    for peer in filter(peers.installed, ITERATIONS):
        for regularizer in ("tv", "wavelet"):
            run: Callable = partial(getattr(peers, peer), kspace, phi, regularizer)
            methods[f"{peer} {regularizer}"] = run, _best_settings(run, truth, ITERATIONS[peer])
    report, images = {}, {"fully sampled": truth}
    for name, (run, settings) in methods.items():
        images[name], seconds = _timed_magnitude(partial(run, **settings))
        scores = {"psnr": psnr(truth, images[name]), "mssim": mssim(truth, images[name])}
        report[name] = {**scores, "seconds": seconds, **settings}
    if figure is not None:
        _draw(images, figure)
    return report


def eight_coils(figure: Path) -> dict[str, float]:
    """Draw a real 8-coil slice, sampled at 12%, beside BART's; return the seconds that each took.

    There is no truth to score against. Each program estimates its own coil maps.
    """
    kspace = np.load(data_file("kspace_8_coils.npy"))
    mask = kspace.any(axis=0)
    kspace = kspace * (255 / np.linalg.norm(centred_fft(kspace, (1, 2), True), axis=0).max())

    def sampling(estimate_maps: Callable) -> maol.FourierSampling:
        return maol.FourierSampling(mask, coil_maps=estimate_maps(kspace))

    def bart(regularizer: str, weight: float) -> np.ndarray:
        return peers.bart(kspace, sampling(peers.bart_coil_maps), regularizer, weight, 200)

    methods = {
        "zero filling": lambda: sampling(maol.estimate_coil_maps).adjoint(kspace),
        "maol": lambda: maol.reconstruct(kspace, sampling(maol.estimate_coil_maps)),
    }
    if peers.installed("bart"):
        for regularizer in ("wavelet", "tv"):
            for weight in (0.3, 1, 3):
                methods[f"bart {regularizer} {weight}"] = partial(bart, regularizer, weight)
    results = {name: _timed_magnitude(run) for name, run in methods.items()}
    _draw({name: image for name, (image, _) in results.items()}, figure)
    return {name: seconds for name, (_, seconds) in results.items()}


def spiral(figure: Path) -> dict[str, Any]:
    """Score a third of a real spiral's interleaves against the gridded image of all of them.

    The score is that of the magnitude inside the object, at its best scale. BART gets MAOL's maps,
    which come from that third alone, and the weight that scores best.
    """
    with np.load(data_file("kspace/spiral.npz")) as scan:
        kspace, points, density = scan["kspace"], scan["trajectory"], scan["density"]
    gridding = maol.NonCartesianSampling(points, SPIRAL_SHAPE)
    truth = np.linalg.norm([gridding.adjoint(coil * density) for coil in kspace], axis=0)
    inside = ndimage.binary_fill_holes(ndimage.gaussian_filter(truth, 2) > 0.12 * truth.max())
    kspace, points, density = kspace[:, ::3], points[::3], density[::3]
    maps = maol.estimate_coil_maps(kspace, trajectory=points, shape=SPIRAL_SHAPE)
    case = Scan("spiral", kspace, truth, mask=inside)

    images = {"maol": maol.reconstruct(kspace, maol.NonCartesianSampling(points, coil_maps=maps))}
    for regularizer, iterations in SPIRAL_ITERATIONS.items() if peers.installed("bart") else ():
        run = cache(
            partial(
                peers.bart_along, kspace, points, density, maps, regularizer, iterations=iterations
            )
        )
        weight, _ = peers.best_weight(partial(_score_at, case, run), 0.004, (2, 2**0.5))
        images[f"bart {regularizer} {weight:.2g}"] = run(weight)
    scaled = {name: case.at_best_scale(image) for name, image in images.items()}
    _draw({"all interleaves": truth} | scaled, figure)
    return {name: {"psnr": case.score(image)} for name, image in images.items()}


def _score_at(case: Scan, run: Callable[[float], np.ndarray], weight: float) -> float:
    return case.score(run(weight))


def _best_settings(run: Callable, truth: np.ndarray, counts: tuple[int, ...]) -> dict[str, float]:
    def score(weight: float, iterations: int) -> float:
        return psnr(truth, abs(run(weight, iterations)))

    found = {count: peers.best_weight(partial(score, iterations=count), 1) for count in counts}
    best = max(found, key=lambda count: found[count][1])
    return {"weight": found[best][0], "iterations": best}


def _timed_magnitude(run: Callable) -> tuple[np.ndarray, float]:
    run()  # compiles and fills caches
    start = time.perf_counter()
    return abs(run()), time.perf_counter() - start


def _draw(images: dict[str, np.ndarray], path: Path) -> None:
    rows = -(-len(images) // 4)
    figure, panels = plt.subplots(rows, 4, figsize=(16, 4.6 * rows), layout="constrained")
    white = np.percentile(images["maol"], 99.5)
    for panel in panels.flat:
        panel.set_axis_off()
    for panel, (name, image) in zip(panels.flat, images.items(), strict=False):
        panel.imshow(image, cmap="gray", vmin=0, vmax=white)
        panel.set_title(name)
    figure.savefig(path, dpi=100)
    plt.close(figure)


@exit_if_data_are_missing()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("results"), help="for pictures")
    parser.add_argument(
        "parts", nargs="*", help=f"any of {', '.join(MASKS)}, coils, spiral; by default all"
    )
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.parts or [*MASKS, "coils", "spiral"]:
        figure = arguments.output / f"kspace_{name}.png"
        parts: dict[str, Callable] = {"coils": eight_coils, "spiral": spiral}
        report = parts.get(name, partial(single_coil, name))(figure)
        print(json.dumps({name: report}, indent=2), flush=True)


if __name__ == "__main__":
    main()
