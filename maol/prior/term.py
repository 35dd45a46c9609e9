"""One term of a prior: a separable operator, and the penalty on its coefficients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from maol.operator import SeparableOperator
from maol.tensor import mode_product
from maol.validation import as_array, as_count


@dataclass(frozen=True, eq=False)
class Term:
    """The energy Σ_ik w_ik log(1 + ν_ik |α_k|²) + Σ_j u_j log(1 + Σ_k a_jk |α_k|²) of a patch.

    The bands α_k are the coefficients of the patch, flattened in C order. With one weight, one
    scale and no groups this is the paper's g.

    Attributes:
        factors: The real factors of the separable operator.
        weights: w, with a row for each logarithm i and a column for each band k; a vector is one
            row. A second, negative row levels the penalty off, so large coefficients shrink less.
        scales: ν ≥ 0, of the same shape.
        group_weights: u, one for each group. A negative one eases the penalty on all bands where
            the patch is busy, which keeps edges sharp.
        group_scales: a ≥ 0, of shape (groups, bands).
        quadrature: Whether rows pair up into complex filters. Each factor then has 2P + 1 rows,
            and the filters P ± p are row[P + p] ± i·row[P − p]. A real separable filter cannot
            tell one diagonal from the other, and a complex one can. The second half of the
            coefficients mirrors the first, so only the first half, up to the middle, are bands.
        center: Whether each patch loses its mean first.
        stride: The spacing of the patches along each axis but the last. Long complex filters
            change slowly in magnitude from voxel to voxel, so they lose little by it.
    """

    factors: Sequence[np.ndarray]
    weights: np.ndarray
    scales: np.ndarray
    group_weights: np.ndarray = field(default_factory=lambda: np.zeros(0))
    group_scales: np.ndarray = field(default_factory=lambda: np.zeros(0))
    quadrature: bool = False
    center: bool = False
    stride: int = 1

    def __post_init__(self) -> None:
        checked = vars(self)  # the fields, in their normal form from here on
        checked.update(factors=SeparableOperator(self.factors).factors)
        checked.update(quadrature=bool(self.quadrature), center=bool(self.center))
        checked.update(stride=as_count(np.asarray(self.stride).item(), "stride"))
        rows = [len(factor) for factor in self.factors]
        if self.quadrature and (self.center or not all(count % 2 for count in rows)):
            raise ValueError(f"quadrature needs odd row counts, got {rows}, and center=False")
        bands, groups = count_bands(rows, self.quadrature), np.size(self.group_weights)
        logarithms = len(np.atleast_2d(self.weights))
        for name, shape in [
            ("weights", (logarithms, bands)),
            ("scales", (logarithms, bands)),
            ("group_weights", (groups,)),
            ("group_scales", (groups, bands)),
        ]:
            array = as_array(checked[name], name, real=True) if shape[0] else np.zeros(shape)
            if array.shape not in (shape, shape[-1:], ()):
                raise ValueError(f"{name} must be a number or of shape {shape}, got {array.shape}")
            if name.endswith("scales") and (array < 0).any():
                raise ValueError(f"{name} must not be negative")
            checked[name] = np.full(shape, array, float)
            checked[name].flags.writeable = False

    @property
    def patch_shape(self) -> tuple[int, ...]:
        """The shape of the patches."""
        return tuple(factor.shape[1] for factor in self.factors)

    @property
    def bands(self) -> int:
        """The number of bands."""
        return self.weights.shape[1]

    @property
    def filters(self) -> tuple[np.ndarray, ...]:
        """The 1-D filters of each mode, which are the factors or their complex pairs."""
        if not self.quadrature:
            return tuple(self.factors)
        halves = [(factor, len(factor) // 2) for factor in self.factors]
        pairs = [(f[middle], f[middle + 1 :] + 1j * f[:middle][::-1]) for f, middle in halves]
        return tuple(np.vstack([plus[::-1].conj(), real, plus]) for real, plus in pairs)

    def scaled(self, level: float, weight: float) -> "Term":
        """The term whose energy at x is `weight` times this one's at x / `level`."""
        return replace(
            self,
            weights=weight * self.weights,
            scales=self.scales / level**2,
            group_weights=weight * self.group_weights,
            group_scales=self.group_scales / level**2,
        )

    def rising(self) -> "Term":
        """The term without the bands' negative weights, so that its penalty does not level off."""
        kept = [row for row, weights in enumerate(self.weights) if weights.max() > 0] or [0]
        return replace(self, weights=np.maximum(self.weights[kept], 0), scales=self.scales[kept])


def count_bands(rows: Sequence[int], quadrature: bool) -> int:
    """The number of bands of a term whose factors have these row counts."""
    return (math.prod(rows) + 1) // 2 if quadrature else math.prod(rows)


def stiffness(terms: Sequence[Term]) -> float:
    """The energy's largest curvature on a flat image, where it acts as a linear filter."""
    response: Any = 0
    for term in terms:
        rows = [len(factor) for factor in term.factors]
        gains = np.zeros(math.prod(rows))
        gains[: term.bands] = (term.weights * term.scales).sum(axis=0)
        gains[: term.bands] += term.group_weights @ term.group_scales
        # A complex filter sees a real wave at its own frequency and at the opposite one.
        gains = (gains + gains[::-1] if term.quadrature else 2 * gains).reshape(rows)
        for mode, bank in enumerate(term.filters):
            waves = np.exp(1j * np.outer(np.arange(16) * np.pi / 8, np.arange(bank.shape[1])))
            gains = mode_product(gains, np.abs(waves @ bank.T) ** 2, mode)
        response = response + gains / term.stride ** (len(rows) - 1)
    return max(0.0, float(response.max()))
