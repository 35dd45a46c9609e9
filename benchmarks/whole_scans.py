"""Whole scans, tiles and Dask: python -m benchmarks.whole_scans [scans] [tiles] [-o DIR]"""

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any

import dask.array
import numpy as np

import maol
from maol.cli.noise_figure import draw_noise
from maol.io import read_image, write_image
from maol.metrics import psnr

from .cases.volumes import BRAINWEB, STUDYFORREST, add_noise
from .data.folder import data_file, exit_if_data_are_missing
from .measure import run_process


def whole_scan(path: Path, figure: Path) -> dict[str, Any]:
    """Time and peak memory of `maol denoise` with the noise estimated; draws the result."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "denoised.nii")
        seconds, megabytes = run_process("-m", "maol", "denoise", path, "-o", output)
        noisy, denoised = read_image(path).data, read_image(output).data
        noise = maol.estimate_noise(noisy)
        draw_noise(noisy, denoised, noise, range(3)).savefig(figure, dpi=150)
    return {"voxels": noisy.size, "noise": str(noise), "seconds": seconds, "megabytes": megabytes}


def whole_scans(folder: Path) -> dict[str, Any]:
    """The BrainWeb head with noise of σ = 15, and a real scan of 40 million voxels."""
    head = read_image(data_file(BRAINWEB))
    maol.denoise(add_noise(head.data[:32, :32, :32], 15), 15)  # fills the kernel cache
    with tempfile.TemporaryDirectory() as scratch:
        noisy = Path(scratch, "brainweb_noisy.nii.gz")
        write_image(noisy, add_noise(head.data, 15).astype(np.float32), like=head)
        return {
            path.name: whole_scan(path, folder / path.name.replace(".nii.gz", ".png"))
            for path in (noisy, data_file(STUDYFORREST))
        }


def tiles(side: int = 128, sigma: float = 15) -> dict[str, Any]:
    """A cube of BrainWeb in eight tiles and in eight Dask chunks, against one piece.

    A seam would show as a larger error on the planes next to a cut than one piece has there.
    """
    clean = read_image(data_file(BRAINWEB)).data[:side, :side, :side]
    noisy, half = add_noise(clean, sigma), side // 2
    whole = maol.denoise(noisy, tile=side)
    near_cut = np.isin(np.indices(clean.shape), (half - 1, half)).any(axis=0)
    results = {
        "tiled": maol.denoise(noisy, tile=half),
        "dask": maol.denoise(dask.array.from_array(noisy, half)).compute(),
    }
    return {
        name: {
            "loss_db": psnr(clean, whole) - psnr(clean, result),
            "loss_db_at_cuts": psnr(clean[near_cut], whole[near_cut])
            - psnr(clean[near_cut], result[near_cut]),
            "rms_difference_in_sigma": np.std(result - whole) / sigma,
            "rms_difference_in_sigma_at_cuts": np.std((result - whole)[near_cut]) / sigma,
        }
        for name, result in results.items()
    }


@exit_if_data_are_missing()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="scans, tiles, or by default both")
    parser.add_argument("-o", "--output", type=Path, default=Path("results"), help="for pictures")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    parts = {"scans": lambda: whole_scans(arguments.output), "tiles": tiles}
    print(json.dumps({name: parts[name]() for name in arguments.parts or parts}, indent=2))


if __name__ == "__main__":
    main()
