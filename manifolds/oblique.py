"""The manifold of matrices with unit rows."""

import math

import numpy as np
from numpy.typing import DTypeLike
from pymanopt.manifolds.manifold import RiemannianSubmanifold

from .arguments import require_integer


class TransposedOblique(RiemannianSubmanifold):
    """Matrices whose rows have unit norm: a product of spheres, one for each row.

    The formulas in the methods are those of one row. Results keep the precision of the arguments.

    Args:
        rows: The number of rows.
        columns: The length of a row.
        dtype: `complex` for complex rows, each of which is a sphere in twice the dimensions.
    """

    _is_complex = False

    def __init__(self, rows: int, columns: int, *, dtype: DTypeLike = float) -> None:
        self._shape = (require_integer("rows", rows, 1), require_integer("columns", columns, 1))
        if np.dtype(dtype).kind not in "fc":
            raise ValueError(f"dtype must be float or complex, not {np.dtype(dtype)}")
        self._is_complex = np.dtype(dtype).kind == "c"
        kind = "complex matrices" if self._is_complex else "matrices"
        name = f"Transposed oblique manifold of {rows}x{columns} {kind} with unit rows"
        super().__init__(name, rows * (columns * (1 + self._is_complex) - 1))

    @property
    def typical_dist(self) -> float:
        """The diameter, π√rows."""
        return math.pi * math.sqrt(self._shape[0])

    def inner_product(
        self, point: np.ndarray, tangent_vector_a: np.ndarray, tangent_vector_b: np.ndarray
    ) -> float:
        """The real part of the Frobenius inner product."""
        return float(np.vdot(tangent_vector_a, tangent_vector_b).real)

    def norm(self, point: np.ndarray, tangent_vector: np.ndarray) -> float:
        """The Frobenius norm."""
        return math.sqrt(self.inner_product(point, tangent_vector, tangent_vector))

    def dist(self, point_a: np.ndarray, point_b: np.ndarray) -> float:
        """The 2-norm of the angles between corresponding rows."""
        return float(np.linalg.norm(_angles(point_a, point_b)))

    def projection(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """v − ⟨x, v⟩·x."""
        return vector - row_dots(point, vector) * point

    to_tangent_space = projection

    def weingarten(
        self, point: np.ndarray, tangent_vector: np.ndarray, normal_vector: np.ndarray
    ) -> np.ndarray:
        """−⟨x, n⟩·v, the curvature term of the Riemannian Hessian."""
        return -row_dots(point, normal_vector) * tangent_vector

    def retraction(self, point: np.ndarray, tangent_vector: np.ndarray) -> np.ndarray:
        """(x + v) / |x + v|, which agrees with `exp` to second order."""
        end = point + tangent_vector
        return end / _norms(end)

    def exp(self, point: np.ndarray, tangent_vector: np.ndarray) -> np.ndarray:
        """x·cos|v| + v·sin|v| / |v|, normalized so that rounding errors do not add up."""
        angles = _norms(tangent_vector)
        return _normalize(point * np.cos(angles) + _normalize(tangent_vector) * np.sin(angles))

    def log(self, point_a: np.ndarray, point_b: np.ndarray) -> np.ndarray:
        """The shortest v with exp(a, v) = b; between opposite rows, one of the shortest."""
        return _angles(point_a, point_b) * self._heading(point_a, point_b)

    def transport(
        self, point_a: np.ndarray, point_b: np.ndarray, tangent_vector_a: np.ndarray
    ) -> np.ndarray:
        """Parallel transport along the geodesic of `log`: v − ⟨v, u⟩·(a·sin θ + u·(1 − cos θ)).

        Here θ·u = log(a, b) and |u| = 1. Leading axes of the vector hold several vectors.
        """
        angles, heading = _angles(point_a, point_b), self._heading(point_a, point_b)
        turn = point_a * np.sin(angles) + heading * (1 - np.cos(angles))
        return tangent_vector_a - row_dots(tangent_vector_a, heading) * turn

    def pair_mean(self, point_a: np.ndarray, point_b: np.ndarray) -> np.ndarray:
        """The midpoint of the geodesic of `log`."""
        return self.exp(point_a, self.log(point_a, point_b) / 2)

    def random_point(self) -> np.ndarray:
        """A uniformly distributed point, from NumPy's global generator as in pymanopt."""
        return _normalize(self._normal())

    def random_tangent_vector(self, point: np.ndarray) -> np.ndarray:
        """A uniformly distributed unit tangent vector; zero if the rows have one real entry."""
        vector = self.projection(point, self._normal().astype(point.dtype))
        return vector / (self.norm(point, vector) or 1.0)

    def zero_vector(self, point: np.ndarray) -> np.ndarray:
        """The zero of the tangent space."""
        return np.zeros_like(point)

    def _normal(self) -> np.ndarray:
        real = np.random.normal(size=self._shape)
        return real + 1j * np.random.normal(size=self._shape) if self._is_complex else real

    def _heading(self, point_a: np.ndarray, point_b: np.ndarray) -> np.ndarray:
        """Unit tangent rows at a that point to b."""
        # Of the chords b − a and b + a, the shorter is projected without cancellation.
        chord = point_b - np.copysign(1, row_dots(point_a, point_b)) * point_a
        heading = self.projection(point_a, chord)
        # Equal or opposite rows leave only a radial chord, and then any heading is right.
        undecided = _norms(heading) <= _norms(chord) / 2
        if undecided.any():
            least = np.abs(point_a).argmin(axis=-1, keepdims=True)
            axes = np.arange(point_a.shape[-1]) == least
            other = 1j * point_a if np.iscomplexobj(point_a) else self.projection(point_a, axes)
            heading = np.where(undecided, other, heading)
        return _normalize(heading)


def row_dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Re⟨a, b⟩ for each row, as a column."""
    return np.vecdot(a, b).real[..., np.newaxis]


def _norms(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(row_dots(rows, rows))


def _normalize(rows: np.ndarray) -> np.ndarray:
    """Unit rows; zero rows stay zero."""
    norms = _norms(rows)
    return rows / (norms + (norms == 0))


def _angles(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """2·atan2(|a − b|, |a + b|), which unlike arccos⟨a, b⟩ is accurate near 0 and π."""
    return 2 * np.arctan2(_norms(a - b), _norms(a + b))
