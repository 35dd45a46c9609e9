"""The paper's model: one operator and its penalty, with default weights or the printed ones."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from maol.operator import SeparableOperator
from maol.prior.base import Regularizer, Stage, Task
from maol.prior.schedules import PAPER, TUNED
from maol.prior.term import Term
from maol.prior.tuned import Prior
from maol.validation import as_number

# The paper's model on an image in units of its noise: ν, and λ/M times the number of filters.
# `python -m scripts.calibrate denoising` finds both on the atlas.
NU, WEIGHT = 26.4, 0.475

# The first stage of the printed cost has a ν of this over the image's variance. On validation
# volumes the final cost is the same within 1% from 0.1 to 10, and can be higher at 1000;
# `python -m scripts.calibrate printed` looks for a better value.
FIRST_SHARPNESS = 1.0

# ν grows by at most this factor from stage to stage, with this many evaluations in each. Both are
# budgets of time. With the paper's λ and ν and M = 27000, a run seven times as long lowers the cost
# on validation volumes by under 3%. M = 216 is far stiffer, and its cost is still falling then.
SHARPENING, STAGE_EVALUATIONS = 10.0, 120


def paper_term(
    operator: SeparableOperator, nu: float = NU, weight: float = WEIGHT, center: bool = True
) -> Term:
    """The paper's model as a term.

    Patches lose their mean, or the filter that responds to brightness would darken the image.
    """
    share = np.array(weight / math.prod(operator.rows))
    return Term(operator.factors, share, np.array(nu), center=center)


class PaperPrior(Prior):
    """An operator with the paper's logarithm, and weights that follow from the noise."""

    schedule = PAPER
    multiscale = False

    def __init__(self, operator: SeparableOperator, nu: float = NU, weight: float = WEIGHT) -> None:
        super().__init__([paper_term(operator, nu, weight)], operator.settings)
        self._weights = nu, weight

    def denoising_solver(self) -> tuple[Any, int]:
        """Conjugate gradients, which the paper names for reconstruction too."""
        return Regularizer.denoising_solver(self)

    def on_axes(self, modes: Sequence[int]) -> "PaperPrior":
        """The same model with the factors of these modes."""
        factors = [self.terms[0].factors[mode] for mode in modes]
        return PaperPrior(SeparableOperator(factors), *self._weights)


class PrintedPrior(Prior):
    """The cost as the paper prints it, (λ/M) Σ log(1 + να²), in the data's own units.

    Patches keep their mean. Where λ or ν is None, it follows from the noise as in `PaperPrior`.
    """

    schedule = PAPER
    blind_to_offset = follows_noise = multiscale = False
    first_sharpness = FIRST_SHARPNESS

    def __init__(
        self,
        operator: SeparableOperator,
        lam: float | None,
        normalizer: float | None,
        nu: float | None,
    ) -> None:
        super().__init__([paper_term(operator, center=False)], operator.settings)
        self.lam = None if lam is None else as_number(lam, "lam")
        self.nu = None if nu is None else as_number(nu, "nu", positive=True)
        if self.lam is not None and normalizer is not None:
            filters = math.prod(operator.rows)
            self.lam *= filters / as_number(normalizer, "normalizer", positive=True)

    def stages(self, task: Task) -> list[Stage]:
        """Raise ν in stages at the given λ. A direct start stays in a poor local minimum."""
        default = super().stages(task)
        level, weight = default[-1][1:3] if default else (task.spread or 1.0, 0.0)
        level = level if self.nu is None else math.sqrt(NU / self.nu)
        weight = weight if self.lam is None else self.lam / (WEIGHT * task.gain)
        span = NU * (task.spread / level) ** 2 / self.first_sharpness
        count = math.ceil(math.log(span, SHARPENING)) if span > 1 and task.continuation else 0
        levels = [level * span ** (step / count / 2) for step in range(count, 0, -1)]
        budget = round(STAGE_EVALUATIONS * task.effort)
        stages = [Stage(self, each, weight, *TUNED.solver(budget)) for each in levels]
        last = Stage(self, level, weight, *TUNED.solver(budget if count else 4 * budget))
        return [*stages, last] if weight else []
