"""Series under added noise, to be denoised jointly along their last axis."""

from collections.abc import Iterator

import numpy as np
import skimage.data
from scipy import ndimage

from ..arrays import block_means, stretch
from .scores import Activation, Case
from .volumes import brain_slab

# Diffusivities in mm²/s, chosen by hand as typical of the brain.
ACROSS_FIBRES = 0.3e-3
EXCESS_ALONG_FIBRES = 1.4e-3
IN_GREY_MATTER = 0.8e-3
IN_FLUID = 3e-3

# Signals without diffusion weighting, chosen by hand.
WHITE_MATTER_SIGNAL = 150
GREY_MATTER_SIGNAL = 190
FLUID_SIGNAL = 255

# A tissue's share rises from 0 to 1 over a ramp of T1 brightness, where 1 is the 99th percentile.
# The ramps were chosen by hand.
DARKEST_WHITE_MATTER = 0.68
WHITE_MATTER_RAMP = 0.15
BRIGHTEST_FLUID = 0.55
FLUID_RAMP = 0.3


def tissue_shares(anatomy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the shares of white matter and of fluid in a T1 volume, at half its resolution.

    White matter is what is bright in such a volume, and fluid what is dark.
    """
    brightness = anatomy / np.percentile(anatomy, 99)
    smoothed = ndimage.gaussian_filter(brightness, 0.5)
    white_matter = np.clip((smoothed - DARKEST_WHITE_MATTER) / WHITE_MATTER_RAMP, 0, 1)
    fluid = np.clip((BRIGHTEST_FLUID - brightness) / FLUID_RAMP, 0, 1)
    return block_means(white_matter, 2), block_means(fluid, 2)


def diffusion_phantom(anatomy: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Simulate diffusion MRI with crossing fibres, in a T1 volume at half its resolution.

    A tissue of diffusivity D keeps exp(−b·D) of its signal. In a fibre, D grows with the squared
    cosine between the fibre and the gradient.

    Args:
        anatomy: A T1-weighted volume.
        count: The even number of volumes: two with b = 0, and shells at 1000 and 2000 s/mm².
        seed: Seeds the gradients and the fibres.
    """
    rng = np.random.default_rng(seed)
    white_matter, fluid = tissue_shares(anatomy)
    grey_matter = 1 - white_matter - fluid
    gradients = rng.normal(size=(count, 3))
    gradients /= np.linalg.norm(gradients, axis=1, keepdims=True)
    per_shell = (count - 2) // 2
    b_values = np.repeat([0, 1000, 2000], [2, per_shell, per_shell])

    def smooth_field(width: float) -> np.ndarray:
        return ndimage.gaussian_filter(rng.normal(size=fluid.shape), width)

    def fibre_signal() -> np.ndarray:
        directions = np.stack([smooth_field(3) for _ in range(3)], axis=-1)
        directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
        cosines = directions @ gradients.T
        diffusivity = ACROSS_FIBRES + EXCESS_ALONG_FIBRES * cosines**2
        return np.exp(-b_values * diffusivity)

    crossing_share = np.where(smooth_field(2) > 0, 0.4, 0.0)[..., None]
    main_fibre = fibre_signal()
    crossing_fibre = fibre_signal()
    fibres = (1 - crossing_share) * main_fibre + crossing_share * crossing_fibre
    white_signal = WHITE_MATTER_SIGNAL * white_matter[..., None] * fibres
    grey_signal = GREY_MATTER_SIGNAL * grey_matter[..., None] * np.exp(-b_values * IN_GREY_MATTER)
    fluid_signal = FLUID_SIGNAL * fluid[..., None] * np.exp(-b_values * IN_FLUID)
    return white_signal + grey_signal + fluid_signal


def series() -> Iterator[Case]:
    """Yield a diffusion phantom, a hyperspectral cube and a colour photograph."""
    from tensorly.datasets import load_indian_pines

    rng = np.random.default_rng(0)
    truth = diffusion_phantom(brain_slab(), count=32, seed=0)
    for sigma in (5, 12):
        yield Case(f"diffusion {sigma}", rng.normal(truth, sigma), truth, {"joint": True})

    real_part = rng.normal(truth, 12)
    imaginary_part = rng.normal(0, 12, truth.shape)
    magnitude = np.hypot(real_part, imaginary_part)
    yield Case("diffusion 12, Rician", magnitude, truth, {"joint": True, "noise": "rician"})

    along_bands = {"joint": True, "axes": (0, 1)}
    truth = stretch(np.asarray(load_indian_pines().tensor, float)[:96, :96])
    yield Case("hyperspectral 15", rng.normal(truth, 15), truth, along_bands)

    truth = skimage.data.rocket()[100:356, 200:456].astype(float)
    yield Case("colour 25", rng.normal(truth, 25), truth, along_bands)


def activation() -> Iterator[Case]:
    """Yield a still head in 40 frames, with 27 voxels that switch by 1, 2 or 4 times the noise."""
    sigma = 5
    head = block_means(brain_slab(), 2)
    active = np.zeros(head.shape, bool)
    active[10:13, 10:13, 10:13] = True
    is_on = np.arange(40) // 5 % 2 == 1
    course = np.where(is_on, 0.5, -0.5)
    for size in (1, 2, 4):
        truth = np.repeat(head[..., None], len(course), axis=-1)
        truth[active] += sigma * size * course
        noisy = np.random.default_rng(0).normal(truth, sigma)
        yield Activation(f"{size} sigma", noisy, truth, {"joint": True}, mask=active)
