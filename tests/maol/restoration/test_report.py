import dask.array
import numpy as np
import pytest
from pymanopt.optimizers import ConjugateGradient

import maol
from manifolds import LBFGS, Status

CLEAN = 100.0 * (np.hypot(*np.ogrid[-32:32, -32:32]) < 20)
NOISY = CLEAN + 10 * np.random.default_rng(0).standard_normal(CLEAN.shape)
PHI = maol.Identity(CLEAN.shape)


class Ridge(maol.Regularizer):
    def __init__(self, weight=0.1, slope=1.0):
        self.weight, self.slope = weight, slope

    def energy(self, image):
        return self.weight * np.sum(image**2) / 2, self.slope * self.weight * image


def test_the_report_tells_the_true_cost_evaluations_and_residual():
    calls = []
    prior = Ridge()
    prior.energy = lambda image: (calls.append(1), Ridge.energy(prior, image))[1]
    image, report = maol.reconstruct(NOISY, PHI, prior, 10, full_output=True)
    (stage,) = report.stages
    np.testing.assert_allclose(image, NOISY / 1.1, atol=1e-3)
    assert (stage.status, stage.evaluations) == (Status.CONVERGED, len(calls))
    cost = (np.sum((image - NOISY) ** 2) + 0.1 * np.sum(image**2)) / 2
    assert stage.cost == pytest.approx(cost / 10**2, rel=1e-4)
    assert report.residual == pytest.approx(np.sqrt(np.mean((image - NOISY) ** 2)), rel=1e-4)
    assert (report.expected, report.noise.sigma, report.doubts) == (10, 10, ())
    assert f"{report.residual / 10:.2f}" in report.summary
    assert all(text in str(report) for text in ("sigma is about 10", stage.status.value))


def test_volumes_and_chunks_add_up():
    series = np.stack([NOISY, NOISY], axis=-1)
    one, two = (maol.denoise(x, 10, full_output=True)[1] for x in (NOISY, series))
    lazy = maol.denoise(dask.array.from_array(series, (64, 64, 1)), 10, full_output=True)[1]
    for report in (two, lazy.compute()):
        assert report.stages[0].evaluations == 2 * one.stages[0].evaluations
        assert (report.residual, report.expected) == pytest.approx((one.residual, 10))


def test_pymanopts_own_optimizers_report_their_reason():
    optimizer = ConjugateGradient(verbosity=0, max_iterations=3)
    report = maol.denoise(NOISY, 10, Ridge(), optimizer=optimizer, full_output=True)[1]
    assert "Terminated" in str(report)


@pytest.mark.parametrize("restore", [maol.denoise, lambda y, s, p: maol.reconstruct(y, PHI, p, s)])
@pytest.mark.parametrize(
    ("sigma", "prior", "doubt"),
    [
        (10, Ridge(slope=-1), "the solver failed"),
        (10, Ridge(weight=50), "does not fit the data"),
        (300, None, "far less noise than assumed"),
    ],
)
def test_a_doubtful_result_warns_without_being_asked(restore, sigma, prior, doubt):
    with pytest.warns(RuntimeWarning, match=doubt):
        restore(NOISY, sigma, prior)


def test_a_cost_that_stops_being_finite_warns():
    class Brittle(Ridge):
        def energy(self, image):
            value, gradient = super().energy(image)
            return (value if np.allclose(image, NOISY / 10, atol=1e-6) else np.nan), gradient

    with pytest.warns(RuntimeWarning, match="the solver failed|not finite"):
        assert np.isfinite(maol.denoise(NOISY, 10, Brittle())).all()


class FailsOnce(LBFGS):
    """An optimizer whose line search fails in one of its runs, numbered from 0."""

    def __init__(self, failing):
        super().__init__(max_iterations=10)
        self.failing, self.runs = failing, 0

    def run(self, problem, **start):
        result = super().run(problem, **start)
        if self.runs == self.failing:
            result.status = Status.LINE_SEARCH_FAILED
        self.runs += 1
        return result


@pytest.mark.parametrize(
    ("image", "run", "where"),
    [
        (NOISY, 1, "at a coarse scale"),
        (NOISY, 2, "at a coarse scale"),
        (NOISY + 1j * NOISY.T[::-1], 0, "in the pass for the phase"),
    ],
)
def test_a_failure_in_a_hidden_pass_reaches_the_report(image, run, where):
    with pytest.warns(RuntimeWarning, match=f"the solver failed {where}"):
        _, report = maol.denoise(image, 10, optimizer=FailsOnce(run), full_output=True)
    assert [where in doubt for doubt in report.doubts] == [True]
    assert report.stages[0].status is not Status.LINE_SEARCH_FAILED
