"""Riemannian conjugate gradients."""

import functools
import math
from collections.abc import Callable
from typing import Any

from ..vectors import Vector, add_scaled
from .beta_rules import BETA_RULES, BetaTerms
from .descent import LineSearchOptimizer
from .line import Line, Trial
from .state import State


class NonmonotoneConjugateGradient(LineSearchOptimizer):
    """Conjugate gradients, d′ = −P·g + β·d, with the Zhang-Hager line search.

    It restarts from the steepest descent when β is undefined or d′ does not lead down.

    Args:
        beta_rule: "Hybrid" for max(0, min(β_HS, β_DY)), "FletcherReeves", "PolakRibiere",
            "HestenesStiefel", "DaiYuan", "HagerZhang", "LiuStorey", or a function of `BetaTerms`.
        **settings: Those of `LineSearchOptimizer` and `Optimizer`.
    """

    def __init__(
        self, beta_rule: str | Callable[[BetaTerms], float] = "Hybrid", **settings: Any
    ) -> None:
        super().__init__(**settings)
        if not callable(beta_rule) and beta_rule not in BETA_RULES:
            raise ValueError(
                f"beta_rule must be a function or one of {', '.join(BETA_RULES)}, not {beta_rule!r}"
            )
        self._beta_rule = beta_rule if callable(beta_rule) else BETA_RULES[beta_rule]

    def remember(self, state: State, line: Line, trial: Trial) -> None:
        """Compute the next direction."""
        geometry, point, gradient = state.geometry, trial.point, trial.gradient
        preconditioned = state.precondition(point, gradient)
        terms = BetaTerms(
            inner=functools.partial(geometry.inner_product, point),
            precondition=functools.partial(state.precondition, point),
            gradient=gradient,
            preconditioned=preconditioned,
            change=gradient - geometry.transport(state.point, point, state.gradient),
            direction=trial.direction,
            old_square=state.memory.get("square", -line.slope),  # after a restart, d = −P·g
            old_slope=line.slope,
        )
        try:
            beta = float(self._beta_rule(terms))
        except ZeroDivisionError:
            beta = math.nan
        if math.isfinite(beta):
            direction = add_scaled(-preconditioned, beta, trial.direction)
            state.memory.update(direction=direction, square=terms.inner(gradient, preconditioned))
        else:
            state.memory.clear()

    def direction(self, state: State) -> tuple[Vector, None]:
        """The conjugate direction, whose length says nothing about the step."""
        return state.memory["direction"], None

    def _logged_parameters(self) -> dict[str, Any]:
        names = (name for name, rule in BETA_RULES.items() if rule is self._beta_rule)
        return super()._logged_parameters() | {"beta_rule": next(names, self._beta_rule)}
