"""Small problems whose minimum is known in closed form."""

from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt import manifolds as stock

import manifolds
from manifolds.points import seeded
from manifolds.vectors import leaves


class Case(NamedTuple):
    problem: pymanopt.Problem
    start: Any
    minimum: float


rng = np.random.default_rng(0)
A = np.cov(rng.normal(size=(6, 12)))
B = rng.normal(size=(6, 4))
Z = B + 1j * rng.normal(size=(6, 4))
H = Z @ Z.conj().T
W = rng.uniform(1, 20, size=(6, 4))
LOWEST = np.linalg.eigvalsh(A)
ROWS = -np.linalg.norm(B, axis=1).sum()
SQUARE = np.eye(4) + B[:4] / 5  # its determinant is positive
SINGULAR = np.linalg.svd(B, compute_uv=False)
PLANE = np.linalg.qr(B[:, :3], mode="complete")[0]
POSITIVE = H + np.eye(6)
UNIT = B[:, :3] / np.linalg.norm(B[:, :3], axis=1, keepdims=True)
TURN = np.eye(4) + Z[:4] / 5


def squared(x):
    return anp.sum(anp.real(x * anp.conj(x)))


def gram(y):
    return y @ anp.conj(y).T


def rosenbrock(x):
    return anp.sum(10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


COSTS = {
    "Euclidean": (stock.Euclidean(2), rosenbrock, 0),
    "ComplexEuclidean": (
        stock.ComplexEuclidean(6, 4),
        lambda x: anp.sum(W * anp.abs(x - Z) ** 2),
        0,
    ),
    "Symmetric": (stock.Symmetric(6), lambda x: anp.sum((1 + A**2) * (x - A) ** 2), 0),
    "Sphere": (stock.Sphere(6), lambda x: x @ A @ x, LOWEST[0]),
    "Stiefel": (
        stock.Stiefel(6, 2),
        lambda x: anp.sum(x * (A @ x) * np.array([2, 1])),
        2 * LOWEST[0] + LOWEST[1],
    ),
    "Grassmann": (stock.Grassmann(6, 2), lambda x: anp.sum(x * (A @ x)), LOWEST[:2].sum()),
    "ComplexGrassmann": (
        stock.ComplexGrassmann(6, 1),
        lambda x: -anp.real(anp.sum(anp.conj(x) * (H @ x))),
        -np.linalg.eigvalsh(H)[-1],
    ),
    "ComplexCircle": (
        stock.ComplexCircle(6),
        lambda x: anp.sum(anp.abs(x - Z[:, 0]) ** 2),
        np.sum((np.abs(Z[:, 0]) - 1) ** 2),
    ),
    "Rotations": (
        stock.SpecialOrthogonalGroup(4),
        lambda x: -anp.sum(x * SQUARE),
        -np.linalg.norm(SQUARE, "nuc"),
    ),
    "PositiveDefinite": (
        stock.SymmetricPositiveDefinite(6),
        lambda x: anp.sum(A * x) - anp.linalg.slogdet(x)[1],
        6 + np.log(LOWEST).sum(),
    ),
    "Positive": (
        stock.Positive(6, 4),
        lambda x: anp.sum(W * x - anp.log(x)),
        np.sum(1 + np.log(W)),
    ),
    "FixedRank": (
        stock.FixedRankEmbedded(6, 4, 2),
        lambda u, s, vt: anp.sum((u * s @ vt - B) ** 2),
        np.sum(SINGULAR[2:] ** 2),
    ),
    "Oblique": (stock.Oblique(4, 6), lambda x: anp.sum(x * B.T), ROWS),
    "TransposedOblique": (manifolds.TransposedOblique(6, 4), lambda x: anp.sum(x * B), ROWS),
    "ComplexRows": (
        manifolds.TransposedOblique(6, 4, dtype=complex),
        lambda x: anp.real(anp.sum(x * Z)),
        -np.linalg.norm(Z, axis=1).sum(),
    ),
    "SkewSymmetric": (
        stock.SkewSymmetric(4),
        lambda x: anp.sum(W[:4] * (x - SQUARE + SQUARE.T) ** 2),
        0,
    ),
    "InSubspace": (
        stock.SphereSubspaceIntersection(B[:, :3]),
        lambda x: x @ A @ x,
        np.linalg.eigvalsh(PLANE[:, :3].T @ A @ PLANE[:, :3])[0],
    ),
    "OutOfSubspace": (
        stock.SphereSubspaceComplementIntersection(B[:, :3]),
        lambda x: x @ A @ x,
        np.linalg.eigvalsh(PLANE[:, 3:].T @ A @ PLANE[:, 3:])[0],
    ),
    "Unitary": (
        stock.UnitaryGroup(4),
        lambda x: -anp.real(anp.sum(x * TURN)),
        -np.linalg.norm(TURN, "nuc"),
    ),
    "SeveralRotations": (
        stock.SpecialOrthogonalGroup(4, k=2),
        lambda x: -anp.sum(x * SQUARE),
        -2 * np.linalg.norm(SQUARE, "nuc"),
    ),
    "SeveralPositiveDefinite": (
        stock.SymmetricPositiveDefinite(6, k=2),
        lambda x: anp.sum(A * x) - anp.sum(anp.linalg.slogdet(x)[1]),
        12 + 2 * np.log(LOWEST).sum(),
    ),
    "Hermitian": (
        stock.HermitianPositiveDefinite(6),
        lambda x: anp.real(anp.trace(POSITIVE @ x + anp.linalg.inv(x))),
        2 * np.sqrt(np.linalg.eigvalsh(POSITIVE)).sum(),
    ),
    "UnitDeterminant": (
        stock.SpecialHermitianPositiveDefinite(6),
        lambda x: anp.real(anp.trace(POSITIVE @ x)),
        6 * np.linalg.det(POSITIVE).real ** (1 / 6),
    ),
    "Semidefinite": (
        stock.PSDFixedRank(6, 2),
        lambda y: squared(gram(y) - A),
        sum(LOWEST[:4] ** 2),
    ),
    "ComplexSemidefinite": (
        stock.PSDFixedRankComplex(6, 2),
        lambda y: squared(gram(y) - H),
        sum(np.linalg.eigvalsh(H)[:4] ** 2),
    ),
    "Elliptope": (stock.Elliptope(6, 3), lambda y: squared(gram(y) - UNIT @ UNIT.T), 0),
    "Ball": (stock.PoincareBall(3, k=6), lambda x: squared(x - UNIT / 2), 0),
    "Product": (
        stock.Product(
            [manifolds.TransposedOblique(6, 4), stock.Sphere(6), stock.ComplexEuclidean(6, 4)]
        ),
        lambda x, y, z: anp.sum(x * B) + y @ A @ y + anp.sum(anp.abs(z - Z - x) ** 2),
        ROWS + LOWEST[0],
    ),
    "ProductWithFactors": (
        stock.Product([stock.FixedRankEmbedded(6, 4, 2), stock.Sphere(6)]),
        lambda u, s, vt, y: anp.sum((u * s @ vt - B) ** 2) + y @ A @ y,
        np.sum(SINGULAR[2:] ** 2) + LOWEST[0],
    ),
}


def build(name):
    manifold, cost, minimum = COSTS[name]
    problem = pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))
    with seeded(1):
        return Case(problem, manifold.random_point(), minimum)


@pytest.fixture(params=COSTS)
def case(request):
    """Each problem in turn."""
    return build(request.param)


@pytest.fixture
def all_manifolds():
    """The manifold of each problem."""
    return [manifold for manifold, _, _ in COSTS.values()]


@pytest.fixture
def named_case():
    """A function that builds the problem with a given name."""
    return build


@pytest.fixture(params=[manifolds.NonmonotoneConjugateGradient, manifolds.LBFGS])
def searching(request):
    """Each optimizer class that has a line search."""
    return request.param


@pytest.fixture
def quadratic():
    """A function that builds offset + ½Σ w·|x − 1|², whose `calls` lists the points evaluated."""

    def make(size=30, dtype=np.float64, offset=0.0, spread=100.0, **keywords):
        weights = np.geomspace(1, spread, size).astype(np.finfo(dtype).dtype)
        calls = []

        def cost_and_gradient(x):
            calls.append(x)
            return offset + np.sum(weights * np.abs(x - 1) ** 2) / 2, weights * (x - 1)

        space = stock.ComplexEuclidean if np.dtype(dtype).kind == "c" else stock.Euclidean
        problem = manifolds.FusedProblem(space(size), cost_and_gradient, **keywords)
        problem.calls, problem.weights = calls, weights
        return problem, np.cos(np.arange(size)).astype(dtype)

    return make


@pytest.fixture
def assert_resumable(tmp_path):
    """A function that checks runs which are saved and loaded, or cut short, against a whole one."""

    def entries(result):
        return [leaf.tobytes() for leaf in leaves([result.point, result.best_point])]

    def check(make, problem, start):
        whole = make().run(problem, start)
        assert whole.iterations > 0
        for steps in {0, 1, whole.iterations // 2, whole.iterations}:
            make(max_iterations=steps).run(problem, start).state.save(tmp_path / "state")
            resumed = make().resume(make().load(tmp_path / "state", problem))
            assert entries(resumed) == entries(whole)
            np.testing.assert_equal(resumed.history | {"time": 0}, whole.history | {"time": 0})
            for name in ("status", "cost_evaluations", "gradient_evaluations", "hessian_products"):
                assert getattr(resumed, name) == getattr(whole, name)
        for limit in {1, 2, whole.cost_evaluations // 2 + 1, whole.cost_evaluations - 1}:
            short = make(max_cost_evaluations=limit).run(problem, start)
            assert short.status is manifolds.Status.MAX_COST_EVALUATIONS
            assert short.cost_evaluations <= limit
            assert entries(make().resume(short.state)) == entries(whole)

    return check
