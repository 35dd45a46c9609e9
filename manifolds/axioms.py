"""A check that holds a manifold to the axioms of Riemannian geometry."""

import contextlib
from collections.abc import Iterator

import numpy as np
from pymanopt.manifolds import Product
from pymanopt.manifolds.manifold import Manifold, RetrAsExpMixin

from .arguments import require_instance, require_integer
from .checks import check_curve, relative_error
from .differences import check_derivative
from .points import seeded
from .vectors import Point, Vector
from .verdict import Finding, Verdict

Findings = Iterator[tuple[str, Finding]]

_TOLERANCE = 1e-6
_MOST_DIMENSIONS = 100  # above this, the rank test would take too long


def check_manifold(manifold: Manifold, *, samples: int = 3, seed: int = 0) -> Verdict:
    """Check that a manifold's methods agree with each other, at `samples` random points.

    The findings cover the metric, dimension, projection, gradient and Hessian conversions,
    retraction, exp, log, dist, pair_mean and transport. Methods that the manifold does not
    implement are left out. A `Product` is checked component by component.
    """
    require_instance("manifold", manifold, Manifold)
    if isinstance(manifold, Product):
        verdicts = [check_manifold(part, samples=samples, seed=seed) for part in manifold.manifolds]
        return Verdict(
            {
                f"component {k}: {name}": finding
                for k, verdict in enumerate(verdicts)
                for name, finding in verdict.findings.items()
            }
        )
    worst: dict[str, Finding] = {}
    groups = (_metric, _projection, _gradient, _hessian, _retraction, _exp, _log, _dist, _mean)
    with seeded(seed):
        for _ in range(require_integer("samples", samples, 1)):
            x = manifold.random_point()
            u, v = manifold.random_tangent_vector(x), manifold.random_tangent_vector(x)
            for group in (*groups, _transport):
                with contextlib.suppress(NotImplementedError):
                    for name, finding in group(manifold, x, u, v):
                        worst[name] = max(worst.get(name, finding), finding, key=_badness)
    return Verdict(worst)


def _badness(finding: Finding) -> tuple[bool, float]:
    return not finding.passed, finding.error


def _equal(a: Vector, b: Vector) -> Finding:
    return Finding(relative_error(a, b), _TOLERANCE)


def _tangent(m: Manifold, x: Point, v: Vector) -> Finding:
    return _equal(m.projection(x, m.embedding(x, v)), v)


def _ambient_vector(x: Point) -> np.ndarray:
    if not isinstance(x, np.ndarray):
        raise NotImplementedError  # the ambient space of a point in factors is not known
    real, imaginary = np.random.normal(size=(2, *x.shape))
    return real + 1j * imaginary if np.iscomplexobj(x) else real


def _nearby(m: Manifold, x: Point, v: Vector) -> Point:
    """The end of the geodesic of velocity v/4, short enough to be the shortest."""
    if type(m).exp is RetrAsExpMixin.exp:
        raise NotImplementedError
    return m.exp(x, v / 4)


def _metric(m: Manifold, x: Point, u: Vector, v: Vector) -> Findings:
    uu, uv, vu, vv = (m.inner_product(x, a, b) for a in (u, v) for b in (u, v))
    yield "metric is symmetric", _equal([uv, uu], [vu, uu])
    yield "metric is linear", _equal([m.inner_product(x, u, 2 * u - v), uu], [2 * uu - uv, uu])
    yield "norm is that of the metric", _equal(m.norm(x, 3 * v) ** 2, 9 * vv)
    yield "zero_vector is zero", _equal(v + m.zero_vector(x), v)
    if m.dim <= _MOST_DIMENSIONS:
        vectors = [m.random_tangent_vector(x) for _ in range(m.dim + 5)]
        gram = np.array([[m.inner_product(x, a, b) for b in vectors] for a in vectors])
        values = np.linalg.eigvalsh(gram)
        rank = np.sum(values > 1e-10 * values[-1])
        yield "metric is positive definite, of rank dim", _equal(rank, m.dim)


def _projection(m: Manifold, x: Point, u: Vector, v: Vector) -> Findings:
    yield "random_tangent_vector is tangent", _tangent(m, x, v)
    yield "projection is idempotent", _tangent(m, x, m.projection(x, _ambient_vector(x)))
    yield "to_tangent_space keeps tangent vectors", _equal(m.to_tangent_space(x, v), v)


def _gradient(m: Manifold, x: Point, u: Vector, v: Vector) -> Findings:
    euclidean = _ambient_vector(x)
    gradient = m.euclidean_to_riemannian_gradient(x, euclidean)
    found = [m.inner_product(x, gradient, w) for w in (u, v)]
    expected = [np.vdot(euclidean, m.embedding(x, w)).real for w in (u, v)]
    yield "gradient conversion keeps derivatives", _equal(found, expected)


def _hessian(m: Manifold, x: Point, u: Vector, v: Vector) -> Findings:
    """A linear cost curves along a geodesic only as the manifold does."""
    _nearby(m, x, v)
    a = _ambient_vector(x)
    hessian = m.euclidean_to_riemannian_hessian(x, a, 0 * a, v)
    derivatives = [np.vdot(a, m.embedding(x, v)).real, m.inner_product(x, hessian, v)]
    name = "Hessian conversion matches geodesics"
    verdict = check_derivative(name, lambda t: np.vdot(a, m.exp(x, t * v)).real, derivatives)
    yield from verdict.findings.items()


def _retraction(m: Manifold, x: Point, u: Vector, v: Vector) -> Findings:
    yield from check_curve("retraction", m, x, v).findings.items()


def _exp(m: Manifold, x: Point, u: Vector, v: Vector) -> Findings:
    y = _nearby(m, x, v)
    yield from check_curve("exp", m, x, v).findings.items()
    yield "exp covers the distance |v|", _equal(m.dist(x, y), m.norm(x, v) / 4)


def _log(m: Manifold, x: Point, u: Vector, v: Vector) -> Findings:
    yield "log inverts exp", _equal(m.log(x, _nearby(m, x, v)), v / 4)


def _dist(m: Manifold, x: Point, u: Vector, v: Vector) -> Findings:
    y, z = m.random_point(), m.random_point()
    direct, detour = m.dist(x, y), m.dist(x, z) + m.dist(z, y)
    yield "dist is symmetric", _equal(direct, m.dist(y, x))
    yield "dist obeys the triangle inequality", _equal(np.minimum(direct, detour), direct)


def _mean(m: Manifold, x: Point, u: Vector, v: Vector) -> Findings:
    y = _nearby(m, x, v)
    middle, half = m.pair_mean(x, y), m.dist(x, y) / 2
    yield "pair_mean is halfway", _equal([m.dist(x, middle), m.dist(middle, y)], [half, half])


def _transport(m: Manifold, x: Point, u: Vector, v: Vector) -> Findings:
    yield "transport to the same point changes nothing", _equal(m.transport(x, x, v), v)
    y = m.random_point()
    moved_u, moved_v = m.transport(x, y, u), m.transport(x, y, v)
    yield "transport gives tangent vectors", _tangent(m, y, moved_v)
    yield "transport is linear", _equal(m.transport(x, y, 2 * u - v), 2 * moved_u - moved_v)
