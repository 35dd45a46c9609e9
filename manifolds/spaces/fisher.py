"""Positive arrays with fixed sums, under the Fisher metric ⟨a, b⟩ = Σ aᵢ·bᵢ / xᵢ.

In the variables y = 2√x this metric is the dot product, and a face xᵢ = 0 is an ordinary place at a
finite distance. A minimum on a face is in general a regular minimum in y, so solvers reach it fast.
The price is that the gradient is small near every face, also near one that the cost would leave.

Products and quotients are taken entry by entry, and in double precision.
"""

import abc
import math

import numpy as np

from ..vectors import dot, shaped_like
from .base import Space, in_dtype_of

# A step is straight in y until it has shrunk an entry to this share. Chosen by hand, on linear,
# quadratic and entropic costs: from 0.03 to 0.3, L-BFGS takes about the same evaluations.
_LEAST_SHRINK = 0.1
# A gradient accounts for the decrease that its slope gives over this many diameters. Chosen by
# hand, to cover the gap of a random gradient at the center.
_DIAMETERS_OF_DESCENT = 2


class FisherSpace(Space):
    """The formulas that `Simplex` and `DoublyStochastic` share.

    Both rest on `_center`, which subtracts from an array the multipliers of the fixed sums. Below
    it is written C, so that x·C(a) is a tangent vector for every array a.
    """

    def __init__(self, name: str, dimension: int, shape: tuple[int, ...]) -> None:
        super().__init__(name, dimension)
        self._shape = shape

    def inner_product(
        self, point: np.ndarray, tangent_vector_a: np.ndarray, tangent_vector_b: np.ndarray
    ) -> float:
        """Σ aᵢ·bᵢ / xᵢ."""
        return dot(tangent_vector_a / point, tangent_vector_b)

    def projection(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """x·C(v / x), the tangent vector that is nearest to v in the metric."""
        return self._tangent(point, vector / point)

    def euclidean_to_riemannian_gradient(
        self, point: np.ndarray, euclidean_gradient: np.ndarray
    ) -> np.ndarray:
        """x·C(∇f)."""
        return self._tangent(point, shaped_like(point, euclidean_gradient))

    def euclidean_to_riemannian_hessian(
        self,
        point: np.ndarray,
        euclidean_gradient: np.ndarray,
        euclidean_hessian: np.ndarray,
        tangent_vector: np.ndarray,
    ) -> np.ndarray:
        """x·C(∇²f·v + C(∇f)·v / 2x)."""
        gradient = shaped_like(point, euclidean_gradient)
        centered = self._center(point.astype(float), gradient.astype(float))
        curvature = centered * tangent_vector / (2 * point)
        return self._tangent(point, shaped_like(point, euclidean_hessian) + curvature)

    def retraction(self, point: np.ndarray, tangent_vector: np.ndarray) -> np.ndarray:
        """x·(1 + v / 2x)², a straight step in y, rescaled to the fixed sums.

        It agrees with the geodesic to second order. Entries stay positive; see `_growth`.
        """
        x = point.astype(float)
        growth = _growth(tangent_vector / (2 * x))
        return self._onto_manifold(point, x * growth**2)

    def transport(
        self, point_a: np.ndarray, point_b: np.ndarray, tangent_vector_a: np.ndarray
    ) -> np.ndarray:
        """The projection of v·√(b / a), which is the same vector in y.

        An entry that the step has bent is scaled by the slope of that bend, and one that rests on
        the floor is dropped. The direction of a step then arrives as its true velocity, which a
        line search and the curvature pairs of L-BFGS rely on.
        """
        root_a = np.sqrt(point_a, dtype=float)
        root_b = np.sqrt(point_b, dtype=float)
        slopes = np.minimum(root_b / (_LEAST_SHRINK * root_a), 1) ** 2
        slopes[point_b <= _floor(point_b)] = 0
        return self._tangent(point_b, slopes * tangent_vector_a / (root_a * root_b))

    def random_point(self) -> np.ndarray:
        """Entries that are uniform between 1 and 2, rescaled: a start well clear of every face."""
        return self._rescale(np.random.uniform(1, 2, self._shape))

    def zero_vector(self, point: np.ndarray) -> np.ndarray:
        """The zero of the tangent space."""
        return np.zeros_like(point)

    @abc.abstractmethod
    def _center(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        """C(a), in double precision."""

    @abc.abstractmethod
    def _rescale(self, positive: np.ndarray) -> np.ndarray:
        """The point that is nearest to a positive array in the Kullback-Leibler divergence."""

    @abc.abstractmethod
    def _best_vertex(self, weights: np.ndarray) -> np.ndarray:
        """The x in the closure of the manifold at which Σ wᵢ·xᵢ is least."""

    def _tangent(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        """x·C(a)."""
        x = np.asarray(point, float)
        centered = self._center(x, np.asarray(array, float))
        return in_dtype_of(point, x * centered)

    def _onto_manifold(self, start: np.ndarray, positive: np.ndarray) -> np.ndarray:
        """Rescale the end of a step, and keep its entries from sinking out of reach."""
        floor = _floor(start)
        raised = np.maximum(positive, floor)
        end = np.maximum(self._rescale(raised), floor)
        end[positive <= floor] = floor
        return in_dtype_of(start, end)

    def _longest_step(self, point: np.ndarray, vector: np.ndarray) -> float:
        """The multiple of v that spans the manifold.

        Near a face the gradient is tiny, and a step size learned there would be far too long.
        """
        length = self.norm(point, vector)
        if length == 0:
            return math.inf
        return self.typical_dist / length

    def _transport_back(
        self,
        point: np.ndarray,
        direction: np.ndarray,
        step: float,
        end: np.ndarray,
        vector: np.ndarray,
    ) -> np.ndarray:
        """The transport as if the step had been straight in y, so that it may pass a face."""
        growth = 1 + step * direction / (2 * point.astype(float))
        return self._tangent(point, growth * vector / end)

    def _hidden_decrease(self, point: np.ndarray, gradient: np.ndarray) -> float:
        """The part of the Frank-Wolfe gap that the gradient's norm does not account for.

        The gap is how far the cost's linear model falls on the way to the best vertex. It is zero
        exactly where the Karush-Kuhn-Tucker conditions hold.
        """
        centered = np.asarray(gradient, float) / point
        gap = dot(centered, point - self._best_vertex(centered))
        shown = _DIAMETERS_OF_DESCENT * self.typical_dist * self.norm(point, gradient)
        return max(gap - shown, 0.0)

    def _step_to_vertex(self, point: np.ndarray, gradient: np.ndarray, share: float) -> np.ndarray:
        """The v, not quite tangent, that `retraction` takes to (1 − t)·x + t·vertex."""
        x = point.astype(float)
        end = (1 - share) * x + share * self._best_vertex(gradient / x)
        return in_dtype_of(point, 2 * (np.sqrt(end) * np.sqrt(x) - x))

    def _coordinates(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return np.ravel(vector / np.sqrt(point))

    def _vector(self, point: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        return self._tangent(point, coordinates.reshape(point.shape) / np.sqrt(point))

    def _size(self, point: np.ndarray) -> float:
        """|y|."""
        return 2 * math.sqrt(point.sum())

    def _deviation(self, point: np.ndarray) -> float:
        if point.min() <= 0:
            return math.inf
        errors = [np.abs(point.sum(axis, dtype=float) - 1).max() for axis in range(point.ndim)]
        return float(max(errors))


def _floor(point: np.ndarray) -> float:
    """The least entry that a step leaves, ε². There √x is the rounding error of the other roots."""
    return float(np.finfo(np.result_type(point, np.float32)).eps) ** 2


def _growth(relative_steps: np.ndarray) -> np.ndarray:
    """The factor 1 + t by which a step changes each y, bent so that it never reaches zero.

    Below m = `_LEAST_SHRINK` it goes on as m² / (2m − 1 − t), which has the same value and slope.
    """
    straight = 1 + relative_steps
    shortfall = np.maximum(_LEAST_SHRINK - straight, 0)
    bent = _LEAST_SHRINK**2 / (_LEAST_SHRINK + shortfall)
    return np.where(shortfall > 0, bent, straight)
