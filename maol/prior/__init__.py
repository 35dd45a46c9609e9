"""What a prior must supply, the paper's, the tuned one and its terms, and their files."""

from .base import Regularizer
from .choice import as_regularizer
from .files import BUNDLED, bundled_operator, default_prior
from .paper import paper_term
from .tuned import Prior  # pickles made by released versions name maol.prior.Prior

__all__ = [
    "BUNDLED",
    "Prior",
    "Regularizer",
    "as_regularizer",
    "bundled_operator",
    "default_prior",
    "paper_term",
]
