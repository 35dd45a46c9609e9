"""Learning from noisy data, beside its peers: python -m benchmarks.series [joint] [rare] [adapt]"""

import argparse
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial

import nibabel
import numpy as np
from scipy import ndimage

import maol
from maol.metrics import psnr

from .arrays import block_means
from .cases.volumes import BRAINWEB, add_noise, brain_slab, load_case, read_volume
from .data.folder import exit_if_data_are_missing
from .measure import table
from .peers import installed

Method = Callable[[np.ndarray], np.ndarray]


def block() -> np.ndarray:
    """40×40×24 voxels of BrainWeb, at 2 mm."""
    return block_means(brain_slab(), 2)


def diffusion() -> np.ndarray:
    """Two unweighted volumes and two shells of 15, with crossing fibres in the white matter.

    Unlike the scoreboard's phantom, this one has crossing fibres throughout.
    """
    rng, t1 = np.random.default_rng(0), block()[..., None]
    white, fluid = (
        np.interp(t1 / t1.max(), ends, to)
        for ends, to in [((0.7, 0.85), (0, 1)), ((0.25, 0.55), (1, 0))]
    )
    b = np.repeat([0, 1, 2], [2, 15, 15])  # in ms/µm², for diffusivities in µm²/ms

    def directions(vectors: np.ndarray) -> np.ndarray:
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

    gradients = directions(rng.normal(size=(len(b), 3)))
    fibres = directions(
        ndimage.gaussian_filter(rng.normal(size=(2, 40, 40, 24, 3)), 3, axes=(1, 2, 3))
    )
    tracts = np.average(np.exp(-b * (0.3 + 1.4 * (fibres @ gradients.T) ** 2)), 0, [0.75, 0.25])
    return (
        150 * white * tracts
        + 190 * (1 - white - fluid) * np.exp(-0.8 * b)
        + 255 * fluid * np.exp(-3 * b)
    )


def dwidenoise(series: np.ndarray) -> np.ndarray:
    """Run MRtrix's local PCA with its defaults."""
    with tempfile.TemporaryDirectory() as folder:
        nibabel.Nifti1Image(series.astype(np.float32), np.eye(4)).to_filename(f"{folder}/in.nii")
        subprocess.run(["dwidenoise", "-quiet", "in.nii", "out.nii"], cwd=folder, check=True)
        return nibabel.Nifti1Image.from_filename(f"{folder}/out.nii", mmap=False).get_fdata()


def methods(noise: str = "gaussian") -> dict[str, Method]:
    """Ours, and the peers that are installed. None is told the level of the noise."""
    maol.denoise(add_noise(block(), 5))  # compiles
    found: dict[str, Method] = {
        "joint": partial(maol.denoise, noise=noise, joint=True),
        "one by one": partial(maol.denoise, noise=noise),
    }
    if installed("dipy"):
        from dipy.denoise.localpca import mppca

        found["dipy's MP-PCA"] = mppca
    return found | ({"dwidenoise": dwidenoise} if shutil.which("dwidenoise") else {})


def timed(method: Method, noisy: np.ndarray) -> tuple[np.ndarray, float]:
    """The result, and its seconds."""
    start = time.perf_counter()
    return method(noisy), time.perf_counter() - start


def joint() -> str:
    """PSNR and time on a diffusion phantom."""
    truth, rng, rows = diffusion(), np.random.default_rng(0), []
    for noise, sigma in [("gaussian", 5), ("gaussian", 12), ("rician", 12)]:
        noisy = rng.normal(truth, sigma)
        noisy = np.hypot(noisy, rng.normal(0 * truth, sigma)) if noise == "rician" else noisy
        runs = {name: timed(method, noisy) for name, method in methods(noise).items()}
        cells = [
            f"{psnr(truth, image):.2f} dB in {seconds:.1f} s" for image, seconds in runs.values()
        ]
        rows.append([f"{noise.capitalize()}, σ = {sigma}", *cells])
    return table(["noise", *runs], rows)


def rare() -> str:
    """The share of a signal in 3×3×3 voxels of a still head that survives, in 40 frames."""
    still, found, rows = add_noise(np.repeat(block()[..., None], 40, -1), 5), methods(), []
    without = {name: method(still) for name, method in found.items()}
    courses = {"switching": np.arange(40) // 5 % 2 - 0.5, "one frame": np.arange(40) == 17}
    for kind, course in courses.items():
        for size in (1, 2, 4):
            signal = np.zeros_like(still)
            signal[10:13, 10:13, 10:13] = 5 * size * course
            changes = (method(still + signal) - without[name] for name, method in found.items())
            shares = (np.vdot(change, signal) / np.vdot(signal, signal) for change in changes)
            rows.append([f"{kind}, {size}σ", *(f"{share:.2f}" for share in shares)])
    return table(["signal", *found], rows)


def adapt() -> str:
    """What adapting gains and what time it adds, at σ = 15, on a crop and on a whole head."""
    rows, calls = [], {a: partial(maol.denoise, sigma=15, adapt=a) for a in (False, True)}
    calls[True](add_noise(block(), 15))  # compiles
    for name, truth in {"cube": load_case("cube"), "whole head": read_volume(BRAINWEB)}.items():
        noisy = add_noise(truth, 15)
        (plain, least), (adapted, seconds) = (timed(call, noisy) for call in calls.values())
        peer = "not run"
        if name == "cube" and installed("bm4d"):
            from bm4d import bm4d

            image, its_seconds = timed(partial(bm4d, sigma_psd=15), noisy)
            peer = f"{psnr(truth, image):.2f} dB in {its_seconds:.1f} s"
        scores = (f"{psnr(truth, image):.2f} dB" for image in (plain, adapted))
        rows.append([name, *scores, f"{seconds - least:.1f} s", peer])
    return table(["volume", "bundled prior", "adapted", "time for adapting", "BM4D"], rows)


@exit_if_data_are_missing()
def main() -> None:
    """Run the chosen parts, and print each as Markdown."""
    parts = {part.__name__: part for part in (joint, rare, adapt)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    chosen = parser.parse_args().parts or parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}")
    for part in chosen:
        print(f"## {part}\n\n{parts[part]()}\n", flush=True)


if __name__ == "__main__":
    main()
