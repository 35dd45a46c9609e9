"""How each kind of prior is minimised: the solver, its budget, and the stages of continuation."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from manifolds import LBFGS, Line, NonmonotoneConjugateGradient, Trial, ZhangHagerLineSearcher

from .term import Term, stiffness


class Schedule(NamedTuple):
    """Continuation for data with gaps. Levels are fractions of the first guess's spread."""

    optimizer: Callable[..., Any]
    first_level: float
    last_level: float
    stages: int
    evaluations: int  # in each stage
    weight: float  # of the prior against exact data, in units of the level squared
    noise_margin: float  # the least level, in units of the noise that the image so far shows


# `python -m scripts.calibrate` chooses these on validation data.
PAPER = Schedule(NonmonotoneConjugateGradient, 1.5, 0.35, 4, 60, 0.033, 0)
TUNED = Schedule(partial(LBFGS, memory=5), 0.5, 0.043, 4, 60, 0.028, 22)
PAPER_DENOISING_EVALUATIONS = 30


def local_solver(terms: Sequence[Term]) -> tuple[NonmonotoneConjugateGradient, int]:
    """CG for ½‖x − y‖² + R(x) with β and the trial steps fixed in advance; and its evaluations.

    They follow from the largest curvature L, as in Polyak's heavy ball. Unless the line search
    has to step in, no sum over the image steers the run. So a voxel's result depends on its
    surroundings alone, and tiles agree although they stop short of the minimum. The first steps
    are longer, because R is far less curved on noise than on a flat image.
    """
    root = math.sqrt(1 + stiffness(terms))
    beta, evaluations = max(0.0, 1 - 2.35 / root), min(math.ceil(2 + 2.25 * root), 200)
    armijo = ZhangHagerLineSearcher(curvature=None)

    def search(line: Line) -> Trial | None:
        boost = line.memory["boost"] = 0.6 * line.memory.get("boost", 0.9 * root)
        line.guess = (1 + boost) * 1.75 * (1 + beta) / root**2
        return armijo(line)

    solver = NonmonotoneConjugateGradient(
        lambda _: beta, line_searcher=search, max_cost_evaluations=evaluations
    )
    return solver, evaluations
