"""The noise of a volume that is like that of the others in its series, but for its level."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from maol.noise.base import NoiseModel
from maol.typing import Index


@dataclass(frozen=True, eq=False)
class Amplified(NoiseModel):
    """Noise that the transform of `model` makes white, at `gain` times that model's level."""

    model: NoiseModel
    gain: float

    def __str__(self) -> str:
        return f"{self.model}, times {self.gain:.3g}"

    @property
    def sigma(self) -> float:  # type: ignore[override]
        """The model's level, times the gain."""
        return self.gain * self.model.sigma

    @property
    def reach(self) -> int:  # type: ignore[override]
        """The reach of the model's transform."""
        return self.model.reach

    @property
    def doubts(self) -> tuple[str, ...]:  # type: ignore[override]
        """The model's doubts, which hold at any level."""
        return self.model.doubts

    def levels(self, image: np.ndarray) -> np.ndarray:
        """Return the model's levels, times the gain."""
        return self.gain * self.model.levels(image)

    def spectrum(self, axis: int) -> np.ndarray:
        """Return the model's spectrum, which is relative to the level."""
        return self.model.spectrum(axis)

    def check(self, noisy: np.ndarray) -> None:
        """Refuse what the model refuses."""
        self.model.check(noisy)

    def whiten(self, noisy: np.ndarray) -> np.ndarray:
        """Apply the model's transform."""
        return self.model.whiten(noisy)

    def unwhiten(self, denoised: np.ndarray, noisy: np.ndarray) -> np.ndarray:
        """Undo the model's transform."""
        return self.model.unwhiten(denoised, noisy)

    def part(self, shape: Sequence[int], index: Index) -> "Amplified":
        """Take that part of the model."""
        return replace(self, model=self.model.part(shape, index))
