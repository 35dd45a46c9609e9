"""Numerical checks of gradients, Hessians and retractions."""

import contextlib
import dataclasses
from collections.abc import Callable

import numpy as np
import pymanopt
from pymanopt.manifolds import FixedRankEmbedded, Product
from pymanopt.manifolds.manifold import Manifold, RiemannianSubmanifold

from .arguments import require_instance
from .differences import check_derivative
from .geometry import Geometry, geometry_of, is_flat
from .points import as_point, seeded
from .problems import gradient_function
from .vectors import Point, Vector, leaves
from .verdict import Finding, Verdict

_TOLERANCE = 1e-4  # for identities, which may be computed in single precision


def check_gradient(
    problem: pymanopt.Problem, point: Point = None, tangent_vector: Vector = None, *, seed: int = 0
) -> Verdict:
    """Check that the gradient g is tangent, and that ⟨g, v⟩ is the cost's derivative along v.

    The remainder f(R(x, t·v)) − f(x) − t·⟨g, v⟩ has slope 2 if g is right, and 1 if it is wrong.

    Args:
        problem: Any pymanopt problem.
        point: Where to check; by default, at a random point. Avoid critical points.
        tangent_vector: v; by default, halfway between the gradient and a random direction.
        seed: Seeds what is random.
    """
    require_instance("problem", problem, pymanopt.Problem)
    manifold, geometry = problem.manifold, geometry_of(problem.manifold)
    point, vector, _ = _probe(manifold, point, tangent_vector, seed)
    cost_along = _cost_along(problem, point)
    gradient = geometry.copy(point, gradient_function(problem, geometry)(point))
    norm = geometry.norm(point, gradient)
    if tangent_vector is None and 0 < norm < np.inf:
        # In many dimensions a random direction alone changes the cost too little.
        side = 1 if geometry.inner_product(point, gradient, vector) > 0 else -1
        vector = vector + side / norm * gradient
    slope = geometry.inner_product(point, gradient, vector)
    verdict = check_derivative(
        "gradient matches the cost", cost_along(vector), [slope], _scale(manifold, point)
    )
    return _extended(verdict, _tangency("gradient is tangent", geometry, point, gradient))


def check_hessian(
    problem: pymanopt.Problem, point: Point = None, tangent_vector: Vector = None, *, seed: int = 0
) -> Verdict:
    """Check that the Hessian H is tangent and symmetric, and ⟨Hv, v⟩ the cost's second derivative.

    The remainder f(exp(x, t·v)) − f(x) − t·⟨g, v⟩ − ½t²·⟨Hv, v⟩ has slope 3 if g and H are right.
    A manifold without `exp` needs a second-order retraction, or a critical `point`.
    The arguments are those of `check_gradient`, but v is by default a random direction.
    """
    require_instance("problem", problem, pymanopt.Problem)
    manifold, geometry = problem.manifold, geometry_of(problem.manifold)
    point, v, u = _probe(manifold, point, tangent_vector, seed)
    cost_along = _cost_along(problem, point)
    slope = geometry.inner_product(point, gradient_function(problem, geometry)(point), v)
    hu, hv = (geometry.copy(point, problem.riemannian_hessian(point, w)) for w in (u, v))
    derivatives = [slope, geometry.inner_product(point, hv, v)]
    verdict = check_derivative(
        "Hessian matches the cost", cost_along(v), derivatives, _scale(manifold, point)
    )
    asymmetry = abs(geometry.inner_product(point, hu, v) - geometry.inner_product(point, u, hv))
    size = geometry.norm(point, hu) + geometry.norm(point, hv)
    symmetry = {"Hessian is symmetric": Finding(asymmetry / (size or 1.0), _TOLERANCE)}
    return _extended(verdict, symmetry | _tangency("Hessian is tangent", geometry, point, hv))


def check_retraction(
    manifold: Manifold, point: Point = None, tangent_vector: Vector = None, *, seed: int = 0
) -> Verdict:
    """Check that t -> R(x, t·v) starts at x with velocity v, and stays on the manifold.

    The remainder R(x, t·v) − x − t·v, in the ambient space, has slope 2 if R is a retraction.
    Staying on the manifold can be checked only for a `RiemannianSubmanifold`.
    """
    point, vector, _ = _probe(manifold, point, tangent_vector, seed)
    return check_curve("retraction", manifold, point, vector)


def check_curve(method: str, manifold: Manifold, point: Point, vector: Vector) -> Verdict:
    """`check_retraction` for the manifold's `method`, which is "retraction" or "exp"."""
    move, scale = getattr(manifold, method), _scale(manifold, point)

    def curve(t: float) -> np.ndarray:
        return _ambient(manifold, move(point, t * vector))

    velocity = _ambient(manifold, point, vector)
    verdict = check_derivative(f"{method} has the right velocity", curve, [velocity], scale)
    offset = relative_error(curve(0.0), _ambient(manifold, point))
    findings = {f"{method} starts at the point": Finding(offset, _TOLERANCE)}
    if isinstance(manifold, RiemannianSubmanifold) and isinstance(point, np.ndarray):
        end = move(point, 0.3 * scale * vector)
        chord = (curve(0.301 * scale) - curve(0.299 * scale)).reshape(point.shape)
        error = relative_error(manifold.embedding(end, manifold.projection(end, chord)), chord)
        findings[f"{method} stays on the manifold"] = Finding(error, 10 * _TOLERANCE)
    return _extended(verdict, findings)


def relative_error(a: Vector, b: Vector) -> float:
    """|a − b| / max(|a|, |b|) over all entries of two numbers, points or vectors."""
    a, b = (np.concatenate([np.ravel(leaf) for leaf in leaves(value)]) for value in (a, b))
    return float(np.linalg.norm(a - b) / (max(np.linalg.norm(a), np.linalg.norm(b)) or 1.0))


def _probe(
    manifold: Manifold, point: Point, vector: Vector, seed: int
) -> tuple[Point, Vector, Vector]:
    """The point, the unit vector to check along, and a second, random unit vector."""
    require_instance("manifold", manifold, Manifold)
    geometry = geometry_of(manifold)
    with seeded(seed):
        point = manifold.random_point() if point is None else as_point(manifold, point, "point")
        first, second = (manifold.random_tangent_vector(point) for _ in range(2))
    if vector is not None:
        if [np.shape(a) for a in leaves(vector)] != [np.shape(a) for a in leaves(first)]:
            raise ValueError("tangent_vector must have the shape of manifold.zero_vector(point)")
        first = geometry.copy(point, vector)
        tangency = _tangency("", geometry, point, first).values()
        if not (geometry.norm(point, first) > 0 and all(found.passed for found in tangency)):
            raise ValueError(
                "tangent_vector must be nonzero and tangent at point; see manifold.projection"
            )
    first, second = (geometry.copy(point, v) for v in (first, second))
    return point, first / (geometry.norm(point, first) or 1.0), second


def _cost_along(problem: pymanopt.Problem, point: Point) -> Callable[[Vector], Callable]:
    if not np.isfinite(problem.cost(point)):
        raise ValueError("the cost is not finite at point; pass a point inside the cost's domain")
    move = geometry_of(problem.manifold).move
    return lambda vector: lambda t: float(problem.cost(move(point, t * vector)))


def _scale(manifold: Manifold, point: Point) -> float:
    """The length of a long step. Only Euclidean space has no unit of its own."""
    return (float(np.linalg.norm(point)) or 1.0) if is_flat(manifold) else 1.0


def _tangency(name: str, geometry: Geometry, point: Point, vector: Vector) -> dict[str, Finding]:
    with contextlib.suppress(NotImplementedError):
        tangent = geometry.manifold.to_tangent_space(point, vector)
        return {name: Finding(relative_error(tangent, vector), _TOLERANCE)}
    if isinstance(point, np.ndarray):
        tangent = geometry.manifold.projection(point, geometry.manifold.embedding(point, vector))
        return {name: Finding(relative_error(tangent, vector), _TOLERANCE)}
    return {}


def _ambient(manifold: Manifold, point: Point, vector: Vector = None) -> np.ndarray:
    """The coordinates of a point, or of a tangent vector at it, in the ambient space."""
    if isinstance(manifold, Product):
        vectors = [None] * len(point) if vector is None else vector
        return np.concatenate(list(map(_ambient, manifold.manifolds, point, vectors)))
    value = point if vector is None else manifold.embedding(point, vector)
    if isinstance(manifold, FixedRankEmbedded):
        u, s, v = value
        value = u * s @ v if vector is None else u @ s @ v.T
    return np.concatenate([np.ravel(leaf) for leaf in leaves(value)])


def _extended(verdict: Verdict, findings: dict[str, Finding]) -> Verdict:
    return dataclasses.replace(verdict, findings=verdict.findings | findings)
