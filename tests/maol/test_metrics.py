"""PSNR and MSSIM against their definitions."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from maol.metrics import mssim, psnr


def ssim_by_definition(x, y, peak):
    """Wang et al. 2004: every whole 11×11 window, under Gaussian weights of width 1.5."""
    bell = np.exp(-(np.arange(-5, 6) ** 2) / (2 * 1.5**2))
    weights = np.outer(bell, bell) / bell.sum() ** 2

    def mean(image):
        return (sliding_window_view(image, (11, 11)) * weights).sum(axis=(2, 3))

    a, b, c1, c2 = mean(x), mean(y), (0.01 * peak) ** 2, (0.03 * peak) ** 2
    brightness = (2 * a * b + c1) / (a**2 + b**2 + c1)
    structure = (2 * (mean(x * y) - a * b) + c2) / (mean(x * x + y * y) - a**2 - b**2 + c2)
    return np.mean(brightness * structure)


@pytest.mark.parametrize("given", [{}, {"peak": 1.0}, {"peak": 4095.0}])
def test_mssim_is_the_mean_over_slices_with_constants_from_the_peak(given):
    """The contrast is low, so that the constants matter and the data do not show the peak."""
    rng, peak = np.random.default_rng(0), given.get("peak", 255)
    x = peak * rng.uniform(0, 0.1, (16, 19, 3))
    y = x + peak * rng.normal(0.02, [0.01, 0.03, 0.05], x.shape)
    slices = [ssim_by_definition(x[..., k], y[..., k], peak) for k in range(3)]
    assert mssim(x, y, **given) == pytest.approx(np.mean(slices), rel=1e-9)
    assert mssim(x[..., 0], y[..., 0], **given) == pytest.approx(slices[0], rel=1e-9)


def test_psnr_uses_the_given_peak_and_integers_do_not_wrap():
    x, y = np.array([[10, 50]], np.uint8), np.array([[40, 10]], np.uint8)
    assert psnr(x, y) == pytest.approx(10 * np.log10(255**2 / 1250))
    assert psnr(x, y, peak=100) == pytest.approx(10 * np.log10(100**2 / 1250))
