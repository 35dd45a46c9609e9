import functools
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from pymanopt.manifolds import Euclidean, Product
from pymanopt.optimizers.line_search import AdaptiveLineSearcher

from manifolds import (
    LBFGS,
    FusedProblem,
    NonmonotoneConjugateGradient,
    Status,
    StochasticGradient,
    StochasticProblem,
    TransposedOblique,
)
from manifolds.vectors import leaves

DATA = Path(__file__).parents[1] / "data"
OPTIMIZERS = {
    "cg": NonmonotoneConjugateGradient,
    "lbfgs": functools.partial(LBFGS, 5),
    "adam": functools.partial(StochasticGradient, lambda k: 0.1 / (1 + k), adaptive=True),
    "momentum": functools.partial(StochasticGradient, 1e-3),
    "stock searcher": functools.partial(LBFGS, line_searcher=AdaptiveLineSearcher()),
}
WEIGHTS = np.geomspace(1, 300, 30).reshape(6, 5)


def coupled(point):
    x, y = point
    gradient = 2 * WEIGHTS * (x - y)
    return np.sum(WEIGHTS * (x - y) ** 2 + (y - 1) ** 2), [gradient, 2 * (y - 1) - gradient]


COUPLED = FusedProblem(Product([TransposedOblique(6, 5), Euclidean(6, 5)]), coupled)
START = [np.eye(5)[[0, 1, 2, 3, 4, 0]], np.zeros((6, 5))]


def assert_resumes_exactly(make, problem, start, path, steps):
    whole = make(max_iterations=2 * steps, seed=3).run(problem, start)
    make(max_iterations=steps, seed=3).run(problem, start).state.save(path)
    optimizer = make(max_iterations=2 * steps)
    resumed = optimizer.resume(optimizer.load(path, problem))
    assert resumed.iterations == 2 * steps
    for name in ("point", "best_point"):
        found, expected = (leaves(getattr(result, name)) for result in (resumed, whole))
        assert [a.tobytes() for a in found] == [a.tobytes() for a in expected]
    assert_equal(resumed.history | {"time": 0}, whole.history | {"time": 0})


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_twenty_steps_and_twenty_more_equal_forty(name, quadratic, tmp_path):
    for problem, start in [(COUPLED, START), quadratic(9000, np.complex64, spread=1e4)]:
        assert_resumes_exactly(OPTIMIZERS[name], problem, start, tmp_path / "state", 20)


@pytest.mark.parametrize("name", ["cg", "lbfgs", "adam"])
def test_every_manifold_resumes_exactly(name, case, tmp_path):
    assert_resumes_exactly(OPTIMIZERS[name], case.problem, case.start, tmp_path / "state", 2)


def test_mini_batches_resume_exactly(tmp_path):
    def noisy(point, rng):
        return coupled([point[0], point[1] + rng.normal(size=(6, 5))])

    problem = StochasticProblem(COUPLED.manifold, noisy)
    assert_resumes_exactly(OPTIMIZERS["adam"], problem, None, tmp_path / "state", 20)


@pytest.mark.parametrize("name", ["cg", "lbfgs", "adam"])
def test_version_1_files_still_resume(name):
    """The files hold three steps from START. They stand for users' files: never rewrite them."""
    optimizer = OPTIMIZERS[name](max_iterations=6)
    state = optimizer.load(DATA / f"state-v1-{name}.npz", COUPLED)
    assert (state.iteration, state.status) == (3, Status.RUNNING)
    cost = state.cost
    assert COUPLED.cost(state.point) == pytest.approx(cost)
    assert_allclose(state.gradient, COUPLED.riemannian_gradient(state.point), atol=1e-9)
    result = optimizer.resume(state)
    assert (result.history["iteration"], result.cost < cost) == (list(range(7)), True)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    state, path = LBFGS().start(COUPLED, START), tmp_path / "state.npz"
    state.save(path)
    before = path.read_bytes()

    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError("no space left")

    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        state.save(path)
    state.memory["function"] = print
    with pytest.raises(TypeError, match="cannot save"):
        state.save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


def test_wrong_files_are_refused_with_their_cause(tmp_path, quadratic):
    source, path = DATA / "state-v1-lbfgs.npz", tmp_path / "state.npz"
    with pytest.raises(ValueError, match="belongs to a run of LBFGS"):
        NonmonotoneConjugateGradient().load(source, COUPLED)
    with pytest.raises(ValueError, match=r"the point in .* has shape"):
        LBFGS().load(source, quadratic()[0])

    newer = json.dumps({"format": "manifolds.State", "version": 2}).encode()
    np.savez(path, header=np.frombuffer(newer, np.uint8))
    with pytest.raises(ValueError, match="version 2"):
        LBFGS().load(path, COUPLED)

    np.savez(path, header=np.array([{}]))  # an array that only pickle can read
    for content in (path.read_bytes(), source.read_bytes()[:-50], b"", b"text"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged, or is not an optimizer state"):
            LBFGS().load(path, COUPLED)
