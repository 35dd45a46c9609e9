"""From the arguments `prior`, `lam`, `normalizer` and `nu` to one `Regularizer`.

lam or nu is given                  the paper's cost as printed, `PrintedPrior`
a `Regularizer`                     itself
an operator with its own penalty    `PenaltyPrior`
any other operator                  the paper's model with default weights, `PaperPrior`
None                                the bundled prior of the image's order
"""

import warnings
from typing import TypeAlias

from maol.operator import SeparableOperator
from maol.prior.base import Regularizer
from maol.prior.files import bundled_operator, default_prior
from maol.prior.paper import PaperPrior, PrintedPrior

PriorArgument: TypeAlias = SeparableOperator | Regularizer | None


def order_of(prior: object) -> int | None:
    """Check the type of the argument `prior`, and return its order if it has one."""
    if prior is None:
        return None
    if not isinstance(prior, SeparableOperator | Regularizer):
        raise TypeError(
            "prior must be a SeparableOperator, a Prior, another Regularizer or None, not "
            f"{type(prior).__name__}; read a file with maol.load"
        )
    return prior.order


def as_regularizer(
    prior: PriorArgument,
    order: int,
    lam: float | None = None,
    normalizer: float | None = None,
    nu: float | None = None,
) -> Regularizer:
    """Return the prior that the arguments describe; None means the bundled one of this order."""
    prior_order = order_of(prior)
    if prior_order not in (None, order):
        raise ValueError(
            f"prior is of order {prior_order}, but the image has {order} axes; "
            f"give one of order {order}, or None"
        )
    if lam is None and normalizer is not None:
        raise ValueError("normalizer is the M that divides lam; give lam too")

    if lam is not None or nu is not None:
        if isinstance(prior, Regularizer):
            raise ValueError("lam and nu need a SeparableOperator as prior; others have their own")
        operator = bundled_operator(order) if prior is None else prior
        _warn_of_other_penalty(operator, "lam and nu belong to the paper's logarithm")
        return PrintedPrior(operator, lam, normalizer, nu)

    if prior is None:
        prior = default_prior(order)
    if isinstance(prior, Regularizer):
        return prior
    if prior.penalty is not None:
        from maol.prior.penalty import PenaltyPrior  # here, as few calls need it

        return PenaltyPrior(prior.factors, prior.penalty)
    mend = "give it again, as SeparableOperator(operator.factors, operator.settings, penalty)"
    _warn_of_other_penalty(prior, f"a saved operator holds no function; {mend}")
    return PaperPrior(prior)


def _warn_of_other_penalty(operator: SeparableOperator, reason: str) -> None:
    """Warn if the operator was learned with a penalty of its own, which will not be used."""
    name = operator.settings.get("penalty")
    if not name:
        name = getattr(operator.penalty, "__name__", None)
    if name:
        message = f"the operator has the penalty {name}, but the logarithm is used: {reason}"
        # The warning points past `as_regularizer` and the task that called it, at the user's line.
        warnings.warn(message, RuntimeWarning, stacklevel=4)
