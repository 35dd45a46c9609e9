"""A term h(c(x)) of a cost, where c is smooth and h is known by its proximal map."""

import math
import sys
from collections.abc import Callable
from typing import Any

import autograd
import numpy as np
from numpy.typing import ArrayLike

from .arguments import require_callable, require_number
from .geometry import Geometry
from .vectors import Point, Vector, map_leaves


class Constraint:
    """A constraint or a nonsmooth penalty h(c(x)), for `AugmentedLagrangian`.

    Give bounds, `l1` or both, or else `prox`. Equal bounds make an equality.

    Args:
        function: c, point -> a number or an array, in `autograd.numpy` unless `adjoint` is given.
            On a `Product` it gets the list of components. By default c(x) = x.
        lower: Asks for c(x) ≥ lower, entry by entry.
        upper: Asks for c(x) ≤ upper.
        l1: Adds l1·Σ|c(x)| to the cost.
        prox: (v, t) -> the z that minimizes h(z) + |z − v|² / 2t, for any convex h. For a set
            that c(x) must lie in, this is the projection on the set.
        value: z -> h(z), which `prox` needs unless it is a projection.
        adjoint: (point, y) -> the Euclidean gradient of Re⟨y, c(x)⟩, which is Jᴴy.
    """

    def __init__(
        self,
        function: Callable[[Point], Any] | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        l1: float | None = None,
        prox: Callable[[np.ndarray, float], ArrayLike] | None = None,
        value: Callable[[np.ndarray], float] | None = None,
        adjoint: Callable[[Point, np.ndarray], Vector] | None = None,
    ) -> None:
        for name, given, signature in (
            ("function", function, "point -> array"),
            ("prox", prox, "(v, t) -> array"),
            ("value", value, "z -> number"),
            ("adjoint", adjoint, "(point, y) -> gradient"),
        ):
            if given is not None:
                require_callable(name, given, signature)
        if (prox is None) == (lower is None and upper is None and l1 is None):
            raise ValueError("a Constraint needs either prox, or any of lower, upper and l1")
        if value is not None and prox is None:
            raise ValueError("value is the function whose proximal map is prox; give prox too")
        self._function, self._adjoint, self._prox, self._value = function, adjoint, prox, value
        self._l1 = 0.0 if l1 is None else require_number("l1", l1, ends="[)")
        self._is_bounded = lower is not None or upper is not None
        self._lower = np.asarray(-math.inf if lower is None else lower)
        self._upper = np.asarray(math.inf if upper is None else upper)
        self._is_equality = np.array_equal(self._lower, self._upper)
        if not np.all(self._lower <= self._upper):
            raise ValueError("lower must not exceed upper, and neither may be NaN")

    def linearize(self, point: Point) -> tuple[np.ndarray, Callable[[np.ndarray], Vector]]:
        """c(x), and the function y -> Jᴴy."""
        function, adjoint = self._function, self._adjoint
        if function is None:
            if not isinstance(point, np.ndarray):
                raise ValueError("this manifold's points have components; give function=")
            return point, lambda y: y
        if adjoint is not None:
            return np.asarray(function(point)), lambda y: adjoint(point, y)
        try:
            pull_back, values = autograd.make_vjp(function)(_as_lists(point))
            if isinstance(values, list | tuple):
                raise TypeError("it returned a sequence, not an array")
        except TypeError as error:
            raise TypeError(
                f"a constraint's function could not be differentiated ({error}); write it in "
                "autograd.numpy, or give adjoint="
            ) from error
        return np.asarray(values), lambda y: map_leaves(np.conj, pull_back(np.conj(y)))

    def prox(self, v: np.ndarray, step: float) -> np.ndarray:
        """The z that minimizes h(z) + |z − v|² / (2·step)."""
        if self._prox is not None:
            z = np.asarray(self._prox(v.copy(), step))
        else:
            z = np.sign(v) * np.maximum(np.abs(v) - self._l1 * step, 0) if self._l1 else v
            z = np.clip(z, self._lower, self._upper) if self._is_bounded else z
        if z.shape != v.shape:
            raise ValueError(
                f"a constraint's values have shape {v.shape}, but its bounds or prox give {z.shape}"
            )
        return z

    def value(self, z: np.ndarray) -> float:
        """h(z), leaving out the infinite cost of violated bounds."""
        if self._value is not None:
            return float(self._value(z))
        return self._l1 * float(np.abs(z).sum()) if self._l1 else 0.0

    def steepness(self, geometry: Geometry, point: Point) -> float:
        """The typical gradient norm of one entry of c, or more if the violation calls for more."""
        values, adjoint = self.linearize(point)
        signs = np.random.default_rng(0).choice([-1, 1], values.shape)
        pull = adjoint(signs.astype(np.result_type(values, np.float32)))
        norm = geometry.norm(point, geometry.copy(point, geometry.riemannian_gradient(point, pull)))
        violation = np.linalg.norm(values - self.prox(values, sys.float_info.min))
        norm = max(norm, float(violation) / max(geometry.size(point), 1.0))
        return norm / math.sqrt(values.size) if math.isfinite(norm) else 0.0

    def check(self, values: np.ndarray) -> None:
        """Raise an error if h does not suit these values of c."""
        if not values.size or not np.isfinite(values).all():
            raise ValueError("a constraint's function is empty or not finite at the start")
        if np.iscomplexobj(values) and self._is_bounded and not self._is_equality:
            raise ValueError("lower and upper need real values; bound abs(x)**2 or a real part")
        is_set = self._prox is not None and self._value is None
        if is_set and not np.allclose(self.prox(values, 1e-3), self.prox(values, 1e3), atol=0):
            raise ValueError("prox depends on t, so it is no projection; give h itself as value=")


def _as_lists(point: Point) -> Point:
    return [_as_lists(part) for part in point] if isinstance(point, list | tuple) else point
