"""The regulariser on whole images, its files, and the bundled priors."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import fields
from functools import cache
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from ..operator import SeparableOperator
from ..storage import read_archive, write_archive
from .term import Term

BUNDLED = Path(__file__).parents[1] / "data"

# The paper's model on an image in units of its noise: ν, and λ/M times the number of filters.
# `python -m scripts.calibrate` finds both on the atlas.
NU, WEIGHT = 26.4, 0.475

_ARRAYS = [field.name for field in fields(Term) if field.name != "factors"]


class Prior:
    """An energy R on images in units of their noise: a sum of terms, each over its own patches.

    Args:
        terms: The terms, all of one order.
        settings: How the prior was made, as JSON values. They are saved with it.
    """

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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the terms and settings to an .npz file that `maol.load` reads."""
        arrays: dict[str, np.ndarray] = {}
        for index, term in enumerate(self.terms):
            arrays |= {f"term_{index}_factor_{mode}": f for mode, f in enumerate(term.factors)}
            arrays |= {f"term_{index}_{name}": getattr(term, name) for name in _ARRAYS}
        write_archive(path, "prior", arrays, self.settings)


def load(path: str | os.PathLike[str]) -> SeparableOperator | Prior:
    """Read an operator or a prior, as it was saved."""
    kind, arrays, settings = read_archive(path)

    def factors(prefix: str) -> tuple[np.ndarray, ...]:
        names = takewhile(arrays.__contains__, (f"{prefix}factor_{mode}" for mode in count()))
        return tuple(arrays[name] for name in names)

    def term(prefix: str) -> Term:
        others: dict[str, Any] = {name: arrays[prefix + name] for name in _ARRAYS}
        return Term(factors(prefix), **others)

    try:
        if kind == "operator":
            return SeparableOperator(factors(""), settings)
        if kind == "prior":
            prefixes = takewhile(factors, (f"term_{index}_" for index in count()))
            return Prior(map(term, prefixes), settings)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} holds a damaged {kind}: {error}") from error
    raise ValueError(f"{path} holds a {kind!r}, and not an operator or a prior")


def paper_term(operator: SeparableOperator) -> Term:
    """The paper's model with the default weights.

    Patches lose their mean, or the filter that responds to brightness would darken the image.
    """
    weight = np.array(WEIGHT / math.prod(operator.rows))
    return Term(operator.factors, weight, np.array(NU), center=True)


def bundled_operator(order: int = 3) -> SeparableOperator:
    """The operator learned on the atlas at the paper's settings; other orders reuse its factors."""
    operator = _bundled("operator")
    factors = [operator.factors[mode % 3] for mode in range(order)]
    return SeparableOperator(factors, operator.settings)


def default_prior(order: int) -> SeparableOperator | Prior:
    """What `prior=None` means: a tuned prior for orders 2 and 3, else the bundled operator."""
    return _bundled(f"prior_{order}d") if order in (2, 3) else bundled_operator(order)


def check_prior_type(prior: Any) -> None:
    """Refuse anything but an operator, a prior or None as the argument `prior`."""
    if not isinstance(prior, SeparableOperator | Prior | None):
        raise TypeError(
            f"prior must be a SeparableOperator, a Prior or None, not {type(prior).__name__}; "
            "read a file with maol.load"
        )


def as_prior(prior: Any, shape: tuple[int, ...]) -> SeparableOperator | Prior:
    """Check the argument `prior` against the shape of an image, and fill in the default."""
    check_prior_type(prior)
    if prior is None:
        return default_prior(len(shape))
    if prior.order != len(shape):
        raise ValueError(
            f"prior is of order {prior.order}, but the image has shape {shape}; "
            f"give one of order {len(shape)}, or None"
        )
    return prior


@cache
def _bundled(name: str) -> Any:
    return load(BUNDLED / f"{name}.npz")
