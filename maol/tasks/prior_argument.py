"""From the arguments `prior`, `lam`, `normalizer` and `nu` to one `Regularizer`."""

import warnings
from typing import Any

from maol.operator import SeparableOperator
from maol.prior.base import Regularizer
from maol.prior.files import bundled_operator, default_prior
from maol.prior.paper import PaperPrior, PrintedPrior


def order_of(prior: Any) -> int | None:
    """Check the type of the argument `prior`, and return its order if it has one."""
    if not isinstance(prior, SeparableOperator | Regularizer | None):
        raise TypeError(
            "prior must be a SeparableOperator, a Prior, another Regularizer or None, not "
            f"{type(prior).__name__}; read a file with maol.load"
        )
    return None if prior is None else prior.order


def as_regularizer(
    prior: Any,
    order: int,
    lam: float | None = None,
    normalizer: float | None = None,
    nu: float | None = None,
) -> Regularizer:
    """Return the prior that the arguments describe; None means the bundled one of this order."""
    if order_of(prior) not in (None, order):
        raise ValueError(
            f"prior is of order {prior.order}, but the image has {order} axes; "
            f"give one of order {order}, or None"
        )
    if lam is None and normalizer is not None:
        raise ValueError("normalizer is the M that divides lam; give lam too")
    if lam is not None or nu is not None:
        if isinstance(prior, Regularizer):
            raise ValueError("lam and nu need a SeparableOperator as prior; others have their own")
        operator = prior or bundled_operator(order)
        _warn_of_other_penalty(operator, "lam and nu belong to the paper's logarithm")
        return PrintedPrior(operator, lam, normalizer, nu)
    prior = default_prior(order) if prior is None else prior
    if isinstance(prior, Regularizer):
        return prior
    if prior.penalty is not None:
        from maol.prior.penalty import PenaltyPrior

        return PenaltyPrior(prior.factors, prior.penalty)
    mend = "give it again, as SeparableOperator(operator.factors, operator.settings, penalty)"
    _warn_of_other_penalty(prior, f"a saved operator holds no function; {mend}")
    return PaperPrior(prior)


def _warn_of_other_penalty(operator: SeparableOperator, reason: str) -> None:
    if name := operator.settings.get("penalty") or getattr(operator.penalty, "__name__", None):
        message = f"the operator has the penalty {name}, but the logarithm is used: {reason}"
        warnings.warn(message, RuntimeWarning, stacklevel=4)
