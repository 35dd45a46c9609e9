"""Reconstruction from linear measurements: the start, the weights, and the continuation."""

import math
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np
import pymanopt
import scipy.fft
from numpy.typing import ArrayLike, DTypeLike

from manifolds import Status

from ..kernels import get_num_threads
from ..measurements.fourier import FourierSampling, as_measurement
from ..noise.sigma import estimate_sigma
from ..operator import SeparableOperator
from ..prior.schedules import PAPER, PAPER_DENOISING_EVALUATIONS, TUNED, local_solver
from ..prior.term import Term
from ..prior.tuned import Prior, as_prior, bundled_operator
from ..validation import as_number, check_choice
from .first_guess import FirstGuess, first_guess, smooth_phase
from .problem import Energy, inverse_problem, prior_energy, weighted_terms

_ENOUGH_VOXELS = 10_000  # a smaller image may have no flat area in which to see the noise


def reconstruction_problem(
    y: ArrayLike,
    phi: Any,
    prior: SeparableOperator | Prior | None = None,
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
    With gaps and σ = 0, `reconstruct` may end at a smoother cost if the data turn out to be noisy.
    The arguments are those of `reconstruct`, and:

    Args:
        backend: "numba", or "numpy" for the kernel's plain twin.
        dtype: The precision, float32 or float64.
    """
    check_choice(backend, "backend", ("numba", "numpy"))
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, got {np.dtype(dtype)}")
    guess = first_guess(y, as_measurement(phi, shape))
    sigma = guess.shown_noise() if sigma is None else sigma
    prior, stages = _plan(guess, prior, sigma, lam is not None or nu is not None)
    level, weight = stages[-1]
    terms = weighted_terms(prior, level or 1.0, weight * guess.gain, lam, normalizer, nu)
    anchor = guess.image.astype(np.result_type(dtype, 1j if np.iscomplexobj(guess.image) else 1))
    energy = prior_energy(terms, anchor, backend, smooth_phase(anchor, guess))
    return inverse_problem(guess.y, guess.phi, energy, anchor)


def reconstruct(
    y: ArrayLike,
    phi: Any,
    prior: SeparableOperator | Prior | None = None,
    sigma: float | None = None,
    *,
    shape: Sequence[int] | None = None,
    lam: float | None = None,
    normalizer: float | None = None,
    nu: float | None = None,
    continuation: bool = True,
    optimizer: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> np.ndarray:
    """Find the image x that minimises ½‖Φx − y‖² + R(x), where R is the prior's energy.

    Args:
        y: The measurements.
        phi: Φ: anything with `forward` and `adjoint`, or a SciPy, PyLops or SigPy operator.
        prior: A `SeparableOperator` or a tuned `Prior`; by default the best bundled one.
        sigma: The standard deviation of the noise in y; if y is complex, in each of its parts.
            With 0 the measurements are kept as they are. By default it is estimated for several
            coils in a `FourierSampling`, and is 0 otherwise.
        shape: The shape of the image, if phi does not state it.
        lam: The paper's λ, in the data's units. With this or `nu`, the paper's cost
            (λ/M) Σ g is minimised as printed, in one stage, and patches keep their mean.
        normalizer: The paper's M; by default the number of filters.
        nu: The paper's ν, in the data's units.
        continuation: Whether to begin with a smoother cost and sharpen it in stages, which keeps
            undersampled problems out of poor local minima.
        optimizer: Any of ours or pymanopt's. It is run once for each stage.
        progress: Called as progress(done, total).

    Returns:
        The image, real or complex as `phi.adjoint` returns it, in the precision of y.

    Raises:
        KeyboardInterrupt: On Ctrl-C, with the best image so far in its attribute `result`.
    """
    guess = first_guess(y, as_measurement(phi, shape))
    sigma = guess.shown_noise() if sigma is None else sigma
    literal = lam is not None or nu is not None
    prior, stages = _plan(guess, prior, sigma, literal, continuation)
    unit = stages[-1][0] or guess.spread or 1.0
    image, measured, restore = guess.normalised(unit, keep_offset=literal)

    report = progress or (lambda done, total: None)
    denoising = guess.voxelwise and len(stages) == 1 and bool(sigma) and not literal

    # Another library's Φ can be badly conditioned, as non-Cartesian sampling is.
    unknown = not (guess.voxelwise or isinstance(guess.phi, FourierSampling))

    total = 1
    for stage, (level, weight) in enumerate(stages):
        if stage and not sigma:
            floor = min(unit * _noise_floor(image, prior), stages[0][0])
            if floor > level:
                level, weight = floor, weight * (floor / level) ** 2
        terms = weighted_terms(prior, level or unit, weight * guess.gain, lam, normalizer, nu)
        terms = [term.scaled(1 / unit, 1 / (unit**2 * guess.gain)) for term in terms]
        if not (level or lam):
            break  # exact and complete data, or a blank image: the first guess is the answer
        solver, budget = _default_solver(prior, terms, denoising, literal or unknown)
        solver, total = optimizer or solver, budget * len(stages)
        energy = prior_energy(terms, image, "numba", smooth_phase(image, guess))
        energy = _counted(energy, report, range(stage * budget, (stage + 1) * budget), total)
        problem = inverse_problem(measured, guess.phi, energy, image, guess.gain)
        try:
            with scipy.fft.set_workers(get_num_threads()):
                result = solver.run(problem, initial_point=image)
        except KeyboardInterrupt as interrupt:
            best = getattr(getattr(solver, "interrupted", None), "best_point", image)
            interrupt.result = restore(best)  # type: ignore[attr-defined]
            raise
        image, status = getattr(result, "best_point", result.point), getattr(result, "status", None)
        del result, problem, energy  # their buffers, before the next stage makes its own
        if status is Status.STOPPED:
            break
    report(total, total)
    return restore(image)


def _plan(
    guess: FirstGuess, prior: Any, sigma: float, literal: bool, continuation: bool = True
) -> tuple[SeparableOperator | Prior, list[tuple[float, float]]]:
    """Choose the prior, and for each stage the level τ and weight c of its cost c·R(x/τ).

    With complete data both follow from the noise: τ = σ and c = σ². With gaps, the aliasing acts
    as noise that shrinks from stage to stage, while c stays small so that the data are honoured.
    """
    if prior is None and literal:
        prior = bundled_operator(guess.image.ndim)
    prior = as_prior(prior, guess.image.shape)
    noise = as_number(sigma, "sigma") / math.sqrt(guess.gain)
    if guess.complete or (guess.voxelwise and noise and not continuation):
        return prior, [(noise, noise**2)]

    schedule = PAPER
    if isinstance(prior, Prior):
        schedule, prior = TUNED, Prior(term.rising() for term in prior.terms)
    fractions = np.geomspace(schedule.first_level, schedule.last_level, schedule.stages)
    levels = sorted({max(noise, fraction * guess.spread) for fraction in fractions.tolist()})[::-1]
    levels = levels if continuation and not literal else levels[-1:]
    return prior, [(level, max(noise**2, schedule.weight * level**2)) for level in levels]


def _noise_floor(image: np.ndarray, prior: SeparableOperator | Prior) -> float:
    """The level below which the noise in the data would gather into false detail."""
    margin = (TUNED if isinstance(prior, Prior) else PAPER).noise_margin
    return margin * estimate_sigma(image) if margin and image.size >= _ENOUGH_VOXELS else 0


def _default_solver(
    prior: SeparableOperator | Prior, terms: Sequence[Term], denoising: bool, patient: bool
) -> tuple[Any, int]:
    """The solver for one stage, and the evaluations that it may use."""
    if isinstance(prior, Prior) and denoising:
        return local_solver(terms)
    schedule = TUNED if isinstance(prior, Prior) else PAPER
    budget = PAPER_DENOISING_EVALUATIONS if denoising else schedule.evaluations
    budget *= 4 if patient else 1
    return schedule.optimizer(max_cost_evaluations=budget, relative_gradient_norm=1e-4), budget


def _counted(energy: Energy, report: Callable[[int, int], None], span: range, total: int) -> Energy:
    """Report each evaluation as progress within `span`, whichever optimizer asks for it."""
    calls = count(span.start)

    def counted(image: np.ndarray) -> tuple[float, np.ndarray]:
        report(min(next(calls), span.stop - 1), total)
        return energy(image)

    return counted
