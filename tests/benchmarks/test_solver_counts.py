"""The solver benchmarks report what the runs show."""

import numpy as np
from pymanopt.manifolds import Euclidean
from scipy.optimize import rosen, rosen_der

import manifolds
from benchmarks import solvers, solvers_cutest


def test_our_solvers_need_fewer_evaluations_than_stock_cg():
    chosen = {name: solvers.SOLVERS[name] for name in ("stock CG", "our CG", "our L-BFGS")}
    found = manifolds.compare(chosen, seeds=2)
    assert found.ratio("our CG") <= 0.75
    assert found.ratio("our L-BFGS") <= 0.5


def test_the_cutest_report_exposes_a_false_claim():
    problem = manifolds.FusedProblem(Euclidean(2), lambda x: (rosen(x), rosen_der(x)))
    chosen = {
        "SciPy": solvers_cutest.SciPy("L-BFGS-B"),
        "loose": manifolds.LBFGS(relative_gradient_norm=1e-6),
    }
    found = manifolds.compare(chosen, (problem, np.array([-120, 100])), seeds=1, interrupt=False)
    report = solvers_cutest.report(found.runs)
    assert "| SciPy | 1/1 | 1 | 0 |" in report
    assert "| loose | 0/1 | 1 | 1 |" in report
