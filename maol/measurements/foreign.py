"""Operators from users and other libraries: one interface for all, and a test of the adjoint."""

import copy
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from manifolds import dot
from maol.measurements.base import Measurement, in_double, with_shape

_PROBES = 4
# Rounding leaves 1e-5 in single precision. A slip, such as an unflipped kernel, leaves 0.1 to 1.
_ADJOINT_TOLERANCE = 0.02


class ForeignOperator(Measurement):
    """Another library's operator, given by its functions."""

    def __init__(
        self,
        forward: Callable,
        adjoint: Callable,
        shape: Sequence[int] | None,
    ) -> None:
        self._forward, self._adjoint = forward, adjoint
        self.shape = None if shape is None else tuple(shape)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return np.asarray(self._forward(image))

    def adjoint(self, measured: np.ndarray) -> np.ndarray:
        image = np.asarray(self._adjoint(measured))
        return image if self.shape is None else with_shape(image, self.shape, "phi.adjoint(y)")


def with_tested_adjoint(phi: Measurement, measured: np.ndarray) -> Measurement:
    """Test ⟨Φx, v⟩ = ⟨x, Φᴴv⟩ on random vectors; correct a constant factor, and warn of the rest.

    Each v is itself some Φx, so an adjoint may count on zeros where nothing was measured.
    """
    if phi.verified:
        return phi
    like, rng = np.asarray(phi.adjoint(measured)), np.random.default_rng(0)
    parts = [1, 1j] if np.iscomplexobj(like) else [1]
    probes = [rng.standard_normal((*like.shape, len(parts))) @ parts for _ in range(_PROBES)]
    seen = [np.array(phi.forward(probe)) for probe in probes]
    back = [in_double(np.array(phi.adjoint(each))) for each in seen]
    left = np.array([[dot(in_double(u), in_double(v)) for v in seen] for u in seen])
    right = np.array([[dot(x, image) for image in back] for x in probes])
    if not (np.isfinite(left).all() and np.isfinite(right).all()):
        raise ValueError("phi gives NaN or infinite values for a finite image")
    if not (left.trace() and right.trace()):
        return phi  # which the first guess refuses
    factor = left.trace() / right.trace()
    pairs = ~np.eye(_PROBES, dtype=bool)
    error = np.linalg.norm(left - factor * right) / np.linalg.norm(left[pairs])
    if error > _ADJOINT_TOLERANCE:
        warnings.warn(
            f"phi's adjoint does not match its forward: on random vectors ⟨Φx, y⟩ and ⟨x, Φᴴy⟩ "
            f"differ by {error:.0%}. If the adjoint is weighted on purpose, the image fits the "
            "weighted data; otherwise check it",
            RuntimeWarning,
            stacklevel=4,
        )
    # Weights that average 1 leave the noise at its level.
    if abs(factor - 1) > 1e-4 and (error <= _ADJOINT_TOLERANCE or factor > 0):
        corrected, factor = copy.copy(phi), float(factor)
        vars(corrected).update(
            adjoint=lambda y: factor * np.asarray(phi.adjoint(y)),
            normal=lambda x: corrected.adjoint(phi.forward(x)),
        )
        return corrected
    return phi
