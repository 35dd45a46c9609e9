"""Written arrays are checked with the format's own library."""

import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from maol.io import read_image, write_image

SERIES = np.random.default_rng(0).normal(100, 20, (5, 6, 7, 2)).astype(np.float32)
VOLUME = SERIES[..., 0]


def rewrite(source, target, dtype=None):
    image = read_image(source)
    write_image(target, image.data, image, dtype)
    return target


@pytest.mark.parametrize("name", ["a.nii.gz", "a.tif", "a.NPY", "a.npz", "a.mat", "a.cfl"])
@pytest.mark.parametrize("shape", [(6, 7), (5, 6, 3), (3, 6, 7), (5, 6, 7, 2)])
def test_complex_arrays_come_back_unchanged(tmp_path, name, shape):
    data = (np.resize(SERIES, shape) * (1 + 2j)).astype(np.complex64)
    write_image(tmp_path / name, data)
    assert_array_equal(read_image(tmp_path / name).data, data, strict=True)


def test_a_variable_keeps_its_name(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"scan": VOLUME})
    result = scipy.io.loadmat(rewrite(tmp_path / "a.mat", tmp_path / "b.mat"))
    assert_array_equal(result["scan"], VOLUME)


@pytest.mark.skipif(not shutil.which("bart"), reason="BART is not installed")
def test_bart_reads_what_is_written(tmp_path):
    write_image(tmp_path / "a.cfl", SERIES)
    subprocess.run(["bart", "slice", "2", "3", tmp_path / "a", tmp_path / "b"], check=True)
    assert_array_equal(read_image(tmp_path / "b.cfl").data, SERIES[:, :, 3:4])
