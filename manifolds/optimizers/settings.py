"""The types of the keywords that a solver passes on to `Optimizer`, which documents them.

A solver that gives a keyword a default of its own takes a class here that leaves it out.
"""

from collections.abc import Callable, Sequence
from typing import TypedDict

from .state import State

# Returns a `Status`, or any true value, to end the run.
StoppingRule = Callable[[State], object]

# Returns a true value to end the run.
Callback = Callable[[State], object]


class LoopSettings(TypedDict, total=False):
    """The keywords that mean the same for every solver."""

    min_step_size: float
    max_cost_evaluations: int | None
    max_time: float | None
    stopping_rules: Sequence[StoppingRule]
    callback: Callback | None
    geodesic: bool | None
    seed: int | None
    verbosity: int
    log_verbosity: int


class UnconstrainedSettings(LoopSettings, total=False):
    """All keywords but `relative_gradient_norm`."""

    max_iterations: int | None
    min_gradient_norm: float


class Settings(UnconstrainedSettings, total=False):
    """All keywords of `Optimizer`."""

    relative_gradient_norm: float | None
