"""How a restoration went, and the doubts that its result deserves."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple

from manifolds import Status
from maol.noise.base import NoiseModel, one_of_each_kind

FAILURES = (Status.NOT_FINITE, Status.UNBOUNDED, Status.LINE_SEARCH_FAILED)


class StageReport(NamedTuple):
    """How one run of the optimizer ended. Tiles and volumes are added up."""

    status: Status | str  # pymanopt's own optimizers give their reason as a string
    cost: float  # in units of the last stage's level, squared
    evaluations: int

    @classmethod
    def of(cls, result: Any, evaluations: int) -> "StageReport":
        """Read the result of one of our optimizers, or of pymanopt's."""
        status = getattr(result, "status", result.stopping_criterion)
        return cls(status, float(getattr(result, "best_cost", result.cost)), evaluations)


@dataclass(frozen=True)
class Report:
    """What `denoise` and `reconstruct` return beside the image with `full_output=True`. Print it.

    Attributes:
        noise: The noise that was assumed.
        stages: Each stage's `status`, `cost` and `evaluations`.
        residual: The root mean square of Φx − y, once the noise is made white.
        expected: The residual that the noise alone would explain. A sound result leaves a
            little less, because some noise passes for signal.
        count: The number of real values in that mean.
        doubts: Why the result may be wrong. Each was also raised as a `RuntimeWarning`.
    """

    noise: NoiseModel
    stages: tuple[StageReport, ...] = ()
    residual: float = 0.0
    expected: float = 0.0
    count: int = 0
    doubts: tuple[str, ...] = ()

    @property
    def summary(self) -> str:
        """How the solver fared, in one line."""
        evaluations = sum(stage.evaluations for stage in self.stages)
        return f"after {evaluations} evaluations {self._residual()}"

    def __str__(self) -> str:
        lines = [f"noise: {self.noise}"]
        for number, (status, cost, evaluations) in enumerate(self.stages, 1):
            reason = getattr(status, "value", status)
            lines.append(f"stage {number}: cost {cost:.6g}, {evaluations} evaluations; {reason}")
        return "\n".join([*lines, self._residual(), *(f"doubt: {text}" for text in self.doubts)])

    def _residual(self) -> str:
        if not self.expected:
            return f"the residual is {self.residual:.3g}"
        return f"the residual is {self.residual / self.expected:.2f} of what the noise explains"

    def warn(self) -> None:
        """Raise a warning for each doubt, at the line that called `denoise` or `reconstruct`."""
        for doubt in self.doubts:
            warnings.warn(doubt, RuntimeWarning, stacklevel=3)


def combined(noise: NoiseModel, parts: Sequence[Report]) -> Report:
    """One report for many tiles or volumes. A stage shows a failure if any of them had one."""

    def added(runs: Iterable[StageReport | None]) -> StageReport:
        statuses, costs, evaluations = zip(*filter(None, runs), strict=True)
        worst = next((status for status in FAILURES if status in statuses), statuses[0])
        return StageReport(worst, sum(costs), sum(evaluations))

    count = sum(part.count for part in parts)
    shares = [math.sqrt(part.count / max(count, 1)) for part in parts]
    doubts = [*noise.doubts, *(doubt for part in parts for doubt in part.doubts)]
    return Report(
        noise,
        tuple(map(added, zip_longest(*(part.stages for part in parts)))),
        math.hypot(*(share * part.residual for share, part in zip(shares, parts, strict=True))),
        math.hypot(*(share * part.expected for share, part in zip(shares, parts, strict=True))),
        count,
        one_of_each_kind(doubts),
    )
