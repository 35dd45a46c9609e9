"""Riemannian limited-memory BFGS."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas

from ..arguments import require_integer
from ..geometry import is_flat
from ..vectors import BLOCK, Point, Vector, add_scaled, dot
from .descent import LineSearchOptimizer
from .line import Line, Trial
from .state import State
from .zhang_hager import ZhangHagerLineSearcher

_CAUTION = 1e-6  # Li and Fukushima's constant


class _Pair(NamedTuple):
    step: Vector
    change: Vector
    curvature: float  # ⟨step, change⟩ when the pair was made


class LBFGS(LineSearchOptimizer):
    """Limited-memory BFGS with cautious updates.

    The inverse Hessian is built from γ·P, with the preconditioner P and γ = ⟨s, y⟩ / ⟨y, Py⟩, and
    from the latest steps s and gradient changes y. A pair is kept only if
    ⟨s, y⟩ / |s|² > 10⁻⁶·|g| / ℓ. This is Li and Fukushima's test, made free of units by the length
    ℓ of the longest step so far. Where the cost is close to quadratic, each pair is made conjugate
    to the one before, after Vlček and Lukšan. That brings the convergence of exact line searches
    at one evaluation a step.

    Args:
        memory: The number of pairs (s, y) to keep. Each takes the space of two points.
        line_searcher: By default `ZhangHagerLineSearcher(curvature=0.9)`.
        **settings: Those of `LineSearchOptimizer` and `Optimizer`.
    """

    def __init__(self, memory: int = 30, *, line_searcher: Any = None, **settings: Any) -> None:
        if line_searcher is None:
            line_searcher = ZhangHagerLineSearcher(curvature=0.9)
        super().__init__(line_searcher=line_searcher, **settings)
        self._memory = require_integer("memory", memory, 1)

    def remember(self, state: State, line: Line, trial: Trial) -> None:
        """Add the new pair if its curvature is safely positive."""
        memory, point, geometry = state.memory, trial.point, state.geometry
        pairs = _pairs(state, point)
        change = trial.gradient - geometry.transport(state.point, point, state.gradient)
        step, change = pairs.encode(trial.step * trial.direction), pairs.encode(change)
        pair = _Pair(step, change, pairs.inner(step, change))
        length = trial.step * line.length
        longest = max(length, memory.get("longest", 0.0))
        if pair.curvature * longest > _CAUTION * state.gradient_norm * length * length:
            if memory:
                last = _Pair(memory["steps"][-1], memory["changes"][-1], memory["curvatures"][-1])
                pair = _conjugate(pair, last, pairs.inner)
            if (square := pairs.inner(pair.change, pairs.precondition(pair.change))) > 0:
                pairs.append(pair, self._memory)
                memory["scale"] = pair.curvature / square
        if memory:
            memory["longest"] = longest

    def direction(self, state: State) -> tuple[Vector, float]:
        """−H·g, to be tried at full length."""
        return _pairs(state, state.point).direction(), 1.0

    def _logged_parameters(self) -> dict[str, Any]:
        return super()._logged_parameters() | {"memory": self._memory}


class _Listed:
    """The pairs in a state's memory as lists of tangent vectors, which each step transports."""

    def __init__(self, state: State, point: Point) -> None:
        self.state, self.point, self.memory = state, point, state.memory
        if self.memory and point is not state.point:
            for name in ("steps", "changes"):
                self.memory[name] = state.geometry.transport_all(
                    state.point, point, self.memory[name]
                )

    def encode(self, vector: Vector) -> Vector:
        return vector

    def inner(self, a: Vector, b: Vector) -> float:
        return self.state.geometry.inner_product(self.point, a, b)

    def precondition(self, vector: Vector) -> Vector:
        return self.state.precondition(self.point, vector)

    def append(self, pair: _Pair, limit: int) -> None:
        for name, value in zip(("steps", "changes", "curvatures"), pair, strict=True):
            self.memory[name] = [*self.memory.get(name, ()), value][-limit:]

    def direction(self) -> Vector:
        """The two-loop recursion."""
        memory = self.memory
        pairs = list(zip(memory["steps"], memory["changes"], memory["curvatures"], strict=True))
        direction, weights = -self.state.gradient, []
        for step, change, curvature in reversed(pairs):
            weights.append(self.inner(step, direction) / curvature)
            direction = add_scaled(direction, -weights[-1], change)
        direction = self.precondition(direction)
        direction *= memory["scale"]
        for step, change, curvature in pairs:
            weight = weights.pop() - self.inner(change, direction) / curvature
            direction = add_scaled(direction, weight, step)
        return direction


class _Stacked:
    """The pairs as rows of coordinates in matrices S and Y, which are never transported.

    With "products" R, the upper triangle of SYᵀ, each of the two loops is one triangular solve.
    """

    inner = staticmethod(dot)

    def __init__(self, state: State, point: Point) -> None:
        self.state, self.point, self.memory = state, point, state.memory

    def encode(self, vector: Vector) -> np.ndarray:
        return self.state.geometry.coordinates(self.point, vector)

    def precondition(self, row: np.ndarray) -> np.ndarray:
        if not self.state.is_preconditioned:
            return row
        vector = self.state.geometry.vector(self.point, row)
        return self.encode(self.state.precondition(self.point, vector))

    def append(self, pair: _Pair, limit: int) -> None:
        memory = self.memory
        kept = min(len(memory.get("curvatures", ())), limit - 1)
        steps, changes = pair.step[np.newaxis], pair.change[np.newaxis]
        products = np.zeros((kept + 1, kept + 1), order="F")
        if kept:
            steps = np.concatenate((memory["steps"][-kept:], steps))
            changes = np.concatenate((memory["changes"][-kept:], changes))
            products[:-1, :-1] = memory["products"][-kept:, -kept:]
            products[:, -1] = steps @ pair.change
        products[-1, -1] = pair.curvature
        curvatures = products.diagonal().tolist()
        memory.update(steps=steps, changes=changes, curvatures=curvatures, products=products)

    @np.errstate(all="ignore")  # a direction that overflows causes a restart
    def direction(self) -> Vector:
        memory = self.memory
        steps, changes, products = memory["steps"], memory["changes"], memory["products"]
        gradient = self.encode(self.state.gradient)
        first = blas.dtrsv(products, steps @ gradient)
        row = memory["scale"] * self.precondition(first.astype(steps.dtype) @ changes - gradient)
        second = blas.dtrsv(products, products.diagonal() * first + changes @ row, trans=1)
        return self.state.geometry.vector(self.point, row - second.astype(steps.dtype) @ steps)


def _pairs(state: State, point: Point) -> _Listed | _Stacked:
    """The pairs, for use at `point`. A saved run goes on in the form that it has."""
    if state.memory:
        stacked = "products" in state.memory
    else:
        # On a large Euclidean space a stack would only add copies, and wake BLAS's threads.
        is_large = is_flat(state.problem.manifold) and point.size > BLOCK
        stacked = state.geometry.has_coordinates and not is_large
    return (_Stacked if stacked else _Listed)(state, point)


def _conjugate(new: _Pair, last: _Pair, inner: Callable[[Vector, Vector], float]) -> _Pair:
    """Make `new` conjugate to `last`, in place, if one quadratic cost explains both.

    On a quadratic, ⟨s, y_last⟩ = ⟨s_last, y⟩, and the result is the pair that an exact search along
    the last line would have led to.
    """
    a, b = inner(new.step, last.change), inner(last.step, new.change)
    curvature = new.curvature - a * b / last.curvature
    asymmetry = (a - b) / new.curvature * (a - b) / last.curvature
    if not (asymmetry < 0.01 and curvature > 0.05 * new.curvature):
        return new
    step = add_scaled(new.step, -a / last.curvature, last.step)
    return _Pair(step, add_scaled(new.change, -b / last.curvature, last.change), curvature)
