"""The base of the adapters whose points and tangent vectors are single arrays."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..vectors import dot, shaped_like
from .base import Geometry


class ArrayGeometry(Geometry):
    """A manifold of arrays. By default it is embedded among them, and has their metric.

    An embedded manifold needs only `project`, from which its gradient and a transport follow. One
    with another metric also overrides those two, `inner_product`, and the frame.
    """

    has_coordinates = True

    def inner_product(self, point: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
        """Re Σ conj(aᵢ)·bᵢ."""
        return dot(a, b)

    def project(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        """Pₓ(a), the tangent part of an array at the point x. By default all of it is tangent."""
        return array

    def transport(self, start: np.ndarray, end: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """The projection onto the tangent space at `end`."""
        return self.project(end, vector)

    def riemannian_gradient(self, point: np.ndarray, euclidean_gradient: ArrayLike) -> np.ndarray:
        """Pₓ(∇f)."""
        gradient = shaped_like(point, euclidean_gradient)
        return self.project(point, gradient)

    def copy(self, point: np.ndarray, vector: ArrayLike) -> np.ndarray:
        """Copy a user's tangent vector into a C-ordered array of the point's dtype."""
        array = shaped_like(point, vector)
        return np.array(array, dtype=point.dtype, order="C")

    def coordinates(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """The vector's entries in the frame, with each complex one as two real numbers."""
        row = self._to_frame(point, vector).ravel()
        if row.dtype.kind == "c":
            return row.view(row.real.dtype)
        return row

    def vector(self, point: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        """The inverse of `coordinates`, which drops whatever is not tangent."""
        reals = coordinates.astype(point.real.dtype, copy=False)
        entries = reals.view(point.dtype)
        return self._from_frame(point, entries.reshape(point.shape))

    def _to_frame(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """Map a tangent vector linearly to an array, such that the metric becomes `dot`."""
        return vector

    def _from_frame(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        """The tangent vector whose image under `_to_frame` is nearest to the array."""
        return self.project(point, array)

    def _is_valid_end(self, point: np.ndarray) -> bool:
        """Whether |x|² is finite, which tests every entry without a temporary array."""
        return math.isfinite(dot(point, point))
