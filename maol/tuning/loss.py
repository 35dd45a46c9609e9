"""The error of denoising one example, and its gradient for the prior's parameters."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from maol.kernels import VolumeKernel
from maol.kernels.volume import TermGradient
from maol.measurements import Identity
from maol.prior.schedules import local_solver
from maol.prior.term import Term
from maol.restoration.problem import inverse_problem

Example = tuple[np.ndarray, np.ndarray]  # the target, NaN where it does not count; and the input

# β. The bias grows with β times the target's distance, and a noisy target is far. On validation
# images this β tunes as well as a symmetric nudge of ±0.05, which takes a third solve.
_NUDGE = 0.01
_FLOOR = 0.02  # of the squared error, in units of σ², so that blank crops do not dominate


def denoising_loss(
    terms: Sequence[Term], example: Example, nudge: float = _NUDGE, solver: Any = None
) -> tuple[float, list[TermGradient]]:
    """log(mean (x − t)² + floor) at the minimiser x of ½‖x − y‖² + R(x), and its gradient.

    Move y by β(t − x), and the minimiser moves to x_β. The gradient of ½‖x − t‖² for R's
    parameters θ is then (∂_θR(x_β) − ∂_θR(x)) / β, as β → 0 (Scellier and Bengio's equilibrium
    propagation). So it takes a second solve, and no second derivatives.
    """
    target, noisy = example
    energy, phi = VolumeKernel(terms, noisy.shape, noisy.dtype), Identity(noisy.shape)
    solver = solver or local_solver(terms)[0]

    def denoised(y: np.ndarray) -> np.ndarray:
        return solver.run(inverse_problem(y, phi, energy, y), initial_point=y).point

    # The solver stops short. Both runs start afresh, so that they stop equally short.
    first = denoised(noisy)
    miss, count = np.nan_to_num(target - first), np.count_nonzero(~np.isnan(target))
    nudged = denoised(noisy + nudge * miss)

    error = float(np.sum(miss**2, dtype=float)) / count + _FLOOR
    scale = 2 / (count * error * nudge)
    kernel = VolumeKernel(terms, noisy.shape, noisy.dtype, tuning=True)
    before, after = map(kernel.parameter_gradients, (first, nudged))

    def difference(a: Any, b: Any) -> Any:
        return list(map(difference, a, b)) if isinstance(a, list) else scale * (b - a)

    gradients = [TermGradient(*map(difference, a, b)) for a, b in zip(before, after, strict=True)]
    return math.log(error), gradients
