"""The smooth problem that one step of `AugmentedLagrangian` solves.

For fixed multipliers y and weights ρ, it minimizes the merit function

    L(x) = f(x) + Σ h(z) + ⟨y, c(x) − z⟩ + ½ρ·|c(x) − z|²,   z = prox(c(x) + y/ρ, 1/ρ),

with one term for each constraint. Since z minimizes its term, L is differentiable even if h is
not. Its gradient is grad f + Σ Jᴴy′, for the Jacobian J of c and y′ = y + ρ·(c(x) − z).
"""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pymanopt.optimizers import optimizer as stock
from pymanopt.optimizers.line_search import AdaptiveLineSearcher

from ..constraints import Constraint
from ..geometry import Geometry
from ..problems import TangentProblem, preconditioner_of
from ..vectors import Point, Vector, dot, leaves
from .optimizer import Optimizer
from .state import Evaluation, OutOfEvaluations, State
from .status import Status


class Term(NamedTuple):
    """A constraint, with the multiplier y and the weight ρ of its term in the merit function."""

    constraint: Constraint
    multiplier: np.ndarray | float
    weight: float


class Merit(NamedTuple):
    """The merit function at a point. Where f is not finite, it has no gradient and empty lists.

    Attributes:
        smooth: The point x, with f and its gradient.
        cost: L(x).
        gradient: The Riemannian gradient of L.
        values: c(x), for each constraint.
        proximal_points: z, for each constraint.
        multipliers: The updated multiplier y′, for each constraint.
    """

    smooth: Evaluation
    cost: float
    gradient: Vector
    values: list[np.ndarray]
    proximal_points: list[np.ndarray]
    multipliers: list[np.ndarray]

    def gaps(self) -> list[float]:
        """The violation of each constraint: the largest entry of |c(x) − z|."""
        gaps = []
        for values, proximal_point in zip(self.values, self.proximal_points, strict=True):
            differences = np.abs(values - proximal_point)
            gaps.append(float(differences.max()))
        return gaps


@np.errstate(over="ignore", invalid="ignore")  # the inner search shortens such a step
def merit_at(geometry: Geometry, smooth: Evaluation, terms: Sequence[Term]) -> Merit:
    """Add the constraints' terms to an evaluation of f."""
    point = smooth.point
    cost = smooth.cost
    if not math.isfinite(cost):
        return Merit(smooth, cost, None, [], [], [])

    gradient = smooth.gradient
    all_values = []
    proximal_points = []
    new_multipliers = []
    for constraint, multiplier, weight in terms:
        values, adjoint = constraint.linearize(point)
        shifted = np.asarray(values + multiplier / weight)
        proximal_point = constraint.prox(shifted, 1 / weight)

        gap = values - proximal_point
        penalty = dot(gap, np.asarray(multiplier + weight / 2 * gap))
        cost += constraint.value(proximal_point) + penalty

        # In this form, y′ is exactly zero wherever the proximal map moves nothing.
        new_multiplier = np.asarray(weight * (shifted - proximal_point))
        term_gradient = geometry.riemannian_gradient(point, adjoint(new_multiplier))
        gradient = gradient + geometry.copy(point, term_gradient)

        all_values.append(values)
        proximal_points.append(proximal_point)
        new_multipliers.append(new_multiplier)
    return Merit(smooth, cost, gradient, all_values, proximal_points, new_multipliers)


class Subproblem:
    """The minimization of the merit function, from the outer run's iterate.

    It evaluates f through the outer `state`, so the calls count towards that run and its limit.

    Attributes:
        first_gradient_norm: The norm of the merit function's gradient at the start.
    """

    def __init__(self, state: State, terms: Sequence[Term]) -> None:
        self._state = state
        self._terms = terms
        first = self._evaluate(state.point)
        self._latest = first
        self._lowest = first
        self.first_gradient_norm = state.geometry.norm(state.point, first.gradient)

    def solve(
        self,
        optimizer: stock.Optimizer,
        tolerance: float,
        expected_step: float,
    ) -> tuple[Merit, Status]:
        """Run an optimizer, and return the merit function at its end, and why it ended.

        A run that is cut short, or ends where the cost is not finite, gives its lowest point.

        Args:
            optimizer: One of ours or of pymanopt's. It is not modified.
            tolerance: The gradient norm at which to stop.
            expected_step: About how long the first step will be.
        """
        state = self._state
        optimizer = _configured(optimizer, tolerance, expected_step)
        problem = TangentProblem(
            state.geometry.manifold,
            self._cost_and_gradient,
            preconditioner=preconditioner_of(state.problem),
        )
        try:
            result = optimizer.run(problem, initial_point=state.point)
            end = self._merit(result.point)
        except OutOfEvaluations:
            if not math.isfinite(self._lowest.cost):
                return self._lowest, Status.NOT_FINITE
            return self._lowest, Status.MAX_COST_EVALUATIONS

        if not math.isfinite(end.cost):
            return self._lowest, Status.NOT_FINITE
        if hasattr(result, "status"):
            return end, result.status
        # pymanopt's results have no status.
        if state.geometry.norm(result.point, end.gradient) <= tolerance:
            return end, Status.CONVERGED
        return end, Status.STALLED

    def _cost_and_gradient(self, point: Point) -> tuple[float, Vector]:
        merit = self._merit(point)
        return merit.cost, merit.gradient

    def _merit(self, point: Point) -> Merit:
        """The merit function, without a new evaluation if `point` is the latest one again."""
        if not _is_same_point(point, self._latest.smooth.point):
            self._latest = self._evaluate(point)
            if -math.inf < self._latest.cost < self._lowest.cost:
                self._lowest = self._latest
        return self._latest

    def _evaluate(self, point: Point) -> Merit:
        smooth = self._state.evaluate(point)
        return merit_at(self._state.geometry, smooth, self._terms)


def _configured(
    optimizer: stock.Optimizer,
    tolerance: float,
    expected_step: float,
) -> stock.Optimizer:
    """A copy of an optimizer that stops at this gradient norm, and expects steps of this length."""
    optimizer = copy.copy(optimizer)
    optimizer._min_gradient_norm = tolerance
    if isinstance(optimizer, Optimizer):
        optimizer._relative = 0.0  # turns the other tests of convergence off
        return optimizer

    searcher = getattr(optimizer, "_line_searcher", None)
    if isinstance(searcher, AdaptiveLineSearcher):
        # It gives up after ten halvings, which from its length 1 never reach a warm start's step.
        optimizer._line_searcher = copy.copy(searcher)
        optimizer._line_searcher._initial_step_size = expected_step
    return optimizer


def _is_same_point(first: Point, second: Point) -> bool:
    if first is second:
        return True
    return all(map(np.array_equal, leaves(first), leaves(second)))
