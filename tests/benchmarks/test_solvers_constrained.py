"""The constrained benchmark judges each end from outside."""

import numpy as np

from benchmarks import solvers_constrained as benchmark


def test_the_report_exposes_both_false_verdicts():
    def evaluate(x):
        return benchmark.Values(x.sum(), np.ones(2), np.array([x @ x]), 2 * x[np.newaxis])

    one = np.ones(1)
    circle = benchmark.Problem(evaluate, np.array([-0.9, 0]), one, one, -np.ones(2), np.ones(2))
    methods = {
        "ours": benchmark.augmented_lagrangian,
        "SLSQP": benchmark.scipy_method("SLSQP"),
        "maximum": lambda problem: (np.full(2, 0.5**0.5), "CONVERGED"),
        "hasty": lambda problem: (np.array([0.6, 0.8]), "CONVERGED"),
        "gloomy": lambda problem: (problem.start, "INFEASIBLE"),
    }
    ends = {name: {"circle": benchmark.run(methods[name], circle)} for name in methods}
    report = benchmark.report(ends)
    assert "| ours | 1/1 | 0 | 0 | 0 |" in report
    assert "| SLSQP | 1/1 | 0 | 0 | 0 |" in report
    assert "| maximum | 0/1 | 1 | 0 | 0 |" in report
    assert "| hasty | 0/1 | 0 | 1 | 0 |" in report
    assert "| gloomy | 0/1 | 0 | 0 | 1 |" in report
