"""What a prior must supply, the paper's, the tuned one and its terms, and their files."""

from .tuned import BUNDLED, Prior, bundled_operator, default_prior, paper_term

__all__ = ["BUNDLED", "Prior", "bundled_operator", "default_prior", "paper_term"]
