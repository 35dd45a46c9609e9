"""A user's type checker sees what each call returns."""

import subprocess
import sys
from pathlib import Path

SCRIPT = """
# mypy: warn-unused-ignores
from typing import assert_type

import dask.array
import numpy as np

import maol


def use(x: np.ndarray, lazy: dask.array.Array, wanted: bool) -> None:
    assert_type(maol.denoise(x), np.ndarray)
    assert_type(maol.denoise([[1.0]], 2, joint=True, axes=(0, 1)), np.ndarray)
    assert_type(maol.denoise(x, full_output=True), tuple[np.ndarray, maol.Report])
    assert_type(maol.denoise(x, full_output=wanted), np.ndarray | tuple[np.ndarray, maol.Report])
    assert_type(maol.denoise(lazy), dask.array.Array)
    assert_type(maol.denoise(lazy, full_output=True)[1].compute(), maol.Report)
    phi = maol.Identity(x.shape)
    assert_type(maol.reconstruct(x, phi), np.ndarray)
    assert_type(maol.reconstruct(x, phi, full_output=True), tuple[np.ndarray, maol.Report])
    maol.denoise(x, joined=True)  # type: ignore[call-overload]
"""


def test_mypy_knows_the_results_of_denoise_and_reconstruct(tmp_path):
    """It runs in the project's folder, and so finds the cache of the project's own check."""
    script = tmp_path / "user.py"
    script.write_text(SCRIPT)
    command = [sys.executable, "-m", "mypy", script]
    run = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
