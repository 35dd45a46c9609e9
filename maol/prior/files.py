"""Reading operators and priors, and the bundled ones."""

import os
from functools import cache
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from maol.operator import SeparableOperator
from maol.prior.paper import PaperPrior
from maol.prior.term import Term
from maol.prior.tuned import TERM_ARRAYS, Prior
from maol.storage import read_archive

BUNDLED = Path(__file__).parents[1] / "data"


def load(path: str | os.PathLike[str]) -> SeparableOperator | Prior:
    """Read an operator or a prior, as it was saved."""
    kind, arrays, settings = read_archive(path)

    def factors(prefix: str) -> tuple[np.ndarray, ...]:
        names = takewhile(arrays.__contains__, (f"{prefix}factor_{mode}" for mode in count()))
        return tuple(arrays[name] for name in names)

    def term(prefix: str) -> Term:
        others: dict[str, Any] = {name: arrays[prefix + name] for name in TERM_ARRAYS}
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


def bundled_operator(order: int = 3) -> SeparableOperator:
    """The operator learned on the atlas at the paper's settings; other orders reuse its factors."""
    operator = _bundled("operator")
    factors = [operator.factors[mode % 3] for mode in range(order)]
    return SeparableOperator(factors, operator.settings)


def default_prior(order: int) -> SeparableOperator | Prior:
    """What `prior=None` means: a tuned prior for orders 2 and 3, else the bundled operator."""
    return _bundled(f"prior_{order}d") if order in (2, 3) else bundled_operator(order)


def default_regularizer(order: int) -> Prior:
    """`default_prior` as a part of a restoration: an operator gets the paper's penalty."""
    prior = default_prior(order)
    if isinstance(prior, SeparableOperator):
        return PaperPrior(prior)
    return prior


@cache
def _bundled(name: str) -> Any:
    return load(BUNDLED / f"{name}.npz")
