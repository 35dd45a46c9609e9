"""From the arguments `phi` and `shape` to one `Measurement`."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from maol.measurements.base import Measurement, with_shape
from maol.measurements.foreign import ForeignOperator


def as_measurement(phi: Any, shape: Sequence[int] | None = None) -> Measurement:
    """Give any linear operator the interface of `Measurement`.

    Args:
        phi: An object with `forward` and `adjoint`, a SciPy `LinearOperator`, or a PyLops or
            SigPy operator.
        shape: The shape of the image. A SciPy operator acts on the image flattened in C order and
            needs it; so does a PyLops operator without `dims`.
    """
    if isinstance(phi, Measurement):
        adapted = phi
    elif hasattr(phi, "ishape") and hasattr(phi, "H"):
        # SigPy's own ΦᴴΦ, phi.N, may be inexact.
        adapted = ForeignOperator(phi.apply, phi.H.apply, phi.ishape)
    elif hasattr(phi, "matvec") and hasattr(phi, "rmatvec"):
        adapted = _from_flat_operator(phi, shape)
    elif callable(getattr(phi, "forward", None)) and callable(getattr(phi, "adjoint", None)):
        adapted = ForeignOperator(phi.forward, phi.adjoint, shape)
    else:
        raise TypeError(
            f"phi must have forward and adjoint methods, or be a SciPy, PyLops or SigPy operator, "
            f"not {type(phi).__name__}; wrap a matrix in scipy.sparse.linalg.aslinearoperator"
        )
    if shape is not None and tuple(shape) != adapted.shape:
        raise ValueError(f"shape is {tuple(shape)}, but phi acts on {adapted.shape}; leave it out")
    return adapted


def _from_flat_operator(phi: Any, shape: Sequence[int] | None) -> Measurement:
    rows, columns = phi.shape
    image_shape = getattr(phi, "dims", None) if shape is None else shape
    if image_shape is None or np.prod(image_shape) != columns:
        raise ValueError(
            f"phi acts on {columns} values, but shape is {shape}; pass the image's shape as shape="
        )
    if shape is None and len(image_shape) == 1:
        warnings.warn(
            f"phi gives no image shape, so its {columns} values are taken for a 1-D signal; pass "
            f"the image's shape as shape=, or shape=({columns},) if it is one",
            RuntimeWarning,
            stacklevel=4,
        )
    return ForeignOperator(
        lambda image: phi.matvec(np.ravel(image)).reshape(getattr(phi, "dimsd", rows)),
        lambda y: phi.rmatvec(with_shape(np.ravel(y), (rows,), "y")).reshape(image_shape),
        image_shape,
    )
