"""An operator with a user's own penalty, as a prior."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from maol.operator import SeparableOperator
from maol.prior.base import Regularizer
from maol.prior.paper import NU, WEIGHT
from maol.prior.schedules import PAPER

_LEARNING_NU = 1000.0  # the paper's ν for patches of unit norm, which is what a penalty expects
_SCALE = math.sqrt(NU / _LEARNING_NU)
_BATCH_ENTRIES = 2**20  # coefficients at a time, which bounds the memory of autograd's tape


class PenaltyPrior(Regularizer):
    """R(x) = w Σ g(s · patch ×₁ Ω₁ … ×_N Ω_N), over mean-free patches with mirrored borders.

    The scale s takes the paper's g from learning to restoration. The weight w makes R pull as hard
    on pure noise as `PaperPrior` does. So g(α) = log(1 + 1000α²) gives exactly that prior.
    """

    schedule = PAPER
    blind_to_offset = True

    def __init__(self, factors: Sequence[np.ndarray], penalty: Callable[[Any], Any]) -> None:
        self.operator, self.penalty = SeparableOperator(factors), penalty
        self._batch = max(1, _BATCH_ENTRIES // math.prod(self.operator.rows))
        shape = min(self._batch, 1000), *self.operator.patch_shape
        alpha = self._analyse(np.random.default_rng(0).standard_normal(shape))
        pull = np.vdot(alpha, autograd.grad(self._total)(alpha))
        if not 0 < pull < math.inf:
            raise ValueError("the operator's penalty must grow with the coefficients' size")
        power = _LEARNING_NU * alpha**2
        self.weight = float(WEIGHT / alpha[0].size * np.sum(2 * power / (1 + power)) / pull)

    @property
    def order(self) -> int:
        """The number of factors."""
        return self.operator.order

    @property
    def reach(self) -> int:
        """How far, in voxels, a change of the image is felt in the result."""
        return max(max(self.operator.patch_shape) + 1, super().reach)

    def energy(self, image: np.ndarray) -> tuple[float, np.ndarray]:
        """Return R and its gradient, with the penalty's derivative from autograd."""
        sides = self.operator.patch_shape
        borders = [(side // 2, (side - 1) // 2) for side in sides]
        sources = np.pad(np.arange(image.size).reshape(image.shape), borders, "symmetric")
        windows, values = sliding_window_view(sources, sides), image.ravel()
        total, gradient = 0.0, np.zeros(image.size)
        for first in range(0, image.size, self._batch):
            centres = np.arange(first, min(first + self._batch, image.size))
            where = windows[np.unravel_index(centres, image.shape)]
            value, slope = autograd.value_and_grad(self._total)(self._analyse(values[where]))
            slope = _SCALE * _centred(self.operator.adjoint(slope))
            total += float(value)
            sums = np.bincount(where.ravel() - (low := where.min()), slope.ravel())
            gradient[low : low + len(sums)] += sums
        return self.weight * total, self.weight * gradient.reshape(image.shape)

    def on_axes(self, modes: Sequence[int]) -> "PenaltyPrior":
        """The same penalty with the factors of these modes."""
        return PenaltyPrior([self.operator.factors[mode] for mode in modes], self.penalty)

    def _analyse(self, patches: np.ndarray) -> np.ndarray:
        return self.operator.apply(_SCALE * _centred(patches))

    def _total(self, coefficients: Any) -> Any:
        terms = self.penalty(coefficients)
        if anp.ndim(terms) == 0:  # as in learning, it is given one patch at a time
            terms = anp.stack([self.penalty(each) for each in coefficients])
        return anp.sum(terms)


def _centred(patches: np.ndarray) -> np.ndarray:
    return patches - patches.mean(axis=tuple(range(1, patches.ndim)), keepdims=True)
