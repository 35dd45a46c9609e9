"""Tuning a prior for the least denoising error on clean images."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds import Product

from manifolds import StochasticGradient, StochasticProblem, TransposedOblique

from ..kernels import MAX_ORDER, VolumeKernel, parallel_map
from ..kernels.volume import TermGradient
from ..measurements import Identity
from ..operator import SeparableOperator
from ..prior import Prior, as_regularizer
from ..prior.schedules import local_solver
from ..prior.term import Term
from ..restoration.problem import inverse_problem
from ..validation import as_array, as_count, as_number
from .parameters import TermParameters

_CROPS = {1: (4096,), 2: (96, 96), 3: (24, 24, 32), 4: (10, 10, 10, 16)}
_NUDGE = 0.2  # β
_FLOOR = 0.02  # of the squared error, in units of σ², so that blank crops do not dominate


def tune(
    volumes: ArrayLike | Sequence[ArrayLike],
    *,
    prior: SeparableOperator | Prior | None = None,
    sigmas: Sequence[float] | None = None,
    iterations: int = 300,
    step_size: float = 0.03,
    isotropic: bool = False,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Prior:
    """Tune a prior's filters, weights and scales to denoise images like these.

    Each iteration adds noise to two random crops, denoises them, and takes one step of Riemannian
    Adam on the logarithm of their squared error.

    Args:
        volumes: One clean real image, or a list of them of one order. NaN marks missing voxels.
        prior: Where to start; by default the bundled prior. The result has the same structure.
        sigmas: The noise levels to train for, in the images' units. By default from 2% to 20% of
            each image's range.
        iterations: The number of steps.
        step_size: The largest relative change of a weight in one step. It falls to 0 at the end.
        isotropic: Whether to treat all axes and both directions alike.
        seed: For the crops and the noise.
        progress: Called as progress(done, total).

    Raises:
        KeyboardInterrupt: On Ctrl-C, with the prior so far in its attribute `result`.
    """
    images = _checked(volumes)
    iterations = as_count(iterations, "iterations")
    step_size = as_number(step_size, "step_size", positive=True)
    if sigmas is not None:
        sigmas = [as_number(sigma, "sigmas", positive=True) for sigma in np.ravel(sigmas)]
    start = as_regularizer(prior, images[0].ndim)
    if not isinstance(start, Prior):
        raise TypeError("prior must be a Prior, or an operator with the paper's logarithm")
    parameters = [TermParameters(term, isotropic) for term in start.terms]
    manifold = Product([part for each in parameters for part in each.manifolds])
    ranges = [np.ptp(np.nanpercentile(image, [0.1, 99.9])) or _range(image) for image in images]

    def terms_at(point: Sequence[np.ndarray]) -> list[Term]:
        parts = iter(point)
        return [each.term(list(islice(parts, len(each.point)))) for each in parameters]

    def cost_and_gradient(point: list, rng: np.random.Generator) -> tuple[float, list]:
        terms = terms_at(point)
        pairs = list(islice(_noisy_crops(images, ranges, sigmas, rng), 2))
        costs, slopes = zip(*parallel_map(partial(denoising_loss, terms), pairs), strict=True)
        gradients = [
            list(chain(*map(TermParameters.gradient, parameters, terms, slope))) for slope in slopes
        ]
        return float(np.mean(costs)), [np.mean(g, axis=0) for g in zip(*gradients, strict=True)]

    def schedule(iteration: int) -> list[float]:
        size = step_size * min(1, (iteration + 1) / 10, 1.5 * (1 - iteration / iterations))
        return [size / 4 if isinstance(m, TransposedOblique) else size for m in manifold.manifolds]

    optimizer = StochasticGradient(
        schedule,
        momentum=0.85,
        adaptive=True,
        variance_decay=0.97,
        max_iterations=iterations,
        seed=seed,
        callback=lambda state: progress and progress(state.iteration, iterations),
    )
    settings = {"sigmas": sigmas, "step_size": step_size, "isotropic": isotropic, "seed": seed}

    def tuned(result: Any) -> Prior:
        made = {"iterations": result.iterations, "images": len(images), "start": start.settings}
        return Prior(terms_at(result.point), settings | made)

    point = [part for each in parameters for part in each.point]
    try:
        return tuned(optimizer.run(StochasticProblem(manifold, cost_and_gradient), point))
    except KeyboardInterrupt as interrupt:
        so_far = optimizer.interrupted
        interrupt.result = tuned(so_far) if so_far else start  # type: ignore[attr-defined]
        raise


def denoising_loss(
    terms: Sequence[Term],
    pair: tuple[np.ndarray, np.ndarray],
    nudge: float = _NUDGE,
    solver: Any = None,
) -> tuple[float, list[TermGradient]]:
    """log(mean (x − clean)² + floor) at the minimiser x of ½‖x − noisy‖² + R(x), and its gradient.

    Add (β/2)‖x − clean‖² to the energy, and its minimiser moves to x_β. The gradient of
    ½‖x − clean‖² for R's parameters θ is then (∂_θR(x_β) − ∂_θR(x)) / β, as β → 0 (Scellier and
    Bengio's equilibrium propagation). So it takes a second solve, and no second derivatives.
    """
    clean, noisy = pair
    energy = VolumeKernel(terms, clean.shape, clean.dtype)
    phi = Identity(clean.shape)
    solver = solver or local_solver(terms)[0]
    first = solver.run(inverse_problem(noisy, phi, energy, noisy), initial_point=noisy).state

    # What is left of the gradient is taken out, so that only the nudge moves x.
    target = (noisy + first.gradient + nudge * clean) / (1 + nudge)
    problem = inverse_problem(target, phi, energy, target, 1 / (1 + nudge))
    nudged = solver.run(problem, initial_point=first.point).point

    error = float(np.mean((first.point - clean) ** 2)) + _FLOOR
    scale = 2 / (clean.size * error * nudge)
    kernel = VolumeKernel(terms, clean.shape, clean.dtype, tuning=True)
    before, after = map(kernel.parameter_gradients, (first.point, nudged))

    def difference(a: Any, b: Any) -> Any:
        return list(map(difference, a, b)) if isinstance(a, list) else scale * (b - a)

    gradients = [TermGradient(*map(difference, a, b)) for a, b in zip(before, after, strict=True)]
    return math.log(error), gradients


def _noisy_crops(
    images: Sequence[np.ndarray],
    ranges: Sequence[float],
    sigmas: Sequence[float] | None,
    rng: np.random.Generator,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield clean and noisy crops in units of the noise, skipping flat and incomplete ones."""
    for _ in range(2000):
        index = int(rng.integers(len(images)))
        image, sides = images[index], np.minimum(images[index].shape, _CROPS[images[index].ndim])
        corner = rng.integers(image.shape - sides + 1)
        crop = image[tuple(map(slice, corner, corner + sides))].astype(float)
        if crop.std() > 0.02 * ranges[index]:
            sigma = rng.choice(sigmas) if sigmas else ranges[index] * 0.02 * 10 ** rng.random()
            clean = np.ascontiguousarray((crop - crop.mean()) / sigma, np.float32)
            yield clean, clean + rng.standard_normal(clean.shape, np.float32)
    raise ValueError("volumes are flat or NaN nearly everywhere; crop them to their content")


def _checked(volumes: ArrayLike | Sequence[ArrayLike]) -> list[np.ndarray]:
    given = volumes if isinstance(volumes, list | tuple) else [volumes]
    images = [as_array(volume, "volumes", real=True, allow_nan=True) for volume in given]
    orders = {image.ndim for image in images}
    if len(orders) != 1 or not 1 <= min(orders) <= MAX_ORDER:
        raise ValueError(
            f"volumes must be images of one order from 1 to {MAX_ORDER}, got the shapes "
            f"{[image.shape for image in images]}"
        )
    if not all(_range(image) > 0 for image in images):
        raise ValueError("one of the volumes is constant or all NaN; leave it out")
    return images


def _range(image: np.ndarray) -> float:
    return float(np.fmax.reduce(image, None)) - float(np.fmin.reduce(image, None))
