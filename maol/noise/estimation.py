"""Estimating the noise of one volume: from itself, or from images of the noise alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maol.lazy import Pending, call
from maol.noise.base import NoiseModel
from maol.noise.blind import Knowledge, best_model
from maol.noise.evidence import Evidence, grid_for
from maol.noise.rician import white_noise
from maol.noise.sample import Grid, extent_of
from maol.noise.settings import SETTINGS, Settings
from maol.noise.sigma import white_level
from maol.typing import AnyArray, Region


@dataclass(frozen=True)
class Estimator:
    """How to find the noise of a volume. Dask arrays give a `Delayed`.

    Attributes:
        distribution: "gaussian" or "rician".
        camera: The gain and the offset of a photon counter, if they are known.
        mapped: Whether the level may vary in space.
        settings: The constants.
    """

    distribution: str = "gaussian"
    camera: tuple[float, float] | None = None
    mapped: bool = True
    settings: Settings = SETTINGS

    def for_volume(self, volume: AnyArray, region: Region) -> NoiseModel | Pending[NoiseModel]:
        """Estimate the noise under the anatomy, where `region` is true or None."""
        grid = grid_for(extent_of(volume.shape, region))
        sigma = white_level(volume, range(volume.ndim), region, self.distribution)
        return call(self._fit, grid, volume.shape, sigma, [grid.sample(volume, region)], None)

    def from_noise(
        self,
        images: Sequence[AnyArray],
        brightness: "AnyArray | None" = None,
        region: Region = None,
    ) -> NoiseModel | Pending[NoiseModel]:
        """Estimate the noise from images that hold nothing else, such as a difference of repeats.

        Args:
            images: Independent draws of the noise, in the volume's shape.
            brightness: The volume that they belong to, noisy or not. Without it, the level cannot
                depend on brightness, and Rician noise is taken to lie on a bright signal.
            region: True where to look, or None.
        """
        shape = images[0].shape
        grid = grid_for(extent_of(shape, region), len(images))
        sigma = white_level(images[0], range(len(shape)), region, "gaussian")
        even = np.zeros((math.prod(grid.shape), 1))
        seen = even if brightness is None else grid.sample(brightness, region)
        return call(self._fit, grid, shape, sigma, [grid.sample(x, region) for x in images], seen)

    def _fit(
        self,
        grid: Grid,
        shape: tuple[int, ...],
        sigma: float,
        patches: list[np.ndarray],
        brightness: np.ndarray | None,
    ) -> NoiseModel:
        evidence = Evidence.gather(grid, np.concatenate(patches), brightness)
        pure, mapped = brightness is not None, shape if self.mapped else None
        known = Knowledge(self.distribution == "rician", pure, mapped, self.camera)
        return best_model(evidence, white_noise(sigma, known.magnitudes), known, self.settings)
