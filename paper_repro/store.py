"""Finished steps on disk, so that an interrupted run goes on where it stopped."""

import hashlib
import platform
import re
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import manifolds
import maol
import maol.kernels
from maol.storage import read_archive, write_archive

from .data import Volumes
from .protocol import Protocol

Step = dict[str, Any]  # arrays, and values that JSON can hold

_LIBRARIES = ["pymanopt-maol", "pymanopt", "numpy", "scipy", "numba", "scikit-image"]
_LIBRARIES += ["PyWavelets", "nibabel", "nilearn", "tensorly"]
_PRESENTATION = ("__main__", "claims", "figure", "findings", "report", "tune")  # change no result


class Store:
    """The steps of one run, in a subfolder named by the run's `fingerprint`."""

    def __init__(self, folder: Path, key: str, log: Callable[[str], object]) -> None:
        self.folder, self.log = folder / "steps" / key, log
        self.folder.mkdir(parents=True, exist_ok=True)

    def step(self, name: str, compute: Callable[..., Step], *arguments: Any) -> Step:
        """Return the saved step, or compute and save it if it is missing or damaged."""
        path = self.folder / (re.sub(r"[^a-z0-9]+", "-", name.lower()) + ".npz")
        try:
            _, arrays, values = read_archive(path)
        except (FileNotFoundError, ValueError):
            self.log(f"running  {name}")
            step = compute(*arguments)
            arrays = {key: value for key, value in step.items() if isinstance(value, np.ndarray)}
            values = {key: value for key, value in step.items() if key not in arrays}
            write_archive(path, "experiment", arrays, values)
            _, arrays, values = read_archive(path)
        else:
            self.log(f"reusing  {name}")
        return {**values, **arrays}


def environment() -> dict[str, Any]:
    """The machine and the libraries."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    return {
        "processor": model[1] if model else platform.processor() or platform.machine(),
        "threads": maol.kernels.get_num_threads(),
        "versions": {"Python": platform.python_version()} | {n: version(n) for n in _LIBRARIES},
    }


def fingerprint(volumes: Volumes, protocol: Protocol) -> str:
    """Digest all that a result depends on: voxels, settings, environment, code, bundled priors."""
    digest = hashlib.sha256(repr((protocol, environment())).encode())
    for volume in (volumes.training, volumes.truth):
        digest.update(repr(volume.shape).encode() + volume.tobytes())
    here = Path(__file__).parent
    for package in (Path(manifolds.__file__).parent, Path(maol.__file__).parent, here):
        for file in sorted([*package.rglob("*.py"), *package.rglob("*.npz")]):
            if not (file.parent == here and file.stem in _PRESENTATION):
                digest.update(file.read_bytes())
    return digest.hexdigest()[:16]
