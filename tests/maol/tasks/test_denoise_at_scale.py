"""`denoise` under Dask, in threads and processes, and from a read-only install."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.array
import numpy as np
import pytest
import zarr
from dask.callbacks import Callback

import maol
from maol import denoise

CLEAN = 100.0 * (np.hypot(*np.ogrid[-48:48, -50:50]) < 35) + 50
NOISY = (CLEAN + 10 * np.random.default_rng(0).standard_normal(CLEAN.shape)).astype(np.float32)


def assert_same_quality(result, expected):
    assert result.dtype == expected.dtype
    assert np.nanstd(result - expected) < 0.1
    np.testing.assert_allclose(result, expected, atol=1.5)


def run_script(folder, source, **environment):
    """Run a script that reads noisy.npy and writes result.npy, in a fresh interpreter."""
    np.save(folder / "noisy.npy", NOISY)
    (folder / "script.py").write_text(source)
    command = [sys.executable, "script.py"]
    subprocess.run(command, cwd=folder, env=os.environ | environment, check=True, timeout=200)
    return np.load(folder / "result.npy")


@pytest.mark.parametrize("settings", [{"sigma": 10}, {}, {"noise": "rician", "mask": CLEAN > 60}])
def test_dask_is_lazy_and_matches_numpy(settings):
    # Twice the noise in one chunk would show if each chunk had a σ of its own.
    noisy = NOISY.copy()
    noisy[:48, :50] = abs(2 * NOISY - CLEAN)[:48, :50]
    noisy[60, 50] = np.nan
    lazy, runs = dask.array.from_array(noisy, (48, 50)), []
    with Callback(start=runs.append):
        result = denoise(lazy, **settings)
    assert not runs
    assert (result.chunks, result.dtype) == (lazy.chunks, np.float32)
    assert_same_quality(result.compute(), denoise(noisy, **settings))


@pytest.mark.parametrize("sigma", [None, [10, 20, 30]])
def test_a_dask_series_has_a_sigma_for_each_volume(sigma):
    series = np.multiply.outer([1, 2, 3], NOISY[:70, :40])
    mask = np.broadcast_to(CLEAN[:70, :40] > 60, series.shape)
    lazy, lazy_mask = dask.array.from_array(series, (2, 35, 3)), dask.array.from_array(mask, 20)
    result = denoise(lazy, sigma, axes=(1, 2), mask=lazy_mask).compute()
    assert_same_quality(result, denoise(series, sigma, axes=(1, 2), mask=mask))


def test_dask_input_is_checked():
    lazy = dask.array.from_array(np.where(CLEAN > 60, np.inf, NOISY), 50)
    with pytest.raises(ValueError, match="infinite"):
        denoise(lazy, 10).compute()
    with pytest.raises(ValueError, match="progress"):
        denoise(lazy, 10, progress=print)


def test_zarr_to_zarr_on_two_worker_processes(tmp_path):
    zarr.create_array(tmp_path / "noisy.zarr", data=NOISY, chunks=(48, 50))
    source = """
import dask.array, distributed, numpy, maol

if __name__ == "__main__":
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0", local_directory=".",
    ) as cluster, distributed.Client(cluster):
        maol.denoise(dask.array.from_zarr("noisy.zarr")).to_zarr("clean.zarr")
    numpy.save("result.npy", dask.array.from_zarr("clean.zarr"))
"""
    assert_same_quality(run_script(tmp_path, source), denoise(NOISY))


def test_calls_from_several_threads():
    images = [NOISY[shift:] for shift in range(6)]
    with ThreadPoolExecutor(3) as pool:
        for image, result in zip(images, pool.map(denoise, images), strict=True):
            np.testing.assert_array_equal(result, denoise(image))


@pytest.mark.skipif(sys.platform != "linux", reason="forking is safe on Linux only")
def test_calls_from_forked_and_spawned_processes_after_the_parent_has_used_its_threads(tmp_path):
    source = """
import multiprocessing, numpy, maol

if __name__ == "__main__":
    noisy = numpy.tile(numpy.load("noisy.npy"), (4, 4))
    results = [maol.denoise(noisy)]
    for method in ("fork", "spawn"):
        with multiprocessing.get_context(method).Pool(1) as pool:
            results.append(pool.apply_async(maol.denoise, [noisy]).get(90))
    numpy.save("result.npy", results)
"""
    parent, forked, spawned = run_script(tmp_path, source, MAOL_NUM_THREADS="2")
    np.testing.assert_array_equal(forked, parent)
    np.testing.assert_array_equal(spawned, parent)


def test_an_install_with_nowhere_to_cache_still_runs(tmp_path):
    # Permissions do not bind root, so a file stands where each cache folder would have to be.
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(maol.__file__).parent, tmp_path / "maol", ignore=ignored)
    for module in tmp_path.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    blocked = str(tmp_path / "maol" / "__pycache__" / "folder")
    source = """
import pathlib, numpy, maol

assert pathlib.Path(maol.__file__).parents[1].samefile(".")
numpy.save("result.npy", maol.denoise(numpy.load("noisy.npy")))
"""
    installed = set((tmp_path / "maol").rglob("*"))
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    np.testing.assert_allclose(run_script(tmp_path, source, **places), denoise(NOISY), atol=0.01)
    assert set((tmp_path / "maol").rglob("*")) == installed
