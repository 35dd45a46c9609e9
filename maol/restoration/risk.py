"""Stein's unbiased estimate of a denoiser's squared error, which needs no clean image."""

from collections.abc import Callable

import numpy as np

# The step h of the difference, in units of the noise. It is chosen by hand: small against the
# noise, so that the denoiser is nearly linear, and large against the rounding of float32.
_DIFFERENCE_STEP = 0.05


def random_signs(like: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a probe for `stein_errors`: ±1 in each entry of `like`, and in each complex part."""
    real = like.real.dtype
    parts = np.ascontiguousarray(like).view(real)
    signs = rng.choice(np.array([-1, 1], real), parts.shape)
    return signs.view(like.dtype)


def stein_errors(
    denoise: Callable[[np.ndarray], np.ndarray], noisy: np.ndarray, probe: np.ndarray
) -> np.ndarray:
    """Estimate the squared error of x = denoise(y) at each voxel, for white noise of level 1.

    By Stein (1981) it is (x − y)² + 2 ∂x/∂y − 1 on average, in each real part. One probe b of
    random signs measures all the derivatives together, as b · (denoise(y + hb) − x) / h (Ramani,
    Blu and Unser 2008). One voxel's estimate is very noisy, so take the mean of many; and give
    rival denoisers the same probe, so that chance cancels.
    """
    denoised = denoise(noisy)
    probed = denoise(noisy + _DIFFERENCE_STEP * probe)
    derivatives = (probe.conj() * (probed - denoised)).real / _DIFFERENCE_STEP
    noise_power = 2 if np.iscomplexobj(noisy) else 1
    return abs(denoised - noisy) ** 2 + 2 * derivatives - noise_power
