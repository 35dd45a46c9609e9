"""`compare` judges solvers with constraints by their own optimality conditions."""

import numpy as np
import pytest
from pymanopt.manifolds import Euclidean

from manifolds import LBFGS, AugmentedLagrangian, Constraint, FusedProblem, compare

TARGET = np.array([3.0, -2, 4])
BALL = Constraint(lambda x: x @ x, upper=1)


def only_run(solver, start, scale=1.0, **settings):
    def cost_and_gradient(x):
        return scale * np.sum((x - TARGET) ** 2), 2 * scale * (x - TARGET)

    entry = FusedProblem(Euclidean(3), cost_and_gradient), start
    return compare({"solver": solver}, entry, seeds=1, **settings).runs["solver"]["problem"][0]


@pytest.mark.parametrize("interrupt", [True, False])
@pytest.mark.parametrize("start", [np.zeros(3), TARGET], ids=["inside", "stationary outside"])
def test_an_augmented_lagrangian_is_solved_at_the_constrained_minimum(start, interrupt):
    run = only_run(AugmentedLagrangian(BALL), start, interrupt=interrupt)
    assert run.solved
    assert run.cost == pytest.approx((29**0.5 - 1) ** 2, rel=1e-4)


def test_it_is_interrupted_at_the_target():
    solver = AugmentedLagrangian(BALL, LBFGS(), tolerance=1e-10)
    early = only_run(solver, np.zeros(3), min_gradient_norm=1e-2)
    late = only_run(solver, np.zeros(3), min_gradient_norm=1e-2, interrupt=False)
    assert late.gradient_norm < early.gradient_norm <= 1e-2
    assert early.evaluations < late.evaluations
    assert early.reason == "the accuracy was reached"


def test_a_violation_is_not_solved_however_steep_the_cost():
    assert not only_run(AugmentedLagrangian(BALL), TARGET, max_evaluations=2).solved
    impossible = AugmentedLagrangian(Constraint(lambda x: x @ x, upper=-1))
    assert not only_run(impossible, np.zeros(3), scale=1e9).solved


@pytest.mark.parametrize("interrupt", [True, False])
@pytest.mark.parametrize(
    "solver", [LBFGS(bounds=(1, None)), AugmentedLagrangian(Constraint(lower=1))], ids=str
)
def test_exact_bounds_hold_for_the_judge_too(solver, interrupt):
    def cost_and_gradient(x):
        assert x.min() >= 1
        return np.sum((x - TARGET) ** 2), 2 * (x - TARGET)

    entry = FusedProblem(Euclidean(3), cost_and_gradient), np.zeros(3)
    (run,) = compare({"s": solver}, entry, seeds=1, interrupt=interrupt).runs["s"]["problem"]
    assert run.solved
    assert run.cost == pytest.approx(9)
