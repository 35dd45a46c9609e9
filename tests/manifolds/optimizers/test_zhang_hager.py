import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt import optimizers as stock
from pymanopt.manifolds import Euclidean

from manifolds import FusedProblem, NonmonotoneConjugateGradient, ZhangHagerLineSearcher


def bumpy(seed):
    rng = np.random.default_rng(seed)
    weights, waves = rng.uniform(0.1, 10, 8), rng.normal(size=(8, 8))

    def cost_and_gradient(x):
        cost = weights @ x**2 / 2 + np.sin(waves @ x).sum()
        return cost, weights * x + waves.T @ np.cos(waves @ x)

    return FusedProblem(Euclidean(8), cost_and_gradient), 3 * rng.normal(size=8)


@given(
    st.integers(0, 2**32),
    st.sampled_from([0, 0.5, 0.85, 1]),
    st.sampled_from([None, 0.1, 0.9]),
    st.sampled_from([1e-4, 0.05]),
)
def test_invariants(seed, eta, curvature, delta):
    problem, start = bumpy(seed)
    searcher = ZhangHagerLineSearcher(eta=eta, curvature=curvature, sufficient_decrease=delta)
    optimizer = NonmonotoneConjugateGradient(
        line_searcher=searcher, max_iterations=30, relative_gradient_norm=1e-5
    )
    state = optimizer.start(problem, start)
    reference, weight, costs = state.cost, 1, [state.cost]
    while state.status.name == "RUNNING":
        point, gradient = state.point, state.gradient
        optimizer.step(state)
        step = state.point - point
        assert state.cost <= reference + delta * gradient @ step + 1e-12
        assert curvature is None or abs(state.gradient @ step) <= -curvature * gradient @ step
        before, costs = reference, [*costs, state.cost]
        reference = (eta * weight * reference + state.cost) / (eta * weight + 1)
        weight = eta * weight + 1
        assert state.search_memory["reference"] == pytest.approx(reference)
        assert state.cost <= state.search_memory["reference"] <= before + 1e-12
        assert reference <= np.mean(costs) + 1e-12
    assert len(costs) > 3


@pytest.mark.parametrize(("eta", "rises"), [(0, False), (0.85, True)])
def test_only_the_nonmonotone_rule_lets_the_cost_rise(quadratic, eta, rises):
    searcher = ZhangHagerLineSearcher(eta=eta, curvature=None)
    result = NonmonotoneConjugateGradient(line_searcher=searcher).run(*quadratic(spread=1e3))
    assert (np.diff(result.history["cost"]) > 0).any() == rises


@pytest.mark.parametrize("solver", [stock.ConjugateGradient, stock.SteepestDescent])
@pytest.mark.parametrize("name", ["Sphere", "Stiefel", "ComplexEuclidean", "FixedRank", "Product"])
def test_stock_solvers_can_use_it(named_case, solver, name):
    problem, start, minimum = named_case(name)
    optimizer = solver(line_searcher=ZhangHagerLineSearcher(), verbosity=0, min_gradient_norm=1e-4)
    result = optimizer.run(problem, initial_point=start)
    assert "min grad norm" in result.stopping_criterion
    assert result.cost == pytest.approx(minimum, abs=1e-6)


def test_each_stock_run_starts_afresh():
    problem, start = bumpy(0)
    optimizer = stock.ConjugateGradient(
        line_searcher=ZhangHagerLineSearcher(), verbosity=0, max_iterations=8
    )
    assert len({optimizer.run(problem, initial_point=start).cost for _ in range(2)}) == 1


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_first_step_may_be_far_off(searching, quadratic, scale):
    searcher = ZhangHagerLineSearcher(initial_step_size=scale)
    result = searching(line_searcher=searcher, max_iterations=1).run(*quadratic(spread=1))
    assert result.cost < 0.1 * result.history["cost"][0]
    assert result.cost_evaluations <= 8


@pytest.mark.parametrize(
    "setting",
    [{"eta": 1.5}, {"curvature": 1e-5}, {"sufficient_decrease": 0}, {"initial_step_size": np.nan}],
)
def test_bad_settings_are_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        ZhangHagerLineSearcher(**setting)
