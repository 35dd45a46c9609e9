"""Matrices with orthonormal columns, XᴴX = I, and the subspaces that they span.

Steps take the polar retraction, which is far cheaper than `exp`, and vectors are transported by
projection. The formulas are those of Absil, Mahony and Sepulchre, "Optimization Algorithms on
Matrix Manifolds" (2008). Leading axes of an array hold several matrices.
"""

import numpy as np

from ..matrices import adjoint, hermitian, outside_span, skew
from .arrays import ArrayGeometry
from .base import is_close


class Orthonormal(ArrayGeometry):
    """The Stiefel manifold, whose tangent vectors V are those with a skew-Hermitian XᴴV."""

    def project(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        """A − X·herm(XᴴA), where herm is the Hermitian part."""
        overlap = adjoint(point) @ array
        return array - point @ hermitian(overlap)

    def contains(self, point: np.ndarray) -> bool:
        """Whether XᴴX = I."""
        return has_orthonormal_columns(point)

    def _end_of_step(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """The polar retraction: UWᴴ for X + V = UΣWᴴ, the nearest orthonormal matrix to X + V.

        If the user has chosen between `exp` and the retraction, the manifold's own is taken.
        """
        if self._geodesic is not None:
            return super()._end_of_step(point, vector)
        straight_end = point + self._to_frame(point, vector)
        left, _, right = np.linalg.svd(straight_end, full_matrices=False)
        del straight_end
        return left @ right


class Subspaces(Orthonormal):
    """Grassmann manifolds, whose tangent vectors do not turn the basis within its span: XᴴV = 0."""

    def project(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        """A − XXᴴA."""
        return outside_span(point, array)


class Unitary(Orthonormal):
    """Square orthonormal matrices X, where a skew-Hermitian Ω stands for the tangent vector XΩ."""

    def project(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        """Ω = (XᴴA − AᴴX) / 2."""
        return skew(adjoint(point) @ array)

    def transport(self, start: np.ndarray, end: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """The projection at `end` of XΩ, for X the start."""
        return self.project(end, start @ vector)

    def _to_frame(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """XΩ."""
        return point @ vector


class Rotations(Unitary):
    """Real orthogonal matrices that do not reflect."""

    def contains(self, point: np.ndarray) -> bool:
        """Whether XᵀX = I and det X > 0."""
        return super().contains(point) and self._is_valid_end(point)

    def _is_valid_end(self, point: np.ndarray) -> bool:
        """Whether det X > 0. Rounding can end a very long step on a reflection."""
        determinants = np.linalg.det(point)
        return bool((determinants > 0).all())


def has_orthonormal_columns(matrices: np.ndarray) -> bool:
    """Whether XᴴX = I, within the tolerance of a start."""
    gram = adjoint(matrices) @ matrices
    identity = np.eye(matrices.shape[-1])
    return is_close(gram, identity)
