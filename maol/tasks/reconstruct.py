"""`reconstruct` and `reconstruction_problem`: from their arguments to parts, and to a result."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymanopt
from numpy.typing import ArrayLike, DTypeLike

from maol.noise import Gaussian
from maol.operator import SeparableOperator
from maol.prior import Regularizer
from maol.progress import Progress, between
from maol.restoration.cross_validation import held_out_noise
from maol.restoration.first_guess import FirstGuess, first_guess
from maol.restoration.problem import inverse_problem, on_images
from maol.restoration.stages import run_stages
from maol.tasks.phi_argument import as_measurement
from maol.tasks.prior_argument import as_regularizer
from maol.validation import as_number, as_precision, check_choice

_STEPS, _SEARCH_STEPS = 1000, 400  # of the progress, when the noise has to be searched for


def reconstruction_problem(
    y: ArrayLike,
    phi: Any,
    prior: SeparableOperator | Regularizer | None = None,
    sigma: float | None = None,
    *,
    shape: Sequence[int] | None = None,
    lam: float | None = None,
    normalizer: float | None = None,
    nu: float | None = None,
    backend: str = "numba",
    dtype: DTypeLike = np.float64,
) -> pymanopt.Problem:
    """The Problem of `reconstruct`'s last stage, on Euclidean space, in the image's own units.

    Its cost is ½‖Φx − y‖² + σ²R(x/σ) for denoising, and `phi.adjoint(y)` is a natural start.
    With σ = 0, `reconstruct` may end at a smoother cost if the data turn out to be noisy.
    The arguments are those of `reconstruct`, and:

    Args:
        backend: "numba", or "numpy" for the kernel's reference implementation.
        dtype: The precision, float32 or float64.
    """
    check_choice(backend, "backend", ("numba", "numpy"))
    dtype = as_precision(dtype)
    guess = first_guess(y, as_measurement(phi, shape))
    prior = as_regularizer(prior, guess.order, lam, normalizer, nu)
    guess, sigma, _ = _with_noise(guess, prior, sigma, None)
    stages = prior.stages(guess.task(sigma, guess.phi.complete, False))
    prior, level, weight = stages[-1][:3] if stages else (prior, 1.0, 0.0)
    anchor = guess.image.astype(np.result_type(dtype, 1j if np.iscomplexobj(guess.image) else 1))
    energy = on_images(prior, level, weight * guess.gain, guess.phi, anchor, backend)
    return inverse_problem(guess.y, guess.phi, energy, anchor)


def reconstruct(
    y: ArrayLike,
    phi: Any,
    prior: SeparableOperator | Regularizer | None = None,
    sigma: float | None = None,
    *,
    shape: Sequence[int] | None = None,
    lam: float | None = None,
    normalizer: float | None = None,
    nu: float | None = None,
    continuation: bool = True,
    optimizer: Any = None,
    progress: Progress | None = None,
    full_output: bool = False,
) -> Any:
    """Find the image x that minimises ½‖Φx − y‖² + R(x), where R is the prior's energy.

    Args:
        y: The measurements.
        phi: Φ: a `Measurement`, anything else with `forward` and `adjoint`, or a SciPy, PyLops or
            SigPy operator.
        prior: A `SeparableOperator`, a tuned `Prior` or another `Regularizer`; by default the best
            bundled one.
        sigma: The standard deviation of the noise in y; if y is complex, in each of its parts.
            With 0 the measurements are kept as they are. By default it is found from the data,
            and the correlated noise of several coils is made white.
        shape: The shape of the image, if phi does not state it.
        lam: The paper's λ, in the data's units. With this or `nu`, the paper's cost
            (λ/M) Σ g is minimised as printed, with ν raised in stages, and patches keep their mean.
        normalizer: The paper's M; by default the number of filters.
        nu: The paper's ν, in the data's units.
        continuation: Whether to begin with a smoother cost and sharpen it in stages, which keeps
            undersampled problems out of poor local minima.
        optimizer: Any of ours or pymanopt's. It is run once for each stage.
        progress: Called as progress(done, total).
        full_output: Whether to return a `Report` too.

    Returns:
        The image, real or complex as `phi.adjoint` returns it, in the precision of y. The images of
        several sets of coil maps are combined into one. With `full_output`, the image and the
        report.

    Warns:
        RuntimeWarning: If the adjoint is wrong, the solver fails, or the residual is far from the
            one that the noise would explain.

    Raises:
        KeyboardInterrupt: On Ctrl-C, with the best image so far in its attribute `result`.
    """
    guess = first_guess(y, as_measurement(phi, shape))
    prior = as_regularizer(prior, guess.order, lam, normalizer, nu)
    guess, sigma, progress = _with_noise(guess, prior, sigma, progress)
    denoising = guess.phi.complete or (guess.phi.voxelwise and sigma > 0 and not continuation)
    stages = prior.stages(guess.task(sigma, denoising, continuation))
    image, report = run_stages(guess, stages, sigma, optimizer, progress)
    logging.getLogger("maol").info("%s", report.summary)
    report.warn()
    return (image, report) if full_output else image


def _with_noise(
    guess: FirstGuess, prior: Regularizer, given: float | None, progress: Progress | None
) -> tuple[FirstGuess, float, Progress | None]:
    """The problem in the form that is solved, the σ of its noise, and the rest of the progress."""
    guess, sigma = guess.conditioned(None if given is None else as_number(given, "sigma"))
    if sigma is None and prior.follows_noise:
        sigma = held_out_noise(guess, prior, between(progress, 0, _SEARCH_STEPS, _STEPS))
        progress = between(progress, _SEARCH_STEPS, _STEPS, _STEPS)
    if sigma and given is None:
        logging.getLogger("maol").info("%s", Gaussian(sigma))
    return guess, sigma or 0.0, progress
