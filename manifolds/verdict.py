"""The outcome of a numerical check."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np


class Finding(NamedTuple):
    """A relative error, and the most that the check allows."""

    error: float
    tolerance: float

    @property
    def passed(self) -> bool:
        """False for NaN."""
        return bool(self.error <= self.tolerance)


@dataclasses.dataclass(frozen=True)
class Verdict:
    """What a check measured. It is true if the check passed, and prints as a short report.

    Attributes:
        findings: The `error` and `tolerance` of each property checked, by name.
        slope: The log-log slope of the Taylor remainder just above rounding level. It is NaN if
            the model is exact, or if the check has no Taylor model.
        steps: The steps at which the remainder was measured.
        remainders: The remainder at each of them.
    """

    findings: dict[str, Finding]
    slope: float = math.nan
    steps: np.ndarray | None = dataclasses.field(default=None, repr=False)
    remainders: np.ndarray | None = dataclasses.field(default=None, repr=False)

    @property
    def failures(self) -> list[str]:
        """The names of the properties that do not hold."""
        return [name for name, finding in self.findings.items() if not finding.passed]

    @property
    def passed(self) -> bool:
        """Whether every property holds."""
        return not self.failures

    @property
    def error(self) -> float:
        """The largest relative error."""
        return float(np.max([finding.error for finding in self.findings.values()]))

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        lines = [
            f"{'ok    ' if finding.passed else 'FAILED'} {name}: "
            f"error {finding.error:.1e}, tolerance {finding.tolerance:.1e}"
            for name, finding in self.findings.items()
        ]
        if not math.isnan(self.slope):
            lines.append(f"       the remainder falls with slope {self.slope:.2f}")
        return "\n".join(lines)

    def plot(self, axes: Any = None) -> Any:
        """Draw the remainder, or else each property's error, on matplotlib axes; return them."""
        if axes is None:
            import matplotlib.pyplot as plt

            axes = plt.figure(layout="constrained").subplots()
        if self.steps is None or self.remainders is None or not np.any(self.remainders > 0):
            errors, tolerances = np.maximum(list(self.findings.values()), 1e-17).T
            axes.semilogx(errors, list(self.findings), "o", label="error")
            axes.semilogx(tolerances, list(self.findings), "k|", label="tolerance")
            axes.set_xlabel("relative error")
        else:
            shown = self.remainders > 0
            label = f"slope {self.slope:.2f}"
            axes.loglog(self.steps[shown], self.remainders[shown], ".-", label=label)
            axes.set(xlabel="step", ylabel="Taylor remainder")
        axes.set_title("passed" if self.passed else "failed")
        axes.legend()
        return axes
