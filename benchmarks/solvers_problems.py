"""The solver benchmark's problems: the standard ones, and MAOL's own two."""

import functools
from collections.abc import Callable

import numpy as np

import manifolds
import maol
from manifolds import seeded
from manifolds.comparing.standard_problems import Instance, brockett, eigenvector, subspace
from maol.atlas import HELD_OUT, load_atlas
from maol.prior import bundled_operator

_atlas = functools.cache(load_atlas)


def learning(rng: np.random.Generator) -> Instance:
    """The learning cost for three 6×5 factors on 4000 atlas patches, from a random start."""
    patches = maol.sample_patches(_atlas(), (5, 5, 5), 4000, seed=int(rng.integers(2**32)))
    problem = maol.learning_problem(patches, rows=(6, 6, 6))
    with seeded(int(rng.integers(2**32))):
        return problem, problem.manifold.random_point()


def denoising(rng: np.random.Generator) -> Instance:
    """The paper's model on a 16³ block of the atlas with noise of σ = 15, from the noisy block."""
    corner = rng.integers(70 - 16, size=3)
    block = _atlas()[HELD_OUT][tuple(slice(start, start + 16) for start in corner)]
    noisy = block + 15 * rng.normal(size=block.shape)
    problem = maol.reconstruction_problem(noisy, maol.Identity(noisy.shape), bundled_operator(), 15)
    return problem, noisy


PROBLEMS: dict[str, Callable[[np.random.Generator], Instance]] = {
    **manifolds.STANDARD_PROBLEMS,
    "learning": learning,
    "denoising": denoising,
}
# Their costs are so cheap that the time is nearly all the solver's own.
SMALL: dict[str, Callable[[np.random.Generator], Instance]] = {
    "Rayleigh, sphere": functools.partial(eigenvector, rows=60),
    "Rayleigh, Grassmann": subspace,
    "Brockett, Stiefel": functools.partial(brockett, rows=60),
}
