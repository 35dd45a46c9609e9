"""Measurement operators: the Φ in y = Φx + noise. Those of k-space are in `maol.mri`."""

from maol.measurements.base import Measurement
from maol.measurements.voxels import Identity, VoxelMask

__all__ = ["Identity", "Measurement", "VoxelMask"]
