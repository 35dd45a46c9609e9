"""How each kind of prior is minimised: the solver, its budget, and the stages of continuation."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from manifolds import LBFGS, Line, NonmonotoneConjugateGradient, Trial, ZhangHagerLineSearcher
from maol.prior.term import Term, stiffness

_TOLERANCE = 1e-4  # of the gradient, relative to the first: about what float32 can resolve


class Schedule(NamedTuple):
    """Continuation for undersampled data. Levels are fractions of the first guess's spread."""

    optimizer: Callable[..., Any]
    first_level: float
    last_level: float
    stages: int
    evaluations: int  # in each stage
    weight: float  # of the prior against exact data, in units of the level squared
    noise_margin: float  # the least level, in units of the noise left in the current image
    noise_weight: float  # the least weight, in units of σ²
    given_back: float  # the share of noisy data's residual that goes back into the image at the end
    noisy_evaluations: int  # in each stage, where noise makes the prior strong and the cost easy

    def solver(self, evaluations: int) -> tuple[Any, int]:
        """The optimizer for one stage with this budget, and the budget."""
        limits = {"max_cost_evaluations": evaluations, "relative_gradient_norm": _TOLERANCE}
        return self.optimizer(**limits), evaluations


class HeavyBall(NamedTuple):
    """The settings of `local_solver`, for a cost whose curvature lies between 1 and L."""

    damping: float  # β = 1 − damping/√L; Polyak's value for a quadratic is about 4
    step: float  # the step is step·(1 + β)/L; a quadratic is stable below 2
    boost: float  # the first step is longer by about boost·√L times that
    decay: float  # the share of the boost that is left after each step
    effort: float  # the evaluations are 2 + effort·√L


# `python -m scripts.calibrate` chooses these on validation images: its parts paper, tuned,
# noisy and solver. The counts of stages and evaluations, and `effort`, are budgets of time;
# on noisy scans, more than `noisy_evaluations` gain nothing (the part budget).
PAPER = Schedule(NonmonotoneConjugateGradient, 1.5, 0.35, 4, 60, 0.033, 0, 1, 0, 60)
TUNED = Schedule(partial(LBFGS, memory=5), 0.5, 0.043, 4, 60, 0.028, 22, 0.5, 0.375, 15)
HEAVY_BALL = HeavyBall(damping=2.35, step=1.75, boost=0.9, decay=0.6, effort=2.25)
DENOISING_EVALUATIONS = 30
_MOST_EVALUATIONS = 200  # bounds the time for a prior of any stiffness


def local_solver(
    terms: Sequence[Term], settings: HeavyBall = HEAVY_BALL
) -> tuple[NonmonotoneConjugateGradient, int]:
    """CG for ½‖x − y‖² + R(x) with β and the trial steps fixed in advance; and its evaluations.

    They follow from the largest curvature L, as in Polyak's heavy ball. Unless the line search
    has to step in, no sum over the image steers the run. So a voxel's result depends on its
    surroundings alone, and tiles agree although they stop short of the minimum. The first steps
    are longer, because R is far less curved on noise than on a flat image.
    """
    root = math.sqrt(1 + stiffness(terms))
    beta = max(0.0, 1 - settings.damping / root)
    evaluations = min(math.ceil(2 + settings.effort * root), _MOST_EVALUATIONS)
    armijo = ZhangHagerLineSearcher(curvature=None)

    def search(line: Line) -> Trial | None:
        boost = settings.decay * line.memory.get("boost", settings.boost * root)
        line.memory["boost"] = boost
        line.guess = (1 + boost) * settings.step * (1 + beta) / root**2
        return armijo(line)

    solver = NonmonotoneConjugateGradient(
        lambda _: beta, line_searcher=search, max_cost_evaluations=evaluations
    )
    return solver, evaluations
