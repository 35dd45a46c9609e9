"""Operators from users and other libraries: one interface for all, and a test of the adjoint."""

import copy
import warnings
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from manifolds import dot
from maol.measurements.base import Measurement, in_double, with_shape

LinearMap: TypeAlias = Callable[[np.ndarray], ArrayLike]

_ADJOINT_TEST_IMAGES = 4  # a budget: each costs one Φ and one Φᴴ
# The relative mismatch that still passes, chosen by hand. Rounding leaves 1e-5 in single precision.
# A slip, such as an unflipped kernel, leaves 0.1 to 1.
_ADJOINT_TOLERANCE = 0.02
_ADJOINT_FACTOR_ROUNDING = 1e-4  # a factor this close to 1 is left alone; chosen by hand


class ForeignOperator(Measurement):
    """Another library's operator, given by its functions.

    Args:
        forward: Returns Φx.
        adjoint: Returns Φᴴy.
        shape: The shape of the image; None if only `adjoint` tells it.
    """

    def __init__(
        self,
        forward: LinearMap,
        adjoint: LinearMap,
        shape: Sequence[int] | None,
    ) -> None:
        self._forward = forward
        self._adjoint = adjoint
        self.shape = None if shape is None else tuple(shape)

    def forward(self, image: np.ndarray) -> np.ndarray:
        """Return Φx."""
        return np.asarray(self._forward(image))

    def adjoint(self, measured: np.ndarray) -> np.ndarray:
        """Return Φᴴy, which must have the image's shape."""
        image = np.asarray(self._adjoint(measured))
        if self.shape is None:
            return image
        return with_shape(image, self.shape, "phi.adjoint(y)")


def with_tested_adjoint(phi: Measurement, measured: np.ndarray) -> Measurement:
    """Test ⟨Φx, v⟩ = ⟨x, Φᴴv⟩ on random vectors; correct a constant factor, and warn of the rest.

    The factor is the ratio of the two sides' sums for v = Φx, where the left side is positive. The
    mismatch is what the factor leaves unexplained, relative to the left side for unrelated x and v.
    """
    if phi.verified:
        return phi

    left, right = _inner_products(phi, measured)
    if not (np.isfinite(left).all() and np.isfinite(right).all()):
        raise ValueError("phi gives NaN or infinite values for a finite image")
    if left.trace() == 0 or right.trace() == 0:
        return phi  # which the first guess refuses

    factor = float(left.trace() / right.trace())
    unrelated = ~np.eye(_ADJOINT_TEST_IMAGES, dtype=bool)
    mismatch = np.linalg.norm(left - factor * right) / np.linalg.norm(left[unrelated])
    if mismatch > _ADJOINT_TOLERANCE:
        warnings.warn(
            f"phi's adjoint does not match its forward: on random vectors ⟨Φx, y⟩ and ⟨x, Φᴴy⟩ "
            f"differ by {mismatch:.0%}. If the adjoint is weighted on purpose, the image fits the "
            "weighted data; otherwise check it",
            RuntimeWarning,
            stacklevel=4,  # the caller of `reconstruct`
        )

    # A weighted adjoint is scaled too, since weights that average 1 leave the noise at its level.
    # Only its sign is left alone: a negative factor is then no mere convention.
    correctable = mismatch <= _ADJOINT_TOLERANCE or factor > 0
    if correctable and abs(factor - 1) > _ADJOINT_FACTOR_ROUNDING:
        return _with_scaled_adjoint(phi, factor)
    return phi


def _inner_products(phi: Measurement, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices ⟨Φxᵢ, vⱼ⟩ and ⟨xᵢ, Φᴴvⱼ⟩, for random images xᵢ and vⱼ = Φxⱼ.

    Each v is itself some Φx, so an adjoint may count on zeros where nothing was measured.
    """
    like = np.asarray(phi.adjoint(measured))
    rng = np.random.default_rng(0)
    images = [_random_image(like, rng) for _ in range(_ADJOINT_TEST_IMAGES)]

    # These are copies, because an operator may write every result into one buffer.
    forwards = [np.array(phi.forward(image)) for image in images]
    adjoints = [in_double(np.array(phi.adjoint(v))) for v in forwards]

    left = np.empty((len(images), len(images)))
    right = np.empty_like(left)
    for i, j in np.ndindex(left.shape):
        left[i, j] = dot(in_double(forwards[i]), in_double(forwards[j]))
        right[i, j] = dot(images[i], adjoints[j])
    return left, right


def _random_image(like: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return white noise in the shape of `like`, which is complex if `like` is."""
    if not np.iscomplexobj(like):
        return rng.standard_normal(like.shape)
    parts = rng.standard_normal((*like.shape, 2))
    return parts @ [1, 1j]


def _with_scaled_adjoint(phi: Measurement, factor: float) -> Measurement:
    """Return a copy of Φ whose `adjoint` is `factor` times as large, and whose `normal` uses it.

    It is a copy and no wrapper, because a subclass's own methods, such as `first_guess`, call
    `self.adjoint`, and must get the corrected one too.
    """

    def adjoint(measured: np.ndarray) -> np.ndarray:
        return factor * np.asarray(phi.adjoint(measured))

    def normal(image: np.ndarray) -> np.ndarray:
        return adjoint(phi.forward(image))

    corrected = copy.copy(phi)
    # Plain assignment would fail if the subclass is a frozen dataclass.
    object.__setattr__(corrected, "adjoint", adjoint)
    object.__setattr__(corrected, "normal", normal)
    return corrected
