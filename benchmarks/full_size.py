"""A whole 3-D scan with eight coils, against BART: python -m benchmarks.full_size

Each program runs once, from the same k-space file to an image file, and finds its own coil maps.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

import maol
from maol.io import read_image, write_image
from maol.metrics import psnr
from scripts.simulated_scans import noise_like, ring_of_coils

from . import peers
from .cases.volumes import BRAINWEB
from .data.folder import data_file, exit_if_data_are_missing
from .measure import run_process, table

REGION, COILS, FRACTION, SIGMA = np.s_[10:170, 12:204, 40:136], 8, 0.2, 3.0
BART_WEIGHT = 1.0  # not tuned: the comparison is of time and memory, which do not depend on it

_MAOL = """
import sys
import numpy as np
import maol
kspace = np.load(sys.argv[1])
phi = maol.FourierSampling(kspace.any(axis=0), coil_maps=maol.estimate_coil_maps(kspace))
np.save(sys.argv[2], maol.reconstruct(kspace, phi))
"""
_BART = """
import subprocess, sys
kspace, maps, image, weight = sys.argv[1:]
subprocess.run(["bart", "ecalib", "-m1", kspace, maps], check=True)
wavelets = ["-w1", "-i50", f"-RW:7:0:{weight}"]
subprocess.run(["bart", "pics", *wavelets, kspace, maps, image], check=True)
"""


def scan(planes: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the volume, or its middle planes, and its undersampled k-space."""
    truth = read_image(data_file(BRAINWEB)).data[REGION].astype(np.float32)
    truth = truth[(len(truth) - (planes or len(truth))) // 2 :][:planes]
    mask = maol.variable_density_mask(truth.shape[1:], FRACTION, calibration=24)[None]
    kspace = maol.FourierSampling(mask, coil_maps=ring_of_coils(truth.shape, COILS)).forward(truth)
    return truth, kspace + mask * noise_like(kspace, SIGMA)


@exit_if_data_are_missing()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-bart", action="store_true", help="run MAOL alone")
    parser.add_argument("--planes", type=int, help="take a slab of this many planes")
    parser.add_argument("--release", type=Path, help="the source of another MAOL, to run as well")
    arguments = parser.parse_args()
    truth, kspace = scan(arguments.planes)
    gaps = maol.VoxelMask(np.indices((12,) * 3).sum(axis=0) % 2)
    maol.reconstruct(truth[:12, :12, :12] + np.eye(12), gaps, sigma=0)  # compiles the kernels
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "k.npy", kspace)
        files = [folder / "k.npy", folder / "x.npy"]
        runs: dict[str, tuple[list, Path]] = {"MAOL": (["-c", _MAOL, *files], files[1])}
        if arguments.release:
            other = f"import sys; sys.path.insert(0, {str(arguments.release)!r})\n{_MAOL}"
            runs["MAOL, other source"] = (["-c", other, *files], files[1])
        if not arguments.no_bart and peers.installed("bart"):
            write_image(folder / "k.cfl", np.moveaxis(kspace, 0, -1))
            names = [folder / stem for stem in ("k", "maps", "x")]
            runs["BART"] = (["-c", _BART, *names, BART_WEIGHT], folder / "x.cfl")
        del kspace
        rows: list[list] = []
        for program, (command, output) in runs.items():
            seconds, megabytes = run_process(*command)
            score = psnr(truth, abs(read_image(output).data))
            rows.append([program, seconds, megabytes / 1000, f"{score:.2f}"])
            print(*rows[-1], file=sys.stderr, flush=True)
    longest = rows[-1][1]
    header = ["program", "seconds", "peak memory, GB", "PSNR, dB", f"time over {rows[-1][0]}'s"]
    print(table(header, [[*row, row[1] / longest] for row in rows]))


if __name__ == "__main__":
    main()
