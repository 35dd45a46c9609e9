"""The paper's two quality measures."""

import numpy as np
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

# The standard deviation of SSIM's Gaussian window in pixels, as in Wang et al. (2004).
_SSIM_WINDOW_WIDTH = 1.5


def psnr(truth: np.ndarray, estimate: np.ndarray, peak: float = 255.0) -> float:
    """The peak signal-to-noise ratio in dB: 10·log₁₀(peak² / mean squared error of all voxels)."""
    truth = np.asarray(truth, float)
    estimate = np.asarray(estimate, float)
    return float(peak_signal_noise_ratio(truth, estimate, data_range=peak))


def mssim(truth: np.ndarray, estimate: np.ndarray, peak: float = 255.0) -> float:
    """The mean structural similarity of Wang et al. (2004), with their Gaussian window.

    A volume's score is the mean over the slices of its last axis.
    """
    truth = np.asarray(truth, float)
    estimate = np.asarray(estimate, float)
    slice_axis = -1 if truth.ndim > 2 else None
    similarity = structural_similarity(
        truth,
        estimate,
        data_range=peak,
        gaussian_weights=True,
        sigma=_SSIM_WINDOW_WIDTH,
        use_sample_covariance=False,
        channel_axis=slice_axis,
    )
    return float(similarity)
