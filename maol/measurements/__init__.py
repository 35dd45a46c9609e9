"""Measurement operators: the Φ in y = Φx + noise."""

from .fourier import FourierSampling, Identity, VoxelMask, as_measurement, centred_fft

__all__ = ["FourierSampling", "Identity", "VoxelMask", "as_measurement", "centred_fft"]
