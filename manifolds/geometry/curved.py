"""Open sets whose metric grows without bound towards their edge."""

import abc
import functools
import math

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from ..vectors import Point, Vector, dot
from .base import BREAKDOWN, ArrayGeometry, adjoint, hermitian, is_close, shaped_like

_LAST_DIGITS = 100  # a point this many rounding units from the edge has saturated


class _Open(ArrayGeometry, abc.ABC):
    """A manifold whose metric is that of the arrays after `_to_frame`."""

    # A step of length r scales the distance to the edge by about eʳ, and long ones land where any
    # cost is flat. On Gaussian likelihoods, limits from 1 to 10 take about the same evaluations.
    _reach = 3.0

    def inner_product(self, point: Point, a: Vector, b: Vector) -> float:
        framed = self._to_frame(point, a)
        return dot(framed, framed if a is b else self._to_frame(point, b))

    def longest_step(self, point: Point, vector: Vector) -> float:
        largest = float(np.abs(self._to_frame(point, vector)).max())
        return self._reach / largest if largest else math.inf

    @np.errstate(all="ignore")  # a gradient that overflows rejects its step
    def riemannian_gradient(self, point: Point, euclidean_gradient: Vector) -> Vector:
        return self._raised(point, shaped_like(point, euclidean_gradient))

    def size(self, point: Point) -> float:
        return 1.0

    @abc.abstractmethod
    def _raised(self, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The Riemannian gradient."""


class PositiveEntries(_Open):
    """Positive arrays, which are flat in the logarithms of their entries."""

    def transport(self, start: Point, end: Point, vector: Vector) -> Vector:
        return vector / start * end

    def contains(self, point: Point) -> bool:
        return bool(point.min() > 0)

    def _raised(self, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return gradient * point * point

    def _to_frame(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return vector / point

    def _from_frame(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        return array * point

    def _is_sound(self, point: Point) -> bool:
        return _is_in_range(point)


class Ball(_Open):
    """The Poincaré ball, whose metric is λ² times the Euclidean one, for λ = 2 / (1 − |x|²)."""

    _reach = 1.0  # on |x − t|², a limit of 2 takes twice the evaluations, and 3 can end on the rim

    def transport(self, start: Point, end: Point, vector: Vector) -> Vector:
        """Parallel transport, (λ_x / λ_y)·gyr[y, −x]v, with Ungar's closed form of the gyration."""
        x, y, v = start, end, vector
        xx, yy, xy, xv, yv = (
            np.vecdot(a, b)[..., np.newaxis] for a, b in ((x, x), (y, y), (x, y), (x, v), (y, v))
        )
        turn = (2 * xy * xv - yv * xx - xv) * y + (yv - xv * yy) * x
        gap = np.vecdot(x - y, x - y)[..., np.newaxis] + (1 - xx) * (1 - yy)
        return (v + 2 * turn / gap) * ((1 - yy) / (1 - xx))

    def contains(self, point: Point) -> bool:
        return bool(np.vecdot(point, point).max() < 1)

    def _raised(self, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return gradient / self.manifold.conformal_factor(point) ** 2

    def _to_frame(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return vector * self.manifold.conformal_factor(point)

    def _from_frame(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        return array / self.manifold.conformal_factor(point)

    def _is_sound(self, point: Point) -> bool:
        return bool(np.vecdot(point, point).max() < 1 - _LAST_DIGITS * np.finfo(point.dtype).eps)


class PositiveDefinite(_Open):
    """Positive definite matrices X = LLᴴ. The metric is Euclidean in L⁻¹VL⁻ᴴ."""

    def __init__(self, manifold: Manifold, geodesic: bool | None) -> None:
        super().__init__(manifold, geodesic)
        # A step needs the factors at its two ends again and again. The key is the point's value.
        self._cached_factors = functools.lru_cache(3)(_cholesky_and_inverse)

    def project(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        return hermitian(array)

    def transport(self, start: Point, end: Point, vector: Vector) -> Vector:
        """Parallel transport from X to Y: EVEᴴ with E = (YX⁻¹)^½."""
        inverse, root = self._factors(start)[1], self._factors(end)[0]
        u, _, vh = np.linalg.svd(inverse @ root)
        carrier = root @ adjoint(u @ vh) @ inverse
        return self.project(end, carrier @ vector @ adjoint(carrier))

    def contains(self, point: Point) -> bool:
        return is_close(hermitian(point), point) and bool(np.linalg.cholesky(point).any())

    def _raised(self, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return self.project(point, point @ gradient @ point)

    def _to_frame(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        inverse = self._factors(point)[1]
        return inverse @ vector @ adjoint(inverse)

    def _from_frame(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        root = self._factors(point)[0]
        return self.project(point, root @ array @ adjoint(root))

    def _end(self, point: Point, vector: Vector) -> Point:
        if self._geodesic is False:
            return self.manifold.retraction(point, vector)
        logarithms, axes = np.linalg.eigh(self._to_frame(point, vector))
        half = self._factors(point)[0] @ axes * np.exp(logarithms / 2)[..., np.newaxis, :]
        return hermitian(half @ adjoint(half))

    def _is_sound(self, point: Point) -> bool:
        try:
            pivots = _diagonal(self._factors(point)[0]) ** 2
        except BREAKDOWN:
            return False
        rounding = _LAST_DIGITS * np.finfo(point.dtype).eps * _diagonal(point)
        return _is_in_range(pivots) and bool((pivots > rounding).all())

    def _factors(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._cached_factors(point.tobytes(), point.dtype, point.shape)


class UnitDeterminant(PositiveDefinite):
    """Positive definite matrices of determinant 1, which geodesics do not leave."""

    def project(self, point: np.ndarray, array: np.ndarray) -> np.ndarray:
        growth = _diagonal(self._to_frame(point, array)).mean(axis=-1)
        return hermitian(array) - growth[..., np.newaxis, np.newaxis] * point

    def contains(self, point: Point) -> bool:
        return super().contains(point) and is_close(_unit_determinant(point), point)

    def _end(self, point: Point, vector: Vector) -> Point:
        return _unit_determinant(hermitian(super()._end(point, vector)))


def _cholesky_and_inverse(
    data: bytes, dtype: np.dtype, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    root = np.linalg.cholesky(np.frombuffer(data, dtype).reshape(shape))
    return root, np.linalg.inv(root)


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return matrices.diagonal(axis1=-2, axis2=-1).real


def _unit_determinant(matrices: np.ndarray) -> np.ndarray:
    scale = np.exp(np.linalg.slogdet(matrices)[1] / matrices.shape[-1])
    return matrices / scale[..., np.newaxis, np.newaxis]


def _is_in_range(values: np.ndarray) -> bool:
    """Whether the values are positive, and their squares neither overflow nor underflow."""
    least = math.sqrt(np.finfo(values.dtype).tiny)
    return bool(least < values.min() and values.max() < 1 / least)
