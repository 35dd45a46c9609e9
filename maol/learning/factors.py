"""The space that learning searches: which factors are free, their manifolds, and where to start."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds import Product
from pymanopt.manifolds.manifold import Manifold

from manifolds import Constraint, TransposedOblique, as_point, seeded
from maol.operator import SeparableOperator
from maol.validation import as_array, as_number, as_sizes

Factors = list[np.ndarray]
Manifolds = Mapping[int, Manifold] | Sequence[Manifold | None] | None
Fixed = Mapping[int, ArrayLike] | Sequence[ArrayLike | None] | None


class FactorSpace:
    """The factors of an operator; `learning_problem` describes the arguments.

    Attributes:
        rows: The number of rows of each factor.
        fixed: The factors that are held fixed, by mode.
        free: The manifolds of the others, by mode.
        manifold: Their product, whose points are lists of the free factors.
    """

    def __init__(
        self, patch_shape: tuple[int, ...], rows: Any, manifolds: Manifolds, fixed: Fixed
    ) -> None:
        self.patch_shape, order = patch_shape, len(patch_shape)
        self.fixed = {
            mode: np.array(as_array(factor, f"fixed[{mode}]", real=True), float, ndmin=2)
            for mode, factor in _by_mode(fixed, "fixed", order).items()
        }
        given = _by_mode(manifolds, "manifolds", order)
        shapes = {
            f"manifolds[{mode}]": (mode, _shape(manifold)) for mode, manifold in given.items()
        } | {f"fixed[{mode}]": (mode, factor.shape) for mode, factor in self.fixed.items()}
        if rows is None:
            implied = {mode: shape[0] for mode, shape in shapes.values()}
            rows = [implied.get(mode, n + (n > 1)) for mode, n in enumerate(patch_shape)]
        self.rows = as_sizes(rows, f"rows (for patches of shape {patch_shape})", order)
        for name, (mode, shape) in shapes.items():
            self._check_shape(name, mode, shape)

        self.free: dict[int, Manifold] = {}
        for mode, (m, n) in enumerate(zip(self.rows, patch_shape, strict=True)):
            if mode in self.fixed:
                continue
            if m < n:
                raise ValueError(
                    f"rows[{mode}] is {m}, but a factor with fewer rows than its {n} columns "
                    f"cannot have full rank; use at least {n} rows, or shorter patches"
                )
            self.free[mode] = given.get(mode, TransposedOblique(m, n))
        if not self.free:
            raise ValueError("fixed holds every factor; leave at least one to learn")
        self.manifold = Product(list(self.free.values()))

    def factors(self, point: Sequence[np.ndarray]) -> Factors:
        """All factors in the order of their modes: those in `point`, and the fixed ones."""
        by_mode = self.fixed | dict(zip(self.free, point, strict=True))
        return [by_mode[mode] for mode in range(len(self.rows))]

    def random_point(self, rng: np.random.Generator) -> Factors:
        """A random point of each manifold."""
        with seeded(int(rng.integers(2**63))):
            return self.manifold.random_point()

    def dct_point(self, rng: np.random.Generator) -> Factors:
        """`dct_factor` on each oblique manifold, and a random point on any other."""
        return [
            dct_factor(*factor.shape) if type(manifold) is TransposedOblique else factor
            for manifold, factor in zip(self.free.values(), self.random_point(rng), strict=True)
        ]

    def point_of(self, start: SeparableOperator) -> Factors:
        """The free factors of an operator, with unit rows where their manifold asks for them."""
        if start.order != len(self.rows):
            raise ValueError(
                f"start has {start.order} factors, but patches of shape {self.patch_shape} "
                f"need {len(self.rows)}; give one for each mode"
            )
        point = []
        for mode, manifold in self.free.items():
            factor = start.factors[mode].copy()
            self._check_shape(f"start[{mode}]", mode, factor.shape)
            if type(manifold) is TransposedOblique:
                factor = manifold.retraction(factor, manifold.zero_vector(factor))
            point.append(as_point(manifold, factor, f"start[{mode}]"))
        return point

    def coherence_limits(self, max_coherence: float) -> list[Constraint]:
        """The constraints |⟨ωᵢ, ωⱼ⟩| ≤ max_coherence on the rows of each free factor."""
        limit, constraints = as_number(max_coherence, "max_coherence"), []
        for index, (mode, manifold) in enumerate(self.free.items()):
            m, n = self.rows[mode], self.patch_shape[mode]
            if m == 1:
                continue
            welch = math.sqrt((m - n) / (n * (m - 1)))
            if type(manifold) is TransposedOblique and limit < welch:
                raise ValueError(
                    f"max_coherence is {limit}, but {m} unit rows of length {n} have a coherence "
                    f"of at least {welch:.4g} (Welch's bound); raise it, or use fewer rows"
                )
            constraints.append(_coherence_limit(index, m, limit))
        return constraints

    def _check_shape(self, name: str, mode: int, shape: tuple[int, ...]) -> None:
        expected = (self.rows[mode], self.patch_shape[mode])
        if shape != expected:
            raise ValueError(
                f"{name} has shape {shape}, but rows {self.rows} and patches of shape "
                f"{self.patch_shape} call for {expected}"
            )


def dct_factor(rows: int, columns: int) -> np.ndarray:
    """The orthonormal DCT basis, followed by rows that each mix two neighbouring frequencies.

    The mixtures begin at the highest frequencies, where smooth data respond least. The result has
    unit rows and full rank, and no two rows are parallel unless there is only one column.
    """
    if columns == 1:
        return np.ones((rows, 1))
    basis = np.cos(np.pi * np.outer(np.arange(columns), np.arange(columns) + 0.5) / columns)
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    pairs = max(columns - 2, 1)  # the constant row is mixed only if there is no other pair
    turn, pair = np.divmod(np.arange(rows - columns), pairs)
    angle = np.pi / 2 * (turn[:, None] + 1) / (turn.max(initial=0) + 2)
    return np.vstack([basis, np.cos(angle) * basis[-1 - pair] + np.sin(angle) * basis[-2 - pair]])


def _coherence_limit(index: int, rows: int, limit: float) -> Constraint:
    pairs = np.triu_indices(rows, 1)

    def products(point: Factors) -> np.ndarray:
        return (point[index] @ point[index].T)[pairs]

    def adjoint(point: Factors, weights: np.ndarray) -> Factors:
        upper = np.zeros((rows, rows))
        upper[pairs] = weights
        return [(upper + upper.T) @ x if k == index else 0 * x for k, x in enumerate(point)]

    return Constraint(products, lower=-limit, upper=limit, adjoint=adjoint)


def _by_mode(values: Any, name: str, order: int) -> dict[int, Any]:
    """Accept None, a dict by mode, or a list with an entry or None for each mode."""
    if isinstance(values, list | tuple) and len(values) == order:
        values = dict(enumerate(values))
    if not isinstance(values, Mapping | None) or not set(values or ()) <= set(range(order)):
        raise ValueError(
            f"{name} must be a dict whose keys are modes from 0 to {order - 1}, or a list with "
            f"an entry or None for each of the {order} modes"
        )
    return {int(mode): value for mode, value in (values or {}).items() if value is not None}


def _shape(manifold: Any) -> tuple[int, ...]:
    """The shape of the points of a user's manifold."""
    with seeded(0):
        point = manifold.random_point() if isinstance(manifold, Manifold) else None
    if not isinstance(point, np.ndarray) or point.ndim != 2 or np.iscomplexobj(point):
        raise TypeError(f"manifolds must hold pymanopt manifolds of real matrices, got {manifold}")
    return point.shape
