"""The separable analysis operator."""

import copy
import functools
import os
import pickle
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maol.tensor import mode_products
from maol.validation import as_array


class SeparableOperator:
    """The analysis operator Ω = Ω₁ ⊗ … ⊗ Ω_N, held as its small factors.

    Args:
        factors: One real matrix for each mode, of shape (rows, patch length).
        settings: How the operator was made, as JSON values. They are saved with it.
        penalty: The g to restore images with, as `learning_problem` describes it, if it is not
            the paper's logarithm. `learn` sets it. A file cannot hold a function, so give it
            again after loading: `SeparableOperator(saved.factors, saved.settings, penalty)`.

    Attributes:
        factors: Read-only float64 copies of the factors.
        settings: A dict, empty if none was given.
    """

    penalty: Callable[[Any], Any] | None = None

    def __init__(
        self,
        factors: Iterable[ArrayLike],
        settings: Mapping[str, Any] | None = None,
        penalty: Callable[[Any], Any] | None = None,
    ) -> None:
        if penalty is not None and not callable(penalty):
            raise TypeError(f"penalty must be a function of the coefficients, got {penalty!r}")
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
        self.penalty = penalty

    def __copy__(self) -> "SeparableOperator":
        return SeparableOperator(self.factors, self.settings, self.penalty)

    def __deepcopy__(self, memo: dict) -> "SeparableOperator":
        return SeparableOperator(self.factors, copy.deepcopy(self.settings, memo), self.penalty)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out a penalty that cannot be pickled, such as a lambda, as a file does."""
        try:
            pickle.dumps(self.penalty)
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | {"penalty": None}
        return vars(self)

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
        from maol.storage import write_archive

        arrays = {f"factor_{mode}": factor for mode, factor in enumerate(self.factors)}
        write_archive(path, "operator", arrays, self.settings)


def _check_last_axes(tensor: ArrayLike, name: str, shape: tuple[int, ...]) -> None:
    if np.shape(tensor)[-len(shape) :] != shape:
        raise ValueError(f"the last axes of {name} must have shape {shape}, got {np.shape(tensor)}")
