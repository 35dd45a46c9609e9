"""The separable analysis operator."""

import functools
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .tensor import mode_products
from .validation import as_array


class SeparableOperator:
    """The analysis operator Ω = Ω₁ ⊗ … ⊗ Ω_N, held as its small factors.

    Args:
        factors: One real matrix for each mode, of shape (rows, patch length).
        settings: How the operator was made, as JSON values. They are saved with it.

    Attributes:
        factors: Read-only float64 copies of the factors.
        settings: A dict, empty if none was given.
    """

    def __init__(
        self, factors: Iterable[ArrayLike], settings: Mapping[str, Any] | None = None
    ) -> None:
        self.factors = tuple(
            np.array(as_array(factor, f"factors[{mode}]", real=True), dtype=float, order="C")
            for mode, factor in enumerate(factors)
        )
        if {factor.ndim for factor in self.factors} != {2}:
            raise ValueError(
                "factors must be a list with one matrix for each mode, got the shapes "
                f"{[factor.shape for factor in self.factors]}"
            )
        for factor in self.factors:
            factor.flags.writeable = False
        self.settings = dict(settings or {})

    def __repr__(self) -> str:
        return f"SeparableOperator(rows={self.rows}, patch_shape={self.patch_shape})"

    @property
    def order(self) -> int:
        """The number of modes, N."""
        return len(self.factors)

    @property
    def patch_shape(self) -> tuple[int, ...]:
        """The shape of the patches that the operator analyses."""
        return tuple(factor.shape[1] for factor in self.factors)

    @property
    def rows(self) -> tuple[int, ...]:
        """The number of rows of each factor, which is the shape of a patch's coefficients."""
        return tuple(factor.shape[0] for factor in self.factors)

    def apply(self, patches: ArrayLike) -> np.ndarray:
        """A = S ×₁ Ω₁ … ×_N Ω_N, for one patch S or for a batch along leading axes."""
        _check_last_axes(patches, "patches", self.patch_shape)
        return mode_products(patches, self.factors)

    def adjoint(self, coefficients: ArrayLike) -> np.ndarray:
        """A ×₁ Ω₁ᵀ … ×_N Ω_Nᵀ, for one tensor A or for a batch along leading axes."""
        _check_last_axes(coefficients, "coefficients", self.rows)
        return mode_products(coefficients, [factor.T for factor in self.factors])

    def to_matrix(self) -> np.ndarray:
        """Ω₁ ⊗ … ⊗ Ω_N, which maps `patch.ravel()` to `apply(patch).ravel()`."""
        return functools.reduce(np.kron, self.factors, np.ones((1, 1)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the factors and settings to an .npz file that `maol.load` reads."""
        from .storage import write_archive

        arrays = {f"factor_{mode}": factor for mode, factor in enumerate(self.factors)}
        write_archive(path, "operator", arrays, self.settings)


def _check_last_axes(tensor: ArrayLike, name: str, shape: tuple[int, ...]) -> None:
    if np.shape(tensor)[-len(shape) :] != shape:
        raise ValueError(f"the last axes of {name} must have shape {shape}, got {np.shape(tensor)}")
