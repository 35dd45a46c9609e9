"""White Gaussian noise of one level."""

from dataclasses import dataclass

import numpy as np

from maol.noise.base import NoiseModel


@dataclass(frozen=True)
class Gaussian(NoiseModel):
    """White Gaussian noise of standard deviation `sigma`, which needs no transform."""

    sigma: float

    def __str__(self) -> str:
        return f"sigma is about {self.sigma:.3g}"

    def whiten(self, noisy: np.ndarray) -> np.ndarray:
        """Return the image itself."""
        return noisy

    def unwhiten(self, denoised: np.ndarray, noisy: np.ndarray) -> np.ndarray:
        """Return the denoised image itself."""
        return denoised
