"""How the least-squares benchmark judges and counts."""

import numpy as np
import pytest

from benchmarks import solvers_least_squares as benchmark
from benchmarks.solvers_least_squares import OURS, SOLVERS, Run


def test_a_run_is_solved_near_the_lowest_cost_whatever_it_claims():
    costs = {"lowest": 2.0, "close": 2 + 1e-6, "far": 2 + 1e-5, "undefined": np.nan}
    runs = {name: Run(cost, name == "far", 1, 1) for name, cost in costs.items()}
    assert benchmark.solved_by(runs) == {"lowest", "close"}


def test_ratios_leave_out_the_problems_that_either_solver_misses():
    easy = dict.fromkeys(SOLVERS, Run(0.0, True, 10, 8)) | {OURS: Run(0.0, True, 20, 4)}
    hard = dict.fromkeys(SOLVERS, Run(1.0, True, 1, 1)) | {OURS: Run(0.0, True, 900, 900)}
    table = benchmark.report({"easy": easy, "hard": hard})
    assert "| SciPy, default | 1/2 | 1 | 2.00 | 0.50 |" in table


def test_every_solver_finds_the_root_of_a_cutest_problem(monkeypatch):
    pytest.importorskip("optiprofiler")
    assert "RSNBRNE" in benchmark.problem_names()
    monkeypatch.setattr(benchmark, "problem_names", lambda: ["RSNBRNE"])
    assert benchmark.against_scipy().count("| 1/1 | 0 |") == len(SOLVERS)
