"""The paper's two quality measures."""

import numpy as np
from skimage.metrics import peak_signal_noise_ratio, structural_similarity


def psnr(truth: np.ndarray, estimate: np.ndarray, peak: float = 255.0) -> float:
    """Peak signal-to-noise ratio over all voxels, in dB."""
    truth, estimate = np.asarray(truth, float), np.asarray(estimate, float)
    return float(peak_signal_noise_ratio(truth, estimate, data_range=peak))


def mssim(truth: np.ndarray, estimate: np.ndarray, peak: float = 255.0) -> float:
    """Structural similarity with Gaussian weights, averaged over the slices of the last axis."""
    return float(
        structural_similarity(
            np.asarray(truth, float),
            np.asarray(estimate, float),
            data_range=peak,
            gaussian_weights=True,
            sigma=1.5,
            use_sample_covariance=False,
            channel_axis=-1 if np.ndim(truth) > 2 else None,
        )
    )
