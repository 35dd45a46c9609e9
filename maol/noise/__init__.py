"""What a noise model must supply, each model, and their estimation from data."""

from .base import NoiseModel
from .gaussian import Gaussian
from .rician import Rician

__all__ = ["Gaussian", "NoiseModel", "Rician"]
