"""The paper's model: one operator and its penalty, with default weights or the printed ones.

The paper restores an image x by minimising

    ½‖Φx − y‖² + (λ/M) Σᵥ g(Pᵥx ×₁ Ω₁ … ×_N Ω_N),    g(A) = Σₖ log(1 + ναₖ²),

where Pᵥx is the patch around voxel v. Its λ and ν suit only data in its own range. `PaperPrior`
lets both follow from the noise, and `PrintedPrior` takes them as they are given.
"""

import math
from collections.abc import Sequence

import numpy as np

from maol.operator import SeparableOperator
from maol.prior.base import Regularizer, Stage, Task
from maol.prior.schedules import PAPER, TUNED
from maol.prior.term import Term
from maol.prior.tuned import Prior
from maol.typing import Solver
from maol.validation import as_number

# The paper's model on an image in units of its noise. `python -m scripts.calibrate denoising`
# finds both numbers on the atlas.
NU = 26.4  # ν
WEIGHT = 0.475  # λ/M times the number of filters

# The first stage of the printed cost has a ν of this over the image's variance. On validation
# volumes the final cost is the same within 1% from 0.1 to 10, and can be higher at 1000;
# `python -m scripts.calibrate printed` looks for a better value.
FIRST_SHARPNESS = 1.0

# Budgets of time for the printed cost. With the paper's λ and ν and M = 27000, a run seven times as
# long lowers the cost on validation volumes by under 3%. M = 216 is far stiffer, and its cost is
# still falling then.
_MOST_NU_GROWTH = 10.0  # the factor by which ν may grow from one stage to the next
_PRINTED_STAGE_EVALUATIONS = 120
_LONE_STAGE_FACTOR = 4  # a run of one stage gets this many stages' evaluations


def paper_term(
    operator: SeparableOperator, nu: float = NU, weight: float = WEIGHT, center: bool = True
) -> Term:
    """The paper's model as a term: (weight / K) Σₖ log(1 + ναₖ²), over the K filters.

    With `center`, patches lose their mean. Without it, the filter that responds to brightness
    darkens the image.
    """
    filter_count = math.prod(operator.rows)
    weight_per_filter = np.array(weight / filter_count)
    return Term(operator.factors, weight_per_filter, np.array(nu), center=center)


class PaperPrior(Prior):
    """An operator with the paper's logarithm, and weights that follow from the noise."""

    schedule = PAPER
    multiscale = False

    def __init__(self, operator: SeparableOperator, nu: float = NU, weight: float = WEIGHT) -> None:
        super().__init__([paper_term(operator, nu, weight)], operator.settings)
        self._weights = (nu, weight)

    def denoising_solver(self) -> tuple[Solver, int]:
        """Conjugate gradients, which the paper names for reconstruction too."""
        return Regularizer.denoising_solver(self)

    def on_axes(self, modes: Sequence[int]) -> "PaperPrior":
        """The same model with the factors of these modes."""
        factors = [self.terms[0].factors[mode] for mode in modes]
        nu, weight = self._weights
        return PaperPrior(SeparableOperator(factors), nu, weight)


class PrintedPrior(Prior):
    """The cost as the paper prints it, (λ/M) Σ log(1 + να²), in the data's own units.

    Patches keep their mean. Where λ or ν is None, it follows from the noise as in `PaperPrior`.

    Args:
        operator: Supplies the K filters.
        lam: λ.
        normalizer: M, which is K by default.
        nu: ν.

    Attributes:
        lam: λ·K/M, the weight of the mean over the filters, or None.
    """

    schedule = PAPER
    blind_to_offset = False
    follows_noise = False
    multiscale = False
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
            filter_count = math.prod(operator.rows)
            self.lam *= filter_count / as_number(normalizer, "normalizer", positive=True)

    def stages(self, task: Task) -> list[Stage]:
        """Raise ν in stages at the given λ. A direct start stays in a poor local minimum."""
        last_level, weight = self._last_level_and_weight(task)
        if weight == 0:
            return []
        levels = [*self._smoother_levels(last_level, task), last_level]
        budget = round(_PRINTED_STAGE_EVALUATIONS * task.effort)
        if len(levels) == 1:
            budget *= _LONE_STAGE_FACTOR

        stages = []
        for level in levels:
            optimizer, evaluations = TUNED.solver(budget)
            stages.append(Stage(self, level, weight, optimizer, evaluations))
        return stages

    def _last_level_and_weight(self, task: Task) -> tuple[float, float]:
        """The τ and c at which c · R(x/τ) is the printed penalty.

        R is built with `NU` and `WEIGHT`, so ν = NU/τ². A stage divides the data term by the gain,
        so λ·K/M = c · WEIGHT · gain. What was not given is taken from the last default stage.
        """
        default_stages = super().stages(task)
        if default_stages:
            level = default_stages[-1].level
            weight = default_stages[-1].weight
        else:  # there is no noise to follow
            level = task.spread if task.spread else 1.0
            weight = 0.0
        if self.nu is not None:
            level = math.sqrt(NU / self.nu)
        if self.lam is not None:
            weight = self.lam / (WEIGHT * task.gain)
        return level, weight

    def _smoother_levels(self, last_level: float, task: Task) -> list[float]:
        """The levels before the last, along which ν = NU/τ² grows by equal factors."""
        last_sharpness = NU * (task.spread / last_level) ** 2  # ν times the image's variance
        growth = last_sharpness / self.first_sharpness
        if not (task.continuation and growth > 1):
            return []
        count = math.ceil(math.log(growth, _MOST_NU_GROWTH))
        levels = []
        for stages_left in range(count, 0, -1):
            exponent = stages_left / count / 2  # halved, as τ goes with 1/√ν
            levels.append(last_level * growth**exponent)
        return levels
