"""The adapter of our own manifolds, which bring their formulas with them."""

import numpy as np

from ..spaces.base import Space
from ..vectors import Point, Vector
from .base import MEMBERSHIP_TOLERANCE, Geometry


class OwnSpace(Geometry):
    """A `Space`. Steps take its retraction, unless the user asks for geodesics."""

    has_coordinates = True
    manifold: Space

    def __init__(self, manifold: Space, geodesic: bool | None) -> None:
        super().__init__(manifold, bool(geodesic))

    @np.errstate(all="ignore")  # a gradient that overflows rejects its step
    def riemannian_gradient(self, point: Point, euclidean_gradient: Vector) -> Vector:
        return super().riemannian_gradient(point, euclidean_gradient)

    def longest_step(self, point: Point, vector: Vector) -> float:
        return self.manifold._longest_step(point, vector)

    def transport_back(
        self, point: Point, direction: Vector, step: float, end: Point, vector: Vector
    ) -> Vector:
        return self.manifold._transport_back(point, direction, step, end, vector)

    def size(self, point: Point) -> float:
        return self.manifold._size(point)

    def hidden_decrease(self, point: Point, gradient: Vector) -> float:
        return self.manifold._hidden_decrease(point, gradient)

    def step_to_vertex(self, point: Point, gradient: Vector, share: float) -> Vector:
        return self.manifold._step_to_vertex(point, gradient, share)

    def coordinates(self, point: Point, vector: Vector) -> np.ndarray:
        return self.manifold._coordinates(point, vector)

    def vector(self, point: Point, coordinates: np.ndarray) -> Vector:
        return self.manifold._vector(point, coordinates)

    def coordinate_count(self, point: Point) -> int:
        return self.manifold._coordinate_count(point)

    def contains(self, point: Point) -> bool:
        return self.manifold._deviation(point) <= MEMBERSHIP_TOLERANCE


class OwnSimplex(OwnSpace):
    """The simplex, whose steps always take the retraction.

    A geodesic is reflected at a face. A transport cannot tell that from the step's two ends, so
    slopes would get the wrong sign, and runs would stall short of a minimum on the boundary.
    """

    def __init__(self, manifold: Space, geodesic: bool | None) -> None:
        super().__init__(manifold, geodesic=False)
