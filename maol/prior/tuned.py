"""A prior made of terms, as tuning gives it."""

import copy
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from maol.kernels import MAX_ORDER, VolumeKernel
from maol.kernels.volume_reference import numpy_energy
from maol.prior.base import Energy, Regularizer
from maol.prior.schedules import HEAVY_BALL, TUNED, local_solver
from maol.prior.term import Term
from maol.storage import write_archive

TERM_ARRAYS = [field.name for field in fields(Term) if field.name != "factors"]


class Prior(Regularizer):
    """An energy R on images in units of their noise: a sum of terms, each over its own patches.

    Args:
        terms: The terms, all of one order.
        settings: How the prior was made, as JSON values. They are saved with it.
    """

    schedule = TUNED
    heavy_ball = HEAVY_BALL
    blind_to_offset = multiscale = True

    def __init__(self, terms: Iterable[Term], settings: Mapping[str, Any] | None = None) -> None:
        self.terms, self.settings = tuple(terms), dict(settings or {})
        if not all(isinstance(term, Term) for term in self.terms):
            raise TypeError("terms must be a list of maol.Term")
        if len(orders := {len(term.factors) for term in self.terms}) != 1:
            raise ValueError(f"terms must be one or more of one order, got orders {sorted(orders)}")

    def __repr__(self) -> str:
        return f"Prior(terms={len(self.terms)}, patch_shape={self.patch_shape})"

    @property
    def order(self) -> int:
        """The number of axes of the images."""
        return len(self.patch_shape)

    @property
    def patch_shape(self) -> tuple[int, ...]:
        """The smallest shape that holds every term's patch."""
        return tuple(map(max, zip(*(term.patch_shape for term in self.terms), strict=True)))

    @property
    def period(self) -> int:
        """The least shift of an image that its terms' strides do not notice."""
        return math.lcm(*(term.stride for term in self.terms))

    @property
    def reach(self) -> int:
        """How far, in voxels, a change of the image is felt in the result."""
        return max(max(self.patch_shape) + 1, super().reach)

    def energy(self, image: np.ndarray) -> tuple[float, np.ndarray]:
        """Return R and its gradient, for a real image in units of its noise."""
        return self.prepare(image, 1, 1)(image)

    def prepare(
        self, like: np.ndarray, level: float, weight: float, backend: str = "numba"
    ) -> Energy:
        """Compile weight · R(x / level) for real images of the shape and precision of `like`."""
        terms = [term.scaled(level, weight) for term in self.terms]
        if backend == "numba" and like.ndim <= MAX_ORDER:
            return VolumeKernel(terms, like.shape, like.real.dtype)
        return partial(numpy_energy, terms)

    def denoising_solver(self) -> tuple[Any, int]:
        """CG with steps fixed in advance, so that tiles agree; and its evaluations."""
        return local_solver(self.terms, self.heavy_ball)

    def for_undersampling(self) -> "Prior":
        """The prior without the filters' negative weights, which would let aliasing grow."""
        prior = copy.copy(self)
        prior.terms = tuple(term.rising() for term in self.terms)
        return prior

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the terms and settings to an .npz file that `maol.load` reads."""
        arrays: dict[str, np.ndarray] = {}
        for index, term in enumerate(self.terms):
            arrays |= {f"term_{index}_factor_{mode}": f for mode, f in enumerate(term.factors)}
            arrays |= {f"term_{index}_{name}": getattr(term, name) for name in TERM_ARRAYS}
        write_archive(path, "prior", arrays, self.settings)
