"""The shared loop: stepping, stopping, watching and interrupting."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pymanopt.manifolds import Euclidean

from manifolds import (
    LBFGS,
    FusedProblem,
    NonmonotoneConjugateGradient,
    Optimizer,
    Status,
    StochasticGradient,
    ZhangHagerLineSearcher,
)


@pytest.fixture(params=[NonmonotoneConjugateGradient, LBFGS, StochasticGradient])
def solver(request):
    return request.param


def test_stepping_by_hand_equals_run(solver, quadratic):
    problem, start = quadratic()
    optimizer = solver(max_iterations=12)
    state = optimizer.start(problem, start)
    while state.status is Status.RUNNING:
        optimizer.step(state)
    assert state.iteration == 12
    assert_array_equal(state.point, optimizer.run(problem, start).point)


@pytest.mark.parametrize(
    ("settings", "status", "iterations"),
    [
        ({"max_iterations": 0}, Status.MAX_ITERATIONS, 0),
        ({"max_iterations": 3}, Status.MAX_ITERATIONS, 3),
        ({"max_time": 0}, Status.MAX_TIME, 0),
        ({"min_step_size": 1e3}, Status.MIN_STEP_SIZE, 1),
        ({"min_gradient_norm": 1e9}, Status.CONVERGED, 0),
        ({"callback": lambda state: state.iteration == 4}, Status.STOPPED, 4),
        ({"stopping_rules": [lambda state: np.bool_(state.iteration == 2)]}, Status.STOPPED, 2),
        ({"stopping_rules": [lambda state: Status.CONVERGED]}, Status.CONVERGED, 0),
    ],
)
def test_each_limit_has_its_status(solver, quadratic, settings, status, iterations):
    result = solver(**settings).run(*quadratic())
    assert (result.status, result.iterations) == (status, iterations)
    assert status.value in result.stopping_criterion


def test_a_callback_that_is_an_empty_collection_is_still_called(quadratic):
    class Recorder(list):
        def __call__(self, state):
            self.append(state.iteration)

    recorder = Recorder()
    LBFGS(max_iterations=3, callback=recorder).run(*quadratic())
    assert recorder == [1, 2, 3]


def test_the_callback_sees_every_step_and_may_keep_what_it_sees(solver, quadratic):
    problem, start = quadratic()
    start.flags.writeable = False
    seen = []
    optimizer = solver(
        max_iterations=6, callback=lambda s: seen.append((s.point, s.cost, s.gradient))
    )
    result = optimizer.run(problem, start)
    assert [cost for _, cost, _ in seen] == result.history["cost"][1:]
    for point, cost, gradient in seen:
        assert problem.cost(point) == cost
        assert_array_equal(problem.euclidean_gradient(point), gradient)


def test_the_best_point_is_kept_when_the_cost_rises(quadratic):
    problem, start = quadratic()
    result = StochasticGradient(0.021, momentum=0, max_iterations=30).run(problem, start)
    assert result.best_cost == min(result.history["cost"]) < result.cost
    assert problem.cost(result.best_point) == result.best_cost


def test_ctrl_c_propagates_and_leaves_a_run_that_can_go_on(solver, quadratic):
    problem, start = quadratic()

    def interrupting(x):
        if len(problem.calls) == 9:
            problem.calls.append(x)
            raise KeyboardInterrupt
        return problem.cost_and_gradient(x)

    optimizer = solver(max_iterations=15)
    with pytest.raises(KeyboardInterrupt):
        optimizer.run(FusedProblem(problem.manifold, interrupting), start)
    result = optimizer.interrupted
    assert result.status is Status.INTERRUPTED
    assert problem.cost(result.best_point) == min(map(problem.cost, problem.calls[:9]))
    assert_array_equal(optimizer.resume(result.state).point, optimizer.run(problem, start).point)


def test_one_optimizer_serves_several_threads(searching, quadratic):
    optimizer = searching(max_iterations=20)
    cases = [quadratic(size) for size in range(30, 36)]
    with ThreadPoolExecutor(2) as pool:
        costs = list(pool.map(lambda case: optimizer.run(*case).cost, cases))
    assert costs == [optimizer.run(*case).cost for case in cases]


def test_optimizers_and_results_can_pass_between_processes(solver, quadratic):
    result = pickle.loads(pickle.dumps(solver(max_iterations=3))).run(*quadratic())
    received = pickle.loads(pickle.dumps(result))
    assert (received.cost, received.status) == (result.cost, Status.MAX_ITERATIONS)


def test_a_new_solver_needs_only_advance(quadratic):
    class Newton(Optimizer):
        def advance(self, state):
            step = -state.gradient / state.problem.weights
            return np.linalg.norm(step), state.evaluate(state.point + step)

    result = Newton(relative_gradient_norm=1e-6).run(*quadratic())
    assert (result.status, result.iterations, result.cost_evaluations) == (Status.CONVERGED, 1, 2)


@pytest.mark.parametrize(
    ("verbosity", "lines"), [({}, 0), ({"verbosity": 1}, 1), ({"verbosity": 2}, 5)]
)
def test_it_prints_only_when_asked(solver, quadratic, capsys, verbosity, lines):
    solver(max_iterations=3, **verbosity).run(*quadratic())
    assert len(capsys.readouterr().out.splitlines()) == lines


@pytest.mark.parametrize(
    ("kind", "setting", "error"),
    [
        (LBFGS, {"memory": 0}, ValueError),
        (LBFGS, {"max_iterations": -1}, ValueError),
        (LBFGS, {"max_cost_evaluations": 0}, ValueError),
        (LBFGS, {"relative_gradient_norm": "small"}, TypeError),
        (LBFGS, {"callback": 3}, TypeError),
        (LBFGS, {"stopping_rules": print}, TypeError),
        (LBFGS, {"line_searcher": ZhangHagerLineSearcher}, TypeError),
        (LBFGS, {"initial_step": 0}, ValueError),
        (LBFGS, {"seed": 0.5}, TypeError),
        (NonmonotoneConjugateGradient, {"beta_rule": "HS"}, ValueError),
        (StochasticGradient, {"step_size": -1}, ValueError),
        (StochasticGradient, {"momentum": 1}, ValueError),
    ],
)
def test_bad_settings_are_named(kind, setting, error):
    with pytest.raises(error, match=next(iter(setting))):
        kind(**setting)


def test_bad_problems_are_named(solver):
    with pytest.raises(TypeError, match="problem must be"):
        solver().run(Euclidean(2))
    with pytest.raises(ValueError, match="not finite at the start"):
        solver().run(FusedProblem(Euclidean(2), lambda x: (np.inf, None)))
