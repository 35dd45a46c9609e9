"""Compare our solvers with SciPy's on unconstrained CUTEst problems, all with their defaults.

Run `python -m benchmarks.solvers_cutest`, with optiprofiler installed. docs/comparing.md gives the
method and the results.
"""

import argparse
import contextlib
import importlib
import io
import sys
import types
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize
from pymanopt.manifolds import Euclidean

import manifolds
from manifolds.comparing.meter import Solver

from . import measure

MOST_TERMS = 25  # each is evaluated in pure Python, so more would take too long
BUDGET = 3000  # evaluations, for every solver
GAP = 1e-6  # a run is solved this close to the lowest cost found, in units of max(1, |cost|)
STEEP = 1e-3  # an unsolved run that ends with a longer gradient is not at a stationary point


class SciPy:
    """A method of `scipy.optimize.minimize`, with pymanopt's interface."""

    def __init__(self, method: str) -> None:
        self.method = method

    def run(self, problem: manifolds.FusedProblem, initial_point: np.ndarray) -> Any:
        """Minimize with the method's defaults."""
        found = scipy.optimize.minimize(
            problem.cost_and_gradient, initial_point, jac=True, method=self.method
        )
        reason = manifolds.Status.CONVERGED.value if found.success else found.message
        return types.SimpleNamespace(point=found.x, stopping_criterion=reason)


def load(least: int, most: int) -> dict[str, Any]:
    """Every unconstrained problem with so many variables, and at most `MOST_TERMS` terms."""
    from optiprofiler.problem_libs import s2mpj

    sys.path.append(str(Path(s2mpj.__file__).parent / "src"))  # its own loader evaluates twice
    problems = {}
    for name in s2mpj.s2mpj_select({"ptype": "u", "mindim": least, "maxdim": most}):
        with contextlib.redirect_stdout(io.StringIO()):
            source = getattr(importlib.import_module(f"python_problems.{name}"), name)()
        if len(source.objgrps) <= MOST_TERMS:
            problems[name] = _problem(source), source.x0.ravel().astype(float)
    return problems


def _problem(source: Any) -> manifolds.FusedProblem:
    def cost_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            cost, gradient = source.fgx(x.reshape(-1, 1))
        except ArithmeticError:
            return np.inf, np.full_like(x, np.nan)
        return float(np.squeeze(cost)), np.ravel(gradient)

    return manifolds.FusedProblem(Euclidean(len(source.x0)), cost_and_gradient)


def report(runs: dict[str, dict[str, list]]) -> str:
    """How many problems each solver solves, and how often it claims convergence falsely."""
    names = list(next(iter(runs.values())))
    lowest = {name: np.nanmin([by[name][0].cost for by in runs.values()]) for name in names}
    rows, notes = [], []
    for solver, by_problem in runs.items():
        ends = {name: run for name, (run,) in by_problem.items()}
        solved = [n for n in names if ends[n].cost - lowest[n] <= GAP * max(1, abs(lowest[n]))]
        claimed = [n for n in names if manifolds.Status.CONVERGED.value in ends[n].reason]
        false = [n for n in claimed if n not in solved and ends[n].gradient_norm > STEEP]
        median = np.median([run.evaluations for run in ends.values()])
        rows.append(
            [solver, f"{len(solved)}/{len(names)}", len(claimed), len(false), f"{median:.0f}"]
        )
        notes.append(f"{solver} misses {' '.join(sorted(set(names) - set(solved)))}")
        notes += [f"{solver} claims falsely {' '.join(false)}"] * bool(false)
    header = [
        "solver",
        "solved",
        "reported as converged",
        "of those, falsely",
        "median evaluations",
    ]
    return "\n".join([measure.table(header, rows), "", *notes])


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variables", type=int, nargs=2, default=(1, 4), metavar=("MIN", "MAX"))
    solvers: dict[str, Solver] = {
        "SciPy L-BFGS-B": SciPy("L-BFGS-B"),
        "our L-BFGS": manifolds.LBFGS(),
        "SciPy CG": SciPy("CG"),
        "our CG": manifolds.NonmonotoneConjugateGradient(),
    }
    problems = load(*parser.parse_args().variables)
    found = manifolds.compare(solvers, problems, seeds=1, max_evaluations=BUDGET, interrupt=False)
    print(report(found.runs))


if __name__ == "__main__":
    main()
