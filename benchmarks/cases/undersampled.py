"""Real, fully sampled k-space, undersampled and scored against a reference with other noise.

A reference made from the same samples shares their noise, and so rewards a method for keeping it.
A full scan k holds noise e. With fresh noise n of the same covariance, k + a·n and k − n/a have
uncorrelated noise (Pang et al. 2021). The first gives the samples, with √(1 + a²) times the scan's
own noise, and the second the reference.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from ..arrays import centred_ifft
from .scores import Scan
from .volumes import read_arrays

# Each scan, its sampling mask, and the values of a. All were chosen by hand.
UNDERSAMPLINGS = (
    ("brain", "R2", (1, 3)),
    ("brain", "R4", (1, 3)),
    ("brain", "poisson", (1, 3)),
    ("brain16", "R4", (1, 3)),
    ("knee", "random3", (1, 3)),
    ("folded", "R2", (3,)),
    ("ball", "R3", (3,)),
)
HIGH_FREQUENCY = 0.25  # cycles per pixel: the outer half of each axis; chosen by hand
BACKGROUND_SHARE = 0.1  # of the image, taken to hold no object; chosen by hand


def coil_power(kspace: np.ndarray) -> np.ndarray:
    """Return the sum over the coils of their images' squared magnitudes."""
    return (abs(centred_ifft(kspace)) ** 2).sum(axis=0)


def noise_covariance(kspace: np.ndarray) -> np.ndarray:
    """Estimate the covariance between coils, from the high frequencies of the image's background.

    The low frequencies pick the background, so the choice does not favour pixels of low noise.
    """
    row_frequencies = abs(fft.fftshift(fft.fftfreq(kspace.shape[1])))
    column_frequencies = abs(fft.fftshift(fft.fftfreq(kspace.shape[2])))
    is_high = np.maximum.outer(row_frequencies, column_frequencies) > HIGH_FREQUENCY
    is_high &= (kspace != 0).all(axis=0)

    brightness = ndimage.uniform_filter(coil_power(kspace * ~is_high), 7)
    background = brightness < np.quantile(brightness, BACKGROUND_SHARE)
    noise = centred_ifft(kspace * is_high)[:, background]
    return noise @ noise.conj().T / noise.shape[1] / is_high.mean()


def split_noise(kspace: np.ndarray, a: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the k-space k + a·n, and the image of k − n/a.

    The image is a root sum of squares, less the floor that noise adds to it. For c coils with a
    total noise power p, that floor is p·(1 − 1/2c): the noise along the signal adds no bias.
    """
    covariance = noise_covariance(kspace)
    parts = np.random.default_rng(0).normal(0, 0.5**0.5, (*kspace.shape, 2))
    white_noise = parts[..., 0] + 1j * parts[..., 1]
    fresh_noise = np.tensordot(np.linalg.cholesky(covariance), white_noise, 1)

    noise_power = covariance.trace().real * (1 + a**-2)
    floor = noise_power * (1 - 0.5 / len(kspace))
    power = coil_power(kspace - fresh_noise / a)
    reference = np.sqrt(np.maximum(power - floor, 0))
    return kspace + a * fresh_noise, reference


def kspace() -> Iterator[Scan]:
    """Yield 13 cases from six scans. The reference of `bricks` is a second scan."""
    for name, pattern, strengths in UNDERSAMPLINGS:
        scan = read_arrays(f"kspace/{name}.npz")
        for a in strengths:
            noisier, reference = split_noise(scan["kspace"], a)
            samples = (noisier * scan[f"mask_{pattern}"]).astype(np.complex64)
            yield Scan(f"{name} {pattern} a={a}", samples, reference, mask=scan["inside"])

    scan = read_arrays("kspace/bricks.npz")
    samples = scan["kspace"] * scan["mask_random3"]
    yield Scan("bricks", samples, scan["reference"], mask=scan["inside"])
