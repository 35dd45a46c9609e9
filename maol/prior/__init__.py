"""What a prior must supply, the paper's, the tuned one and its terms, and their files."""

from maol.prior.base import Regularizer
from maol.prior.files import BUNDLED, bundled_operator, default_prior, default_regularizer
from maol.prior.paper import paper_term
from maol.prior.tuned import Prior

__all__ = [
    "BUNDLED",
    "Prior",
    "Regularizer",
    "bundled_operator",
    "default_prior",
    "default_regularizer",
    "paper_term",
]
