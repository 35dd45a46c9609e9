"""What stands out in the removed part is put back."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import maol
from maol.restoration.outstanding import Window, search_windows, spare_outstanding


def kept(signal, with_it, without):
    return np.vdot(signal, with_it - without).real / np.vdot(signal, signal).real


@pytest.mark.parametrize("scales", [(0, 0), (1, 1), (2, 0), (3, 3), (4, 4)])
@pytest.mark.parametrize("gaps", [0, 0.3])
def test_energies_are_the_squared_products_with_the_windows(scales, gaps):
    rng = np.random.default_rng(0)
    valid = rng.random((23, 7)) >= gaps
    stack = rng.normal(size=(2, *valid.shape)) * valid
    window = Window(scales, valid)
    energies = window.energies(stack)
    assert energies.any()
    for point in np.argwhere(energies):
        box, shape = window.at(point)
        expected = sum(np.vdot(shape, volume[box]) ** 2 for volume in stack)
        assert energies[tuple(point)] == pytest.approx(expected, rel=1e-4, abs=1e-6)


def test_a_signal_is_spared_with_its_phases():
    signal = np.zeros((12, 32, 32), complex)
    signal[:, 10:14, 10:14] = 2 * np.exp(1j * np.arange(12))[:, None, None]
    noise = np.random.default_rng(0).normal(size=(12, 32, 64)).view(complex)
    removed = signal + noise
    spare_outstanding(removed, search_windows(np.ones((32, 32), bool), 4), local=False)
    assert np.linalg.norm(removed - noise) < 0.4 * np.linalg.norm(signal)


@pytest.mark.parametrize(("level", "kind"), [(1, float), (1, complex), (1.5, float)])
@pytest.mark.parametrize("volumes", [1, 10])
def test_pure_noise_is_hardly_ever_spared(level, kind, volumes):
    noise = level * np.random.default_rng(0).normal(size=(volumes, 64, 128)).view(kind)
    removed = noise.copy()
    spare_outstanding(removed, search_windows(np.ones(noise.shape[1:], bool), 5), local=level == 1)
    assert np.mean(abs(removed - noise) ** 2) < 1e-3


def spots(width, height, flat_axis=0):
    """Four spots, each in one slice of a volume."""
    z, x, y = np.ogrid[:12, :40, :40]
    volume = np.zeros((12, 40, 40))
    for k, i, j in [(2, 10, 10), (5, 10, 30), (8, 30, 10), (11, 30, 30)]:
        volume += height * np.exp(-((x - i) ** 2 + (y - j) ** 2) / (2 * width**2)) * (z == k)
    return np.moveaxis(volume, 0, flat_axis)


@pytest.mark.parametrize(
    ("width", "height", "flat_axis"), [(0.1, 7, 0), (1, 5, 0), (1, 5, 2), (1.5, 3.5, 1)]
)
def test_a_spot_in_one_slice_is_kept(width, height, flat_axis):
    signal = 2 * spots(width, height, flat_axis)
    flat = np.random.default_rng(0).normal(100, 2, signal.shape)
    assert kept(signal, maol.denoise(flat + signal, 2), maol.denoise(flat, 2)) > 0.8


def test_a_spot_is_kept_under_another_noise_model_and_in_tiles():
    levels = np.linspace(1, 4, 40) * np.ones((12, 40, 40))
    signal = levels * spots(1, 5)
    flat = np.random.default_rng(0).normal(100, levels)
    whole = maol.denoise(flat + signal, levels, noise="rician")
    assert kept(signal, whole, maol.denoise(flat, levels, noise="rician")) > 0.8
    tiled = maol.denoise(flat + signal, levels, noise="rician", tile=(12, 10, 40))
    assert_allclose(tiled / levels, whole / levels, atol=0.2)


def test_the_result_does_not_jump_at_the_threshold():
    windows = search_windows(np.ones((9, 9), bool), 1)
    spared = []
    for height in np.arange(4.5, 5.5, 0.01):
        removed = np.zeros((1, 9, 9))
        removed[0, 4, 4] = height
        spare_outstanding(removed, windows, local=True)
        spared.append(height - removed[0, 4, 4])
    assert (spared[0], spared[-1]) == (0, pytest.approx(height))
    assert np.diff(spared).max() < 0.5
