"""From the arguments `phi` and `shape` to one `Measurement`.

Other libraries' operators are told by their attributes, so that none of them has to be installed.
"""

import warnings
from collections.abc import Sequence
from typing import Protocol, TypeGuard

import numpy as np

from maol.measurements.base import Measurement, with_shape
from maol.measurements.foreign import ForeignOperator


class ForwardAndAdjoint(Protocol):
    """A user's operator that is no subclass of `Measurement`."""

    def forward(self, image: np.ndarray, /) -> np.ndarray:
        """Return Φx."""

    def adjoint(self, measured: np.ndarray, /) -> np.ndarray:
        """Return Φᴴy."""


class FlatOperator(Protocol):
    """An operator of SciPy or PyLops, which acts on flattened arrays.

    One of PyLops may also have `dims` and `dimsd`, the shapes of the image and of its measurements.
    """

    @property
    def shape(self) -> tuple[int, int]:
        """The number of measurements, and the number of voxels."""

    def matvec(self, image: np.ndarray, /) -> np.ndarray:
        """Return Φx."""

    def rmatvec(self, measured: np.ndarray, /) -> np.ndarray:
        """Return Φᴴy."""


class SigPyOperator(Protocol):
    """A `sigpy.linop.Linop`."""

    @property
    def ishape(self) -> Sequence[int]:
        """The shape of the image."""

    @property
    def H(self) -> "SigPyOperator":
        """Φᴴ."""

    def apply(self, image: np.ndarray, /) -> np.ndarray:
        """Return Φx."""


def as_measurement(phi: object, shape: Sequence[int] | None = None) -> Measurement:
    """Give any linear operator the interface of `Measurement`.

    Args:
        phi: An object with `forward` and `adjoint`, a SciPy `LinearOperator`, or a PyLops or
            SigPy operator.
        shape: The shape of the image. A SciPy operator acts on the image flattened in C order and
            needs it; so does a PyLops operator without `dims`.
    """
    if isinstance(phi, Measurement):
        measurement = phi
    elif _is_from_sigpy(phi):
        # SigPy's own ΦᴴΦ, phi.N, may be inexact.
        measurement = ForeignOperator(phi.apply, phi.H.apply, phi.ishape)
    elif _is_flat(phi):
        measurement = _from_flat_operator(phi, shape)
    elif _has_forward_and_adjoint(phi):
        measurement = ForeignOperator(phi.forward, phi.adjoint, shape)
    else:
        raise TypeError(
            f"phi must have forward and adjoint methods, or be a SciPy, PyLops or SigPy operator, "
            f"not {type(phi).__name__}; wrap a matrix in scipy.sparse.linalg.aslinearoperator"
        )

    if shape is not None and tuple(shape) != measurement.shape:
        raise ValueError(
            f"shape is {tuple(shape)}, but phi acts on {measurement.shape}; leave it out"
        )
    return measurement


def _is_from_sigpy(phi: object) -> TypeGuard[SigPyOperator]:
    return hasattr(phi, "ishape") and hasattr(phi, "H")


def _is_flat(phi: object) -> TypeGuard[FlatOperator]:
    return hasattr(phi, "matvec") and hasattr(phi, "rmatvec")


def _has_forward_and_adjoint(phi: object) -> TypeGuard[ForwardAndAdjoint]:
    forward = getattr(phi, "forward", None)
    adjoint = getattr(phi, "adjoint", None)
    return callable(forward) and callable(adjoint)


def _from_flat_operator(phi: FlatOperator, shape: Sequence[int] | None) -> Measurement:
    """Wrap an operator on flat vectors, so that it takes and returns arrays in their own shapes."""
    measurements, voxels = phi.shape
    measured_shape = getattr(phi, "dimsd", measurements)
    image_shape = shape
    if image_shape is None:
        image_shape = getattr(phi, "dims", None)

    if image_shape is None or np.prod(image_shape) != voxels:
        raise ValueError(
            f"phi acts on {voxels} values, but shape is {shape}; pass the image's shape as shape="
        )
    if shape is None and len(image_shape) == 1:
        warnings.warn(
            f"phi gives no image shape, so its {voxels} values are taken for a 1-D signal; pass "
            f"the image's shape as shape=, or shape=({voxels},) if it is one",
            RuntimeWarning,
            stacklevel=4,  # the caller of `reconstruct`
        )

    def forward(image: np.ndarray) -> np.ndarray:
        flat = np.ravel(image)
        return phi.matvec(flat).reshape(measured_shape)

    def adjoint(measured: np.ndarray) -> np.ndarray:
        flat = with_shape(np.ravel(measured), (measurements,), "y")
        return phi.rmatvec(flat).reshape(image_shape)

    return ForeignOperator(forward, adjoint, image_shape)
