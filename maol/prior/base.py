"""What a prior must supply, and the stages and solvers that it gets by default."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from maol.prior.schedules import DENOISING_EVALUATIONS, TUNED, Schedule

Energy = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Task(NamedTuple):
    """What the stages of a restoration depend on."""

    noise: float  # σ, in the image's units
    spread: float  # the standard deviation of the first guess
    gain: float  # the typical nonzero eigenvalue of ΦᴴΦ
    effort: float  # as in `Measurement`
    denoising: bool  # whether the first guess differs from the image by white noise alone
    continuation: bool  # whether smoother stages may come before the last


class Stage(NamedTuple):
    """One run of an optimizer on ½‖Φx − y‖² / gain + weight · R(x / level)."""

    prior: "Regularizer"
    level: float
    weight: float
    optimizer: Any
    evaluations: int


class Regularizer(ABC):
    """A prior: an energy R on real images in units of their noise. A subclass supplies `energy`.

    Denoising minimises ½‖x − y‖² + σ²R(x/σ), so R needs no weight that depends on the data.

    Attributes:
        schedule: The stages, solver and budget for undersampled data.
        blind_to_offset: Whether the offset of an image may be taken out before R sees it, which
            saves digits in single precision.
        follows_noise: Whether its weight follows from σ, so that the residual should match σ.
        multiscale: Whether denoising also runs at coarser scales, and blends the results.
    """

    schedule = TUNED._replace(noise_margin=0, noise_weight=1, given_back=0, noisy_evaluations=60)
    blind_to_offset = False
    follows_noise = True
    multiscale = False

    @property
    def order(self) -> int | None:
        """The number of axes of the images; None if any will do."""
        return None

    @property
    def reach(self) -> int:
        """How far, in voxels, a change of the image is felt in the result; tiles overlap by it."""
        return 8

    @property
    def period(self) -> int:
        """The least shift of an image that only shifts the result."""
        return 1

    @abstractmethod
    def energy(self, image: np.ndarray) -> tuple[float, np.ndarray]:
        """Return R and its gradient, for a real image in units of its noise."""

    def prepare(
        self, like: np.ndarray, level: float, weight: float, backend: str = "numba"
    ) -> Energy:
        """Return weight · R(x / level), for real images of the shape and precision of `like`."""

        def scaled(image: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.energy(image / level)
            return weight * float(value), np.multiply(gradient, weight / level, dtype=image.dtype)

        return scaled

    def stages(self, task: Task) -> list[Stage]:
        """Choose the level τ and the weight c of each stage's c · R(x/τ).

        In denoising both follow from the noise: τ = σ and c = σ². With undersampling, the aliasing
        acts as noise that shrinks from stage to stage, while c stays small to honour the data.
        """
        if task.denoising:
            only = Stage(self, task.noise, task.noise**2, *self.denoising_solver())
            return [only] if task.noise else []
        plan, prior = self.schedule, self.for_undersampling()
        fractions = np.geomspace(plan.first_level, plan.last_level, plan.stages).tolist()
        levels = {max(task.noise, fraction * task.spread) for fraction in fractions} - {0}
        kept = sorted(levels, reverse=True)[0 if task.continuation else -1 :]
        least = plan.noise_weight * task.noise**2
        return [
            Stage(prior, level, max(least, plan.weight * level**2), *plan.solver(budget))
            for level, budget in zip(kept, _budgets(plan, task, len(kept)), strict=True)
        ]

    def denoising_solver(self) -> tuple[Any, int]:
        """Return the optimizer for ½‖x − y‖² + R(x), and the evaluations that it may use."""
        return self.schedule.solver(DENOISING_EVALUATIONS)

    def for_undersampling(self) -> "Regularizer":
        """Return the form of the prior that suits undersampled data; by default itself."""
        return self

    def on_axes(self, modes: Sequence[int]) -> "Regularizer | None":
        """Return the prior for images with only these of its axes, or None if there is none."""
        return self if self.order is None else None


def _budgets(plan: Schedule, task: Task, count: int) -> list[int]:
    """Each stage's evaluations, most in the last.

    They fall between the noise that begins to set the prior's weight and that which sets its level.
    """
    floor = plan.last_level * task.spread
    span = [floor * math.sqrt(plan.weight / plan.noise_weight), floor]
    noisiness = float(np.interp(task.noise, span, [0, 1])) if count > 1 else 0
    early = plan.evaluations + noisiness * (plan.noisy_evaluations - plan.evaluations)
    budgets = [early] * (count - 1) + [min(2 * early, plan.evaluations)]
    return [round(budget * task.effort) for budget in budgets[:count]]
