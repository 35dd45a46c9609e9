"""Truncated conjugate gradients and the probe, against dense matrices."""

import numpy as np
import pytest
from pymanopt.manifolds import Euclidean

from manifolds import LBFGS, FusedProblem
from manifolds.optimizers.quadratic_model import QuadraticModel

SIZE = 30


def model_with(lowest, seed):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(SIZE, SIZE)))[0]
    hessian = basis * [lowest, *np.geomspace(1, 100, SIZE - 1)] @ basis.T
    gradient = rng.normal(size=SIZE)
    scales = rng.uniform(0.2, 5, SIZE)
    problem = FusedProblem(Euclidean(SIZE), lambda x: (gradient @ x, gradient))
    state = LBFGS().start(problem, np.zeros(SIZE))
    model = QuadraticModel(state, lambda v: hessian @ v, lambda v: scales * v, 100)
    return model, hessian, gradient, scales


@pytest.mark.parametrize("lowest", [-20, 0.5])
@pytest.mark.parametrize("radius", [1e-3, 0.3, 100])
def test_a_step_is_what_it_says_and_beats_the_cauchy_point(lowest, radius):
    model, hessian, gradient, scales = model_with(lowest, 0)

    def decrease(s):
        return -gradient @ s - s @ hessian @ s / 2

    step = model.step(radius)
    assert step.decrease == pytest.approx(decrease(step.vector))
    assert step.shortened(0.3).decrease == pytest.approx(decrease(0.3 * step.vector))
    assert step.extent == pytest.approx(np.sqrt(step.vector**2 @ (1 / scales)))
    if step.is_interior:
        assert step.extent < radius
    else:
        assert step.extent == pytest.approx(radius)
    descent = -scales * gradient / np.sqrt(gradient**2 @ scales)
    cauchy = max(decrease(t * descent) for t in np.linspace(0, radius, 1001))
    assert step.decrease >= cauchy * (1 - 1e-9)


def test_the_probe_finds_a_slight_negative_eigenvalue_nine_times_in_ten():
    found = 0
    for seed in range(40):
        model, hessian, _, _ = model_with(-0.01, seed)
        least, direction, _ = model.probe()
        if least < 0:
            assert direction @ hessian @ direction == pytest.approx(least)
            found += 1
    assert found >= 36


def test_the_probe_finds_the_order_of_the_least_positive_eigenvalue():
    assert 1e-4 <= model_with(1e-4, 0)[0].probe().least < 1e-2
