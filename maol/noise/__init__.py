"""What a noise model must supply, each model, and their estimation from data."""

from maol.noise.base import NoiseModel
from maol.noise.gaussian import Gaussian
from maol.noise.rician import Rician

__all__ = ["Gaussian", "NoiseModel", "Rician"]
