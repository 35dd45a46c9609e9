"""An operator with a user's own penalty, as a prior.

The compiled kernels know only logarithms. So here the patches are cut out in batches, autograd
differentiates the penalty, and each patch's gradient is added back to the voxels it came from.
"""

import math
from collections.abc import Sequence

import autograd
import autograd.numpy as anp
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from maol.learning.penalties import penalty_terms
from maol.operator import SeparableOperator
from maol.prior.base import Regularizer
from maol.prior.paper import NU, WEIGHT
from maol.prior.schedules import PAPER
from maol.typing import Penalty, Shape, Traced

# The paper's ν for patches of unit norm, which is the scale that a learned penalty expects.
_LEARNING_NU = 1000.0
# The scale s. Derived: with it, log(1 + 1000(sα)²) is the log(1 + NU·α²) of `PaperPrior`.
_PATCH_SCALE = math.sqrt(NU / _LEARNING_NU)
# The coefficients that autograd traces at a time. A budget of memory.
_TRACED_COEFFICIENTS = 2**20
# The most patches of pure noise on which the weight is matched. A budget of time.
_WEIGHT_MATCHING_PATCHES = 1000


class PenaltyPrior(Regularizer):
    """R(x) = w Σ g(s · patch ×₁ Ω₁ … ×_N Ω_N), over mean-free patches with mirrored borders.

    The scale s takes the paper's g from learning to restoration. The weight w makes R pull as hard
    on pure noise as `PaperPrior` does. So g(α) = log(1 + 1000α²) gives exactly that prior.
    """

    schedule = PAPER
    blind_to_offset = True

    def __init__(self, factors: Sequence[np.ndarray], penalty: Penalty) -> None:
        self.operator = SeparableOperator(factors)
        self.penalty = penalty
        filter_count = math.prod(self.operator.rows)
        self._batch = max(1, _TRACED_COEFFICIENTS // filter_count)  # patches at a time
        self.weight = self._matching_weight()

    @property
    def order(self) -> int:
        """The number of factors."""
        return self.operator.order

    @property
    def reach(self) -> int:
        """How far, in voxels, a change of the image is felt in the result."""
        longest_side = max(self.operator.patch_shape)
        return max(longest_side + 1, super().reach)

    def energy(self, image: np.ndarray) -> tuple[float, np.ndarray]:
        """Return R and its gradient, with the penalty's derivative from autograd."""
        patch_indices = _patch_indices(image.shape, self.operator.patch_shape)
        voxels = image.ravel()
        total = 0.0
        gradient = np.zeros(image.size)
        for first in range(0, image.size, self._batch):
            centres = np.arange(first, min(first + self._batch, image.size))
            indices = patch_indices[np.unravel_index(centres, image.shape)]
            coefficients = self._analyse(voxels[indices])
            value, slopes = autograd.value_and_grad(self._total_penalty)(coefficients)
            del coefficients  # before the adjoint makes arrays of that size
            total += float(value)
            slopes = self._analyse_adjoint(slopes)
            _add_at(gradient, indices, slopes)
        return self.weight * total, self.weight * gradient.reshape(image.shape)

    def on_axes(self, modes: Sequence[int]) -> "PenaltyPrior":
        """The same penalty with the factors of these modes."""
        factors = [self.operator.factors[mode] for mode in modes]
        return PenaltyPrior(factors, self.penalty)

    def _matching_weight(self) -> float:
        """The w at which R pulls on white noise as hard as `PaperPrior` does.

        The pull is Σ α·g′(α), the rate at which the energy grows as the noise is scaled up. For the
        paper's logarithm each coefficient adds 2να²/(1 + να²).
        """
        count = min(self._batch, _WEIGHT_MATCHING_PATCHES)
        rng = np.random.default_rng(0)
        noise = rng.standard_normal((count, *self.operator.patch_shape))
        coefficients = self._analyse(noise)

        slopes = autograd.grad(self._total_penalty)(coefficients)
        pull = np.vdot(coefficients, slopes)
        if not 0 < pull < math.inf:
            raise ValueError("the operator's penalty must grow with the coefficients' size")

        squares = _LEARNING_NU * coefficients**2
        logarithm_pull = np.sum(2 * squares / (1 + squares))
        weight_per_filter = WEIGHT / math.prod(self.operator.rows)
        return float(weight_per_filter * logarithm_pull / pull)

    def _analyse(self, patches: np.ndarray) -> np.ndarray:
        """The coefficients that g sees: those of the mean-free patches, times s."""
        return self.operator.apply(_PATCH_SCALE * _centred(patches))

    def _analyse_adjoint(self, slopes: np.ndarray) -> np.ndarray:
        """The adjoint of `_analyse`. Taking out the mean is its own adjoint."""
        return _PATCH_SCALE * _centred(self.operator.adjoint(slopes))

    def _total_penalty(self, coefficients: Traced) -> Traced:
        return anp.sum(penalty_terms(self.penalty, coefficients))


def _patch_indices(image_shape: Shape, patch_shape: Shape) -> np.ndarray:
    """The flat indices of the patch around each voxel, with mirrored borders.

    The result is a view of shape (*image_shape, *patch_shape).
    """
    indices = np.arange(math.prod(image_shape)).reshape(image_shape)
    borders = [(side // 2, (side - 1) // 2) for side in patch_shape]
    mirrored = np.pad(indices, borders, "symmetric")
    return sliding_window_view(mirrored, patch_shape)


def _add_at(target: np.ndarray, indices: np.ndarray, values: np.ndarray) -> None:
    """Add each value to `target` at its index, touching only the range that the indices span."""
    lowest = indices.min()
    sums = np.bincount(indices.ravel() - lowest, weights=values.ravel())
    target[lowest : lowest + len(sums)] += sums


def _centred(patches: np.ndarray) -> np.ndarray:
    patch_axes = tuple(range(1, patches.ndim))
    return patches - patches.mean(axis=patch_axes, keepdims=True)
