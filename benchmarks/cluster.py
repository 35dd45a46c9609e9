"""An OME-Zarr image through a two-worker cluster: undisturbed, with a worker killed, and resumed.

Run as ``python -m benchmarks.cluster [GIGABYTES] [--volume]``. The cluster listens on 127.0.0.1.
"""

import argparse
import math
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask.array
import distributed
import numpy as np
import zarr

from maol.io import Image, write_image

from .measure import table

_SIGMA = 10.0
_WORKER = "-m distributed.cli.dask_worker --no-nanny --nthreads 1 --memory-limit 1GB"
_LOCAL = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"


def make_input(path: Path, gigabytes: float, volume: bool) -> tuple[int, ...]:
    """Write noisy waves in double precision, as one cube or as frames of 2048×2048."""
    voxels = gigabytes * 1e9 / 8
    side = math.ceil(voxels ** (1 / 3) / 64) * 64
    shape = (side,) * 3 if volume else (2048, 2048, math.ceil(voxels / 2048**2))
    chunks = (64, 64, 64) if volume else (512, 512, 1)
    i, j, k = (np.arange(n).reshape([-1] + [1] * (2 - axis)) for axis, n in enumerate(shape))
    noise = dask.array.random.default_rng(0).normal(0, _SIGMA, shape, chunks=chunks)
    data = noise + 50 * np.sin(i / 9) + 50 * (j % 90 > 45) + 20 * np.cos(k / 7)
    spatial = 3 if volume else 2
    write_image(path, data, Image(data, spatial, spacing=(0.5,) * spatial, unit="um"))
    return shape


@contextmanager
def two_workers(folder: Path) -> Iterator[tuple[Any, dict[int, subprocess.Popen]]]:
    """A client, and the processes of its workers by their ids. No worker is ever restarted."""
    settings: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, silence_logs=50, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        words = f"{_WORKER} {_LOCAL} {cluster.scheduler_address} --local-directory".split()
        command = [sys.executable, *words, str(folder)]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=300)
            yield client, {worker.pid: worker for worker in workers}
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def peak_megabytes(client: Any) -> float:
    """The most memory that any living worker has held."""

    def peak() -> float:
        lines = Path("/proc/self/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6

    return max(client.run(peak).values())


def run(folder: Path, name: str) -> list[Any]:
    """Denoise into `name`.zarr, with the mishap of that name halfway; return a row of the table."""
    with two_workers(folder) as (client, workers):
        command = [sys.executable, "-m", "maol", "denoise", "--sigma", str(_SIGMA)]
        command += [str(folder / "in.ome.zarr"), "-o", str(folder / f"{name}.zarr")]
        command += ["--scheduler", client.scheduler.address]
        start, peak, remark = time.perf_counter(), 0.0, ""
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            assert process.stderr is not None
            for line in process.stderr:
                words = line.split()
                is_halfway = "blocks are done" in line and 2 * int(words[1]) >= int(words[3])
                if is_halfway and name != "undisturbed" and not remark:
                    peak, remark = peak_megabytes(client), f"after {' '.join(words[1:5])}"
                    if name == "killed":
                        next(iter(workers.values())).kill()
                    else:
                        process.send_signal(signal.SIGINT)
        if process.returncode != (130 if name == "interrupted" else 0):
            raise RuntimeError(f"the {name} run ended with status {process.returncode}: {line}")
        if name == "interrupted":
            said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
            remark += "; " + next(line[6:] for line in said.splitlines() if "resuming" in line)
        return [time.perf_counter() - start, max(peak, peak_megabytes(client)), remark]


def is_equal(first: Path, second: Path) -> bool:
    """Whether two results have the same metadata and exactly the same voxels."""
    groups = [zarr.open_group(path, mode="r") for path in (first, second)]
    a, b = (dask.array.from_zarr(group["0"]) for group in groups)
    return groups[0].attrs.asdict() == groups[1].attrs.asdict() and bool((a == b).all().compute())


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cluster", description=__doc__)
    parser.add_argument("gigabytes", nargs="?", type=float, default=1.05, help="of voxels")
    parser.add_argument("--volume", action="store_true", help="one cube, in place of 2-D frames")
    options = parser.parse_args()
    # A background job ignores Ctrl-C, and would hand that down to the command.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    runs = {
        "undisturbed": "undisturbed",
        "killed": "one worker killed",
        "interrupted": "Ctrl-C, and run again",
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder, rows = Path(scratch), []
        shape = make_input(folder / "in.ome.zarr", options.gigabytes, options.volume)
        for name, label in runs.items():
            seconds, peak, remark = run(folder, name)
            equal = is_equal(folder / "undisturbed.zarr", folder / f"{name}.zarr")
            rows.append([f"{label} {remark}".strip(), seconds, peak, "yes" if equal else "NO"])
            print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
    kind = "voxels" if options.volume else "pixels × frames"
    print(f"{'×'.join(map(str, shape))} {kind} of float64, {8 * math.prod(shape) / 1e9:.2f} GB\n")
    print(table(["run", "seconds", "peak MB of a worker", "equals undisturbed"], rows))


if __name__ == "__main__":
    main()
