"""`compare`, and the tables and performance profiles of its outcome."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymanopt

from ..arguments import require_instance, require_integer, require_number, require_optimizer
from ..points import as_point, seeded
from ..problems import StochasticProblem
from .meter import Meter, Run, cost_and_gradient_norm
from .standard_problems import STANDARD_PROBLEMS, Instance

_MEASURES = ("evaluations", "seconds")


@dataclasses.dataclass(frozen=True)
class Comparison:
    """What `compare` measured. It prints as two Markdown tables, and the first solver is the base.

    Attributes:
        runs: `runs[solver][problem][seed]` has `solved`, `evaluations`, `seconds`, the `cost` and
            `gradient_norm` at the run's end, and the `reason` for that end.
    """

    runs: dict[str, dict[str, list[Run]]]

    def ratio(
        self, solver: str, baseline: str | None = None, measure: str = "evaluations"
    ) -> float:
        """The geometric mean over the problems of solver / baseline, on runs that both solve."""
        ours = self._values(solver, measure)
        theirs = self._values(next(iter(self.runs)) if baseline is None else baseline, measure)
        both = np.isfinite(ours) & np.isfinite(theirs)
        rows = zip(ours, theirs, both, strict=True)
        logs = [np.log(a[k] / b[k]).mean() for a, b, k in rows if k.any()]
        return math.exp(np.mean(logs)) if logs else math.nan

    def table(self, measure: str = "evaluations") -> str:
        """The median "evaluations" or "seconds" on each problem, the `ratio`, and the runs solved.

        A dash means that half of the runs or more were not solved. "Lost" counts the runs that
        the first solver solves and this one does not.
        """
        first, problems = next(iter(self.runs.items()))
        base = np.isfinite(self._values(first, measure))
        lines = [[measure, *problems, "ratio", "solved", "lost"], ["---"] * (len(problems) + 4)]
        style = ".0f" if measure == "evaluations" else ".3g"
        for solver in self.runs:
            values = self._values(solver, measure)
            solved, ratio = np.isfinite(values), self.ratio(solver, measure=measure)
            cells = [_cell(median, style) for median in np.median(values, axis=1)]
            totals = [f"{solved.sum()}/{solved.size}", str(np.sum(base & ~solved))]
            lines.append([solver, *cells, _cell(ratio, ".2f"), *totals])
        return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)

    def profile(self, factors: Sequence[float], measure: str = "evaluations") -> dict[str, Any]:
        """For each solver, the share of runs solved within each factor of the best solver's."""
        values = np.array([self._values(solver, measure).ravel() for solver in self.runs])
        allowed = np.multiply.outer(factors, values.min(axis=0))
        shares = [np.mean(np.isfinite(row) & (row <= allowed), axis=1) for row in values]
        return dict(zip(self.runs, shares, strict=True))

    def plot(self, axes: Any = None, measure: str = "evaluations") -> Any:
        """Draw `profile`, Dolan and Moré's performance profile, on matplotlib axes; return them."""
        if axes is None:
            import matplotlib.pyplot as plt

            axes = plt.figure(layout="constrained").subplots()
        factors = np.geomspace(1, 64, 400)
        for solver, shares in self.profile(list(factors), measure).items():
            axes.step(factors, shares, where="post", label=solver)
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(xlim=(1, 64), ylim=(0, 1.02), ylabel="share of runs solved")
        axes.set_xlabel(f"{measure} allowed, as a multiple of the best solver's on the same run")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right")
        return axes

    def __str__(self) -> str:
        return "\n\n".join(map(self.table, _MEASURES))

    def _values(self, solver: str, measure: str) -> np.ndarray:
        """By problem and seed; infinite for a run that was not solved."""
        if measure not in _MEASURES:
            raise ValueError(f'measure must be "evaluations" or "seconds", not {measure!r}')
        if solver not in self.runs:
            raise ValueError(f"solver must be one of {list(self.runs)}, not {solver!r}")
        rows = self.runs[solver].values()
        return np.array([[getattr(r, measure) if r.solved else math.inf for r in k] for k in rows])


def compare(
    solvers: Mapping[str, Any] | Sequence[Any],
    problems: Any = None,
    *,
    seeds: int = 5,
    relative_gradient_norm: float = 1e-5,
    min_gradient_norm: float | None = None,
    max_evaluations: int = 3000,
    interrupt: bool = True,
    rounds: int = 1,
    progress: Callable[[int, int], object] | None = None,
) -> Comparison:
    """Run each solver on each problem from the same starts, and measure all of them alike.

    The cost and gradient at one point count as one evaluation, however often a solver asks for
    them, and so does an exact Hessian product. A solver's own counts and times are ignored.

    Args:
        solvers: A dict by name, or a list, of objects with pymanopt's `run(problem,
            initial_point=)`. The first is the baseline. Their own stopping rules still apply.
        problems: One problem, a list, or a dict by name; by default `STANDARD_PROBLEMS`. Each is a
            `pymanopt.Problem`, which starts at random points, a tuple (problem, start), or a
            function that makes such a tuple from a `numpy.random.Generator`.
        seeds: The number of runs on each problem.
        relative_gradient_norm: A run is solved at this share of the start's gradient norm.
        min_gradient_norm: An absolute target in its place, for starts that are very steep.
        max_evaluations: A run that needs more is ended.
        interrupt: Whether to end each run at the first point that it evaluates within the target.
            If false, each solver stops by its own rules, and its result is judged.
        rounds: Repeat each run this often, with the solvers taking turns, and keep its least time.
        progress: Called as progress(done, total) after each start.
    """
    solvers = _by_name(solvers, "solvers", lambda solver: type(solver).__name__)
    for name, solver in solvers.items():
        require_optimizer(f"solvers[{name!r}]", solver)
    is_pair = isinstance(problems, tuple) and len(problems) == 2
    if is_pair and not (isinstance(problems[1], pymanopt.Problem) or callable(problems[1])):
        problems = [problems] if isinstance(problems[0], pymanopt.Problem) else problems
    problems = STANDARD_PROBLEMS if problems is None else problems
    problems = _by_name(problems, "problems", lambda case: getattr(case, "__name__", "problem"))
    relative = require_number("relative_gradient_norm", relative_gradient_norm)
    target = (
        None
        if min_gradient_norm is None
        else require_number("min_gradient_norm", min_gradient_norm)
    )
    budget = require_integer("max_evaluations", max_evaluations, 1)
    cases = [
        (name, seed) for seed in range(require_integer("seeds", seeds, 1)) for name in problems
    ]
    runs: dict[str, dict[str, list[Run]]] = {s: {name: [] for name in problems} for s in solvers}
    for done, (name, seed) in enumerate(cases, 1):
        problem, start = _instance(problems[name], name, seed)
        norm = cost_and_gradient_norm(problem, start)[1]
        if not math.isfinite(norm):
            raise ValueError(f"problems[{name!r}] has no finite cost and gradient at its start")
        goal = relative * norm if target is None else target
        found: dict[str, list[Run]] = {label: [] for label in solvers}
        for _ in range(require_integer("rounds", rounds, 1)):
            for label, solver in solvers.items():
                found[label].append(Meter(problem, goal, budget, interrupt).run(solver, start))
        for label, repeats in found.items():
            runs[label][name].append(min(repeats, key=lambda run: run.seconds))
        if progress is not None:
            progress(done, len(cases))
    return Comparison(runs)


def _by_name(values: Any, what: str, label: Callable[[Any], str]) -> dict[str, Any]:
    if isinstance(values, Mapping):
        named = dict(values)
    else:
        listed = list(values) if isinstance(values, list | tuple) else [values]
        names = list(map(label, listed))
        names = [n if names.count(n) == 1 else f"{n} {k}" for k, n in enumerate(names, 1)]
        named = dict(zip(names, listed, strict=True))
    if not named:
        raise ValueError(f"{what} is empty; give at least one")
    return named


def _instance(case: Any, name: str, seed: int) -> Instance:
    case = case(np.random.default_rng(seed)) if callable(case) else case
    problem, start = case if isinstance(case, tuple | list) and len(case) == 2 else (case, None)
    require_instance(f"problems[{name!r}]", problem, pymanopt.Problem)
    if isinstance(problem, StochasticProblem):
        raise TypeError(f"problems[{name!r}] is a StochasticProblem, with no gradient to judge by")
    if start is not None:
        return problem, as_point(problem.manifold, start, f"the start of {name!r}")
    with seeded(seed):
        return problem, problem.manifold.random_point()


def _cell(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else "–"
