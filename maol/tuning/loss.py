"""The error of denoising one example, and its gradient for the prior's parameters."""

import math
from collections.abc import Sequence

import numpy as np

from maol.kernels import VolumeKernel
from maol.kernels.volume import TermGradient
from maol.measurements import Identity
from maol.prior.schedules import local_solver
from maol.prior.term import Term
from maol.restoration.problem import inverse_problem
from maol.tuning.example import Example
from maol.typing import Solver

# β, chosen by hand. The bias grows with β times the target's distance, and a noisy target is far.
# On validation images it tunes as well as a symmetric nudge of ±0.05, which takes a third solve.
_NUDGE = 0.01
# Added to the squared error, in units of σ², so that blank crops do not dominate. Chosen by hand.
_SQUARED_ERROR_FLOOR = 0.02


def denoising_loss(
    terms: Sequence[Term],
    example: Example,
    nudge: float = _NUDGE,
    solver: Solver | None = None,
) -> tuple[float, list[TermGradient]]:
    """Denoise one example; return how wrong the result is, and that loss's gradient for each term.

    The result is the minimiser x of ½‖x − y‖² + R(x), and the loss is log(mean (x − t)² + floor).
    The logarithm lets easy and hard examples count alike, as in a mean of decibels.

    Move y by β(t − x), and the minimiser moves to x_β. The gradient of ½‖x − t‖² for R's
    parameters θ is then (∂_θR(x_β) − ∂_θR(x)) / β, as β → 0 (Scellier and Bengio's equilibrium
    propagation). So it takes a second solve, and no second derivatives.

    Args:
        terms: The terms of R.
        example: The target t, which is NaN where it does not count, and the noisy input y.
        nudge: β.
        solver: By default the one that `denoise` uses for these terms.
    """
    target, noisy = example
    energy = VolumeKernel(terms, noisy.shape, noisy.dtype)
    phi = Identity(noisy.shape)
    if solver is None:
        solver = local_solver(terms)[0]

    def denoise(y: np.ndarray) -> np.ndarray:
        problem = inverse_problem(y, phi, energy, y)
        return solver.run(problem, initial_point=y).point

    # The solver's budget ends before the minimum. Both runs start afresh, so that they end equally
    # far from it, and their difference shows the nudge alone.
    denoised = denoise(noisy)
    miss = np.nan_to_num(target - denoised)
    nudged = denoise(noisy + nudge * miss)

    scored_voxels = np.count_nonzero(~np.isnan(target))
    squared_miss = float(np.sum(miss**2, dtype=float))
    error = squared_miss / scored_voxels + _SQUARED_ERROR_FLOOR

    # The chain rule from ½‖x − t‖² to log(error), and the division by β.
    scale = 2 / (scored_voxels * error * nudge)
    kernel = VolumeKernel(terms, noisy.shape, noisy.dtype, tuning=True)
    at_denoised = kernel.parameter_gradients(denoised)
    at_nudged = kernel.parameter_gradients(nudged)
    gradients = [
        _scaled_change(before, after, scale)
        for before, after in zip(at_denoised, at_nudged, strict=True)
    ]
    return math.log(error), gradients


def _scaled_change(before: TermGradient, after: TermGradient, scale: float) -> TermGradient:
    """Return scale · (after − before), array by array."""
    factor_pairs = zip(before.factors, after.factors, strict=True)
    return TermGradient(
        factors=[scale * (new - old) for old, new in factor_pairs],
        weights=scale * (after.weights - before.weights),
        scales=scale * (after.scales - before.scales),
        group_weights=scale * (after.group_weights - before.group_weights),
        group_scales=scale * (after.group_scales - before.group_scales),
    )
