"""The solvers and problems that `compare` accepts in several forms, brought into one: by name."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
import pymanopt

from ..arguments import require_instance, require_optimizer
from ..points import as_point, seeded
from ..problems import StochasticProblem
from .meter import Solver
from .standard_problems import STANDARD_PROBLEMS, Instance, InstanceBuilder

# A problem that starts at random points, a problem with its start, or a function that makes both.
ProblemEntry: TypeAlias = pymanopt.Problem | Instance | InstanceBuilder
Problems: TypeAlias = ProblemEntry | Sequence[ProblemEntry] | Mapping[str, ProblemEntry]
Solvers: TypeAlias = Solver | Sequence[Solver] | Mapping[str, Solver]

Entry = TypeVar("Entry")


def solvers_by_name(solvers: Solvers) -> dict[str, Solver]:
    """Check the solvers, and name those that are not in a dict after their class."""
    named: dict[str, Solver] = _by_name(solvers, "solvers", _class_name)
    for name, solver in named.items():
        require_optimizer(f"solvers[{name!r}]", solver)
    return named


def problems_by_name(problems: Problems | None) -> dict[str, ProblemEntry]:
    """Name the problems that are not in a dict after their function, or else "problem"."""
    if problems is None:
        problems = STANDARD_PROBLEMS
    elif _is_problem_with_start(problems):
        problems = [problems]
    return _by_name(problems, "problems", _function_name)


def make_instance(entry: ProblemEntry, name: str, seed: int) -> Instance:
    """The problem and the checked start that an entry gives for one seed."""
    if callable(entry):
        entry = entry(np.random.default_rng(seed))
    if isinstance(entry, tuple | list) and len(entry) == 2:
        problem, start = entry
    else:
        problem = entry
        start = None

    require_instance(f"problems[{name!r}]", problem, pymanopt.Problem)
    if isinstance(problem, StochasticProblem):
        raise TypeError(f"problems[{name!r}] is a StochasticProblem, with no gradient to judge by")

    if start is not None:
        return problem, as_point(problem.manifold, start, f"the start of {name!r}")
    with seeded(seed):
        return problem, problem.manifold.random_point()


def _is_problem_with_start(problems: object) -> bool:
    """Tell one tuple (problem, start) from a tuple of two entries."""
    if not (isinstance(problems, tuple) and len(problems) == 2):
        return False
    first, second = problems
    second_is_entry = isinstance(second, pymanopt.Problem) or callable(second)
    return isinstance(first, pymanopt.Problem) and not second_is_entry


def _by_name(
    entries: Entry | Sequence[Entry] | Mapping[str, Entry],
    argument: str,
    name_of: Callable[[object], str],
) -> dict[str, Entry]:
    """Make a dict of one entry, a list or a mapping. `argument` is what an error calls them."""
    if isinstance(entries, Mapping):
        named = dict(entries)
    else:
        listed: list = list(entries) if isinstance(entries, list | tuple) else [entries]
        names = _made_distinct([name_of(entry) for entry in listed])
        named = dict(zip(names, listed, strict=True))
    if not named:
        raise ValueError(f"{argument} is empty; give at least one")
    return named


def _made_distinct(names: list[str]) -> list[str]:
    """Append to each repeated name its place in the list, counting from 1."""
    distinct = []
    for place, name in enumerate(names, start=1):
        if names.count(name) == 1:
            distinct.append(name)
        else:
            distinct.append(f"{name} {place}")
    return distinct


def _class_name(solver: object) -> str:
    return type(solver).__name__


def _function_name(entry: object) -> str:
    return getattr(entry, "__name__", "problem")
