"""The base of our manifolds, which is a pymanopt manifold that also serves our own optimizers."""

import abc
import math

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from ..vectors import Point, Vector, count_reals, leaves, map_leaves


class Space(Manifold):
    """A manifold whose tangent vectors say how fast each of the point's arrays changes.

    pymanopt hands a Euclidean Hessian the tangent vectors of a `Product` as they are, so only
    vectors of this form get the right Hessian there. Results keep the precision of the point.

    The methods with an underscore serve the adapter in geometry/own.py, and are not public. All
    but `_deviation` do what `Geometry` says of its method of the same name.
    """

    def norm(self, point: Point, tangent_vector: Vector) -> float:
        """√⟨v, v⟩."""
        square = self.inner_product(point, tangent_vector, tangent_vector)
        return math.sqrt(abs(square))

    def to_tangent_space(self, point: Point, vector: Vector) -> Vector:
        """The `projection`, which removes what rounding has added to a tangent vector."""
        return self.projection(point, vector)

    def zero_vector(self, point: Point) -> Vector:
        """The zero of the tangent space."""
        return self._vector(point, np.zeros(self._coordinate_count(point)))

    def random_tangent_vector(self, point: Point) -> Vector:
        """A uniformly distributed unit tangent vector; zero if the manifold has no dimensions."""
        if self.dim == 0:
            return self.zero_vector(point)
        coordinates = np.random.normal(size=self._coordinate_count(point))
        vector = self._vector(point, coordinates)
        return vector / self.norm(point, vector)

    @abc.abstractmethod
    def _coordinates(self, point: Point, vector: Vector) -> np.ndarray: ...

    @abc.abstractmethod
    def _vector(self, point: Point, coordinates: np.ndarray) -> Vector: ...

    @abc.abstractmethod
    def _size(self, point: Point) -> float: ...

    @abc.abstractmethod
    def _deviation(self, point: Point) -> float:
        """The relative error in the equations that a point must meet; ∞ if an inequality fails."""

    def _coordinate_count(self, point: Point) -> int:
        return count_reals(point)

    def _longest_step(self, point: Point, vector: Vector) -> float:
        return math.inf

    def _transport_back(
        self, point: Point, direction: Vector, step: float, end: Point, vector: Vector
    ) -> Vector:
        return self.transport(end, point, vector)

    def _hidden_decrease(self, point: Point, gradient: Vector) -> float:
        return 0.0

    def _step_to_vertex(self, point: Point, gradient: Vector, share: float) -> Vector:
        return self.zero_vector(point)


def in_dtype_of(point: Point, value: Vector) -> Vector:
    """Convert each array of a result to the dtype of the point."""
    dtype = np.result_type(*leaves(point), np.float32)
    return map_leaves(lambda leaf: leaf.astype(dtype, copy=False), value)


def gram_deviation(basis: np.ndarray) -> float:
    """The largest entry of |UᴴU − I|."""
    gram = basis.conj().T @ basis
    return float(np.abs(gram - np.eye(len(gram))).max())
