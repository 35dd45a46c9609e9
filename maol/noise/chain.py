"""Several kinds of noise at once, undone one after another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from maol.noise.base import NoiseModel
from maol.typing import Index


@dataclass(frozen=True, eq=False)
class NoiseChain(NoiseModel):
    """Steps of which each takes the noise that the one before it leaves.

    Attributes:
        steps: The models, in the order in which they whiten.
        text: What the model prints as.
        doubts: As in `NoiseModel`.
        level: The typical standard deviation in the image's units, as `text` gives it. A step that
            divides by the level leaves noise of level 1, so the white image is scaled back to this
            one. With None, as in the pickles of earlier versions, it stays as the steps leave it.
    """

    steps: tuple[NoiseModel, ...]
    text: str
    doubts: tuple[str, ...] = ()
    level: float | None = None

    def __str__(self) -> str:
        return self.text

    __repr__ = __str__

    @property
    def sigma(self) -> float:  # type: ignore[override]
        """The typical level in the image's units, which is also the level after `whiten`."""
        if self.level is None:
            return self.steps[-1].sigma
        return self.level

    @property
    def reach(self) -> int:  # type: ignore[override]
        """The sum of the steps'."""
        return sum(step.reach for step in self.steps)

    def levels(self, image: np.ndarray) -> np.ndarray:
        """Return the last step's levels, times the factor that each earlier step takes out."""
        levels = self.steps[-1].levels(image)
        for step in self.steps[:-1]:
            levels = levels * (step.levels(image) / step.sigma)
        return levels

    def spectrum(self, axis: int) -> np.ndarray:
        """Return the product of the steps' spectra."""
        return np.prod([step.spectrum(axis) for step in self.steps], axis=0)

    def check(self, noisy: np.ndarray) -> None:
        """Refuse what any step refuses."""
        for step in self.steps:
            step.check(noisy)

    def whiten(self, noisy: np.ndarray) -> np.ndarray:
        """Apply each step, and scale the noise that they leave to `sigma`."""
        for step in self.steps:
            noisy = step.whiten(noisy)
        return noisy * self._scale

    def unwhiten(self, denoised: np.ndarray, noisy: np.ndarray) -> np.ndarray:
        """Undo each step. Of ours only a first one looks at `noisy`, so all get the original."""
        denoised = denoised / self._scale
        for step in reversed(self.steps):
            denoised = step.unwhiten(denoised, noisy)
        return denoised

    def part(self, shape: Sequence[int], index: Index) -> "NoiseChain":
        """Take that part of each step."""
        return replace(self, steps=tuple(step.part(shape, index) for step in self.steps))

    @property
    def _scale(self) -> float:
        """The factor from the level that the last step leaves to `sigma`."""
        left = self.steps[-1].sigma
        if left == 0:
            return 1.0
        return float(self.sigma / left)
