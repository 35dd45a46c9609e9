"""Whole `maol` processes: the first run ever, and later ones."""

import os
import tempfile
from pathlib import Path
from unittest.mock import patch

from .data.folder import data_file
from .measure import run_process, table


def processes() -> str:
    """Seconds and peak memory. The kernel cache is empty for each first run."""
    lines = []

    def measure(name: str, repeats: int, *arguments: object) -> None:
        lines.append([name, *min(run_process("-m", "maol", *arguments) for _ in range(repeats))])

    with tempfile.TemporaryDirectory() as folder:
        denoise = "denoise", data_file("spine_t2.nii.gz"), "-o", Path(folder, "out.nii.gz"), "-q"
        measure("`maol --help`", 5, "--help")
        with patch.dict(os.environ, NUMBA_CACHE_DIR=str(Path(folder, "denoise"))):
            measure("`maol denoise` on a 60×55×52 scan, first run", 1, *denoise)
            measure("the same, later runs", 5, *denoise)
        with patch.dict(os.environ, NUMBA_CACHE_DIR=str(Path(folder, "demo"))):
            measure("`maol demo`, first run", 1, "demo", "-q", "-o", folder)
    return table(["process", "seconds", "peak MB"], lines)
