"""Count the evaluations, or the seconds, that our solvers and pymanopt's need.

Run `python -m benchmarks.solvers`, or add `--seconds`. docs/comparing.md gives the method and the
results.
"""

import argparse
import functools
import math
from pathlib import Path
from typing import Any

from pymanopt import optimizers as stock

import manifolds

from . import measure
from .solvers_problems import PROBLEMS, SMALL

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


def minima(comparison: manifolds.Comparison, solver: str) -> str:
    """Say how often a solver ends in another local minimum than stock CG."""
    runs = comparison.runs
    gaps = [
        (ours.cost - theirs.cost) / abs(theirs.cost)
        for problem in runs[solver]
        for ours, theirs in zip(runs[solver][problem], runs[BASELINE][problem], strict=True)
    ]
    lower, higher = sum(gap < -1e-4 for gap in gaps), sum(gap > 1e-4 for gap in gaps)
    return f"{solver} ends over 0.01% lower than {BASELINE} in {lower} runs, and higher in {higher}"


def evaluations(seeds: int, path: Path) -> str:
    """The evaluations that each solver needs to one accuracy. The profile is drawn to `path`."""
    from matplotlib.figure import Figure

    found = manifolds.compare(SOLVERS | VARIANTS, PROBLEMS, seeds=seeds, max_evaluations=BUDGET)
    figure = Figure(figsize=(7, 4), layout="constrained")
    manifolds.Comparison({name: found.runs[name] for name in SOLVERS}).plot(figure.subplots())
    figure.savefig(path, dpi=110)
    lines = [found.table(), ""]
    for solver in ("our CG", "our L-BFGS", "our CG, Armijo form"):
        lines.append(f"{solver} against η = 0: ratio {found.ratio(solver, f'{solver}, η = 0'):.3f}")
    return "\n".join(lines + [minima(found, solver) for solver in ("our CG", "our L-BFGS")])


def seconds(seeds: int) -> str:
    """Our seconds over stock CG's, with all defaults: to each one's end, and to one accuracy."""
    solvers = {
        BASELINE: stock.ConjugateGradient(verbosity=0),
        "our CG": manifolds.NonmonotoneConjugateGradient(),
        "our L-BFGS": manifolds.LBFGS(),
    }
    columns = []
    for interrupt in (False, True):
        standard, small = (
            manifolds.compare(solvers, group, seeds=seeds, rounds=rounds, interrupt=interrupt)
            for group, rounds in ((PROBLEMS, 1), (SMALL, 3))
        )
        views = [*_each_problem(standard), standard, *_each_problem(small)]
        for solver in ("our CG", "our L-BFGS"):
            columns.append([f"{view.ratio(solver, measure='seconds'):.2f}" for view in views])
    names = [*PROBLEMS, "**geometric mean**", *(f"{name}, 60 rows" for name in SMALL)]
    header = ["problem", "CG, own end", "L-BFGS, own end", "CG, to 10⁻⁵", "L-BFGS, to 10⁻⁵"]
    return measure.table(header, zip(names, *columns, strict=True))


def _each_problem(found: manifolds.Comparison) -> list[manifolds.Comparison]:
    return [
        manifolds.Comparison({solver: {name: runs[name]} for solver, runs in found.runs.items()})
        for name in found.runs[BASELINE]
    ]


def main() -> None:
    """Print one of the two tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", action="store_true", help="time the solvers' defaults")
    parser.add_argument("--seeds", type=int, default=5, help="runs per problem (default: 5)")
    parser.add_argument("-o", "--output", type=Path, default=Path("solver-profile.png"))
    options = parser.parse_args()
    if options.seconds:
        print(seconds(options.seeds))
    else:
        print(evaluations(options.seeds, options.output))


if __name__ == "__main__":
    main()
