"""Count the evaluations that our solvers and pymanopt's need to reach a fixed accuracy.

Run `python -m benchmarks.solvers`. docs/solvers.md gives the method and the results.
"""

import argparse
import contextlib
import functools
import hashlib
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pymanopt
from pymanopt import optimizers as stock
from tqdm import tqdm

import manifolds
from manifolds.vectors import leaves

from . import measure as markdown
from .solvers_problems import PROBLEMS

ACCURACY = 1e-5
BUDGET = 3000
BASELINE = "stock CG"

_STOCK = {"verbosity": 0, "min_gradient_norm": 0, "max_iterations": BUDGET, "max_time": math.inf}
_OURS: dict[str, Any] = {"relative_gradient_norm": 0, "max_iterations": BUDGET}
_search = manifolds.ZhangHagerLineSearcher
_our_cg = functools.partial(manifolds.NonmonotoneConjugateGradient, **_OURS)
_our_lbfgs = functools.partial(manifolds.LBFGS, **_OURS)

SOLVERS: dict[str, Any] = {
    BASELINE: stock.ConjugateGradient(**_STOCK),
    "stock CG, Polak-Ribière": stock.ConjugateGradient("PolakRibiere", **_STOCK),
    "stock steepest descent": stock.SteepestDescent(**_STOCK),
    "stock trust regions": stock.TrustRegions(**_STOCK),
    "our CG": _our_cg(),
    "our L-BFGS": _our_lbfgs(),
}
VARIANTS: dict[str, Any] = {
    "our CG, η = 0": _our_cg(line_searcher=_search(eta=0)),
    "our L-BFGS, η = 0": _our_lbfgs(line_searcher=_search(eta=0, curvature=0.9)),
    "our CG, Armijo form": _our_cg(line_searcher=_search(curvature=None)),
    "our CG, Armijo form, η = 0": _our_cg(line_searcher=_search(eta=0, curvature=None)),
    "stock CG, our search": stock.ConjugateGradient(line_searcher=_search(), **_STOCK),
}


class Run(NamedTuple):
    """The evaluations to reach the accuracy (infinite if it was missed), and the lowest cost."""

    evaluations: float
    cost: float


Runs = dict[str, dict[str, list[Run]]]  # by solver, then by problem, then by seed


class _Finished(Exception):
    pass


def count(solver: Any, problem: pymanopt.Problem, start: Any) -> Run:
    """Run a solver until it evaluates a point whose gradient is `ACCURACY` times the first.

    The cost and gradient at one point count once, however often they are asked for. Each Hessian
    product counts once too.
    """
    manifold = problem.manifold
    target = ACCURACY * manifold.norm(start, problem.riemannian_gradient(start))
    seen: set[bytes] = set()
    products, lowest, solved = 0, math.inf, False

    def cost_and_gradient(point: Any) -> tuple[float, Any]:
        nonlocal lowest, solved
        seen.add(hashlib.sha256(b"".join(leaf.tobytes() for leaf in leaves(point))).digest())
        if len(seen) + products > BUDGET:
            raise _Finished
        cost = problem.cost(point)
        if not math.isfinite(cost):
            return cost, manifold.zero_vector(point)
        lowest = min(lowest, cost)
        gradient = problem.euclidean_gradient(point)
        if (
            manifold.norm(point, manifold.euclidean_to_riemannian_gradient(point, gradient))
            <= target
        ):
            solved = True
            raise _Finished
        return cost, gradient

    def hessian(point: Any, vector: Any) -> Any:
        nonlocal products
        products += 1
        if len(seen) + products > BUDGET:
            raise _Finished
        return problem.riemannian_hessian(point, vector)

    counted = _CountedProblem(manifold, cost_and_gradient, hessian)
    with contextlib.suppress(_Finished), np.errstate(all="ignore"):
        solver.run(counted, initial_point=start)
    return Run(len(seen) + products if solved else math.inf, lowest)


class _CountedProblem(manifolds.FusedProblem):
    def __init__(self, manifold: Any, cost_and_gradient: Callable, hessian: Callable) -> None:
        super().__init__(manifold, cost_and_gradient)
        self._hessian = hessian

    @property
    def riemannian_hessian(self) -> Callable:
        return self._hessian


def measure(solvers: dict[str, Any], problems: dict[str, Callable], seeds: Iterable[int]) -> Runs:
    """Run every solver on the same instances from the same starts."""
    runs: Runs = {solver: {problem: [] for problem in problems} for solver in solvers}
    cases = [(name, seed) for seed in seeds for name in problems]
    for name, seed in tqdm(cases, disable=None, leave=False):
        problem, start = problems[name](np.random.default_rng(seed))
        for label, solver in solvers.items():
            runs[label][name].append(count(solver, problem, start))
    return runs


def _evaluations(runs: Runs, solver: str) -> np.ndarray:
    return np.array([[run.evaluations for run in row] for row in runs[solver].values()])


def ratio(runs: Runs, solver: str, baseline: str = BASELINE) -> float:
    """The geometric mean over problems of the evaluation ratio, on the runs that both solve."""
    ours, theirs = _evaluations(runs, solver), _evaluations(runs, baseline)
    both = np.isfinite(ours) & np.isfinite(theirs)
    logs = [
        np.log(a[k] / b[k]).mean() for a, b, k in zip(ours, theirs, both, strict=True) if k.any()
    ]
    return math.exp(np.mean(logs)) if logs else math.nan


def table(runs: Runs) -> str:
    """Median evaluations by problem, and each solver's standing against stock CG, as Markdown."""
    problems = list(runs[BASELINE])
    baseline = _evaluations(runs, BASELINE)
    rows = []
    for solver in runs:
        counts = _evaluations(runs, solver)
        medians = [f"{m:.0f}" if m < math.inf else "–" for m in np.median(counts, axis=1)]
        solved = np.isfinite(counts)
        lost = np.sum(np.isfinite(baseline) & ~solved)
        share = f"{solved.sum()}/{solved.size}"
        rows.append([solver, *medians, f"{ratio(runs, solver):.2f}", share, str(lost)])
    return markdown.table(["solver", *problems, "ratio", "solved", "lost"], rows)


def minima(runs: Runs, solver: str) -> str:
    """Say how often a solver ends in another local minimum than stock CG."""
    gaps = [
        (ours.cost - theirs.cost) / abs(theirs.cost)
        for problem in runs[solver]
        for ours, theirs in zip(runs[solver][problem], runs[BASELINE][problem], strict=True)
    ]
    lower, higher = sum(gap < -1e-4 for gap in gaps), sum(gap > 1e-4 for gap in gaps)
    return f"{solver} ends over 0.01% lower than {BASELINE} in {lower} runs, and higher in {higher}"


def draw_profile(runs: Runs, path: Path) -> None:
    """Draw Dolan and Moré's profile: the share of runs solved within a factor of the best."""
    from matplotlib.figure import Figure

    counts = np.array([_evaluations(runs, solver).ravel() for solver in SOLVERS])
    factors = np.geomspace(1, 64, 400)
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for solver, row in zip(SOLVERS, counts, strict=True):
        within = np.isfinite(row) & (row <= factors[:, None] * counts.min(axis=0))
        style = "-" if solver.startswith("our") else "--"
        axes.step(factors, within.mean(axis=1), style, where="post", label=solver)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, 64), ylim=(0, 1.02), ylabel=f"share of {counts.shape[1]} runs solved")
    axes.set_xlabel("evaluations allowed, as a multiple of the best solver's on the same run")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)


def main() -> None:
    """Print the table and draw the profile."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="runs per problem (default: 10)")
    parser.add_argument("-o", "--output", type=Path, default=Path("solver-profile.png"))
    arguments = parser.parse_args()
    runs = measure(SOLVERS | VARIANTS, PROBLEMS, range(arguments.seeds))
    print(table(runs), end="\n\n")
    for solver in ("our CG", "our L-BFGS", "our CG, Armijo form"):
        print(f"{solver} against η = 0: ratio {ratio(runs, solver, f'{solver}, η = 0'):.3f}")
    for solver in ("our CG", "our L-BFGS"):
        print(minima(runs, solver))
    draw_profile(runs, arguments.output)


if __name__ == "__main__":
    main()
