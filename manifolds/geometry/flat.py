"""Euclidean spaces and their linear subspaces, in which a step is x + v."""

import numpy as np

from .arrays import ArrayGeometry
from .base import is_close


class Flat(ArrayGeometry):
    """Real or complex Euclidean space.

    Its points may be whole volumes, so a step makes one new array and no pass to check it, and the
    transport returns the vector itself.
    """

    @np.errstate(over="ignore", invalid="ignore")  # a step that overflows is rejected by its cost
    def try_move(self, point: np.ndarray, vector: np.ndarray, step: float = 1.0) -> np.ndarray:
        """x + step·v."""
        if step == 1:
            return point + vector
        return step * vector + point  # in this order, NumPy adds into the product's array

    def squares(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """|vᵢ|², since each entry is a factor of its own."""
        return np.abs(vector) ** 2

    def contains(self, point: np.ndarray) -> bool:
        """Every array of the right shape is a point."""
        return True


class LinearSubspace(ArrayGeometry):
    """Symmetric or skew-symmetric matrices."""

    def project(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        """(A + Aᵀ) / 2 or (A − Aᵀ) / 2, as the manifold has it."""
        return self.manifold.projection(point, array)

    def contains(self, point: np.ndarray) -> bool:
        """Whether the point is its own projection."""
        projected = self.project(point, point)
        return is_close(projected, point)

    def _end_of_step(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """X + V."""
        return point + vector
