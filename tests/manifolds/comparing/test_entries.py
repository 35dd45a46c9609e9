"""The forms in which `compare` takes solvers and problems."""

import numpy as np
import pytest

from manifolds import LBFGS, compare


def test_misuse_is_named(quadratic):
    with pytest.raises(TypeError, match="must be an optimizer"):
        compare([LBFGS])
    with pytest.raises(TypeError, match="must be a pymanopt Problem"):
        compare([LBFGS()], ["sphere"])
    with pytest.raises(ValueError, match="has shape"):
        compare([LBFGS()], (quadratic()[0], np.ones(2)))


def test_entries_without_a_name_get_distinct_ones(quadratic):
    problem, start = quadratic(size=2)

    def built(rng):
        return problem, start

    def names(problems):
        found = compare([LBFGS(), LBFGS()], problems, seeds=1, max_evaluations=2)
        assert list(found.runs) == ["LBFGS 1", "LBFGS 2"]
        return list(found.runs["LBFGS 1"])

    assert names((problem, start)) == ["problem"]
    assert names((problem, problem)) == ["problem 1", "problem 2"]
    assert names((problem, built)) == ["problem", "built"]
