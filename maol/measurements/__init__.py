"""Measurement operators: the Φ in y = Φx + noise."""

from .base import Measurement
from .foreign import as_measurement
from .fourier import FourierSampling, centred_fft
from .noncartesian import NonCartesianSampling
from .voxels import Identity, VoxelMask

__all__ = [
    "FourierSampling",
    "Identity",
    "Measurement",
    "NonCartesianSampling",
    "VoxelMask",
    "as_measurement",
    "centred_fft",
]
