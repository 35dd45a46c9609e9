"""Made-up series for the tests."""

import numpy as np
from scipy.ndimage import gaussian_filter

PLANE = {"axes": (0, 1)}


def blobs(seed, shape=(48, 48)):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2)
    return 1.0 * (field > 0) + 0.3 * field / field.std()


def decays(count=16, shape=(48, 48)):
    """Three tissues whose signals fall at different rates."""
    rates = np.exp(-np.outer([0.1, 1, 3], np.linspace(0, 1, count)))
    return 60 + 50 * np.stack([blobs(seed, shape) for seed in range(3)], -1) @ rates


def noisy(clean, sigma=8.0, seed=0):
    return clean + sigma * np.random.default_rng(seed).normal(size=clean.shape)


def error(result, clean):
    return np.sqrt(np.nanmean(abs(result - clean) ** 2))
