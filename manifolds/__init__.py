"""Manifolds, optimizers and numerical checks that extend pymanopt."""

from .axioms import check_manifold
from .checks import check_gradient, check_hessian, check_retraction
from .oblique import TransposedOblique
from .optimizers.beta_rules import BetaTerms
from .optimizers.conjugate_gradient import NonmonotoneConjugateGradient
from .optimizers.descent import LineSearchOptimizer
from .optimizers.lbfgs import LBFGS
from .optimizers.line import Line, Trial
from .optimizers.optimizer import Optimizer, Result
from .optimizers.state import State
from .optimizers.status import Status
from .optimizers.stochastic_gradient import StochasticGradient
from .optimizers.zhang_hager import ZhangHagerLineSearcher
from .problems import FusedProblem, StochasticProblem
from .verdict import Verdict

__all__ = [
    "LBFGS",
    "BetaTerms",
    "FusedProblem",
    "Line",
    "LineSearchOptimizer",
    "NonmonotoneConjugateGradient",
    "Optimizer",
    "Result",
    "State",
    "Status",
    "StochasticGradient",
    "StochasticProblem",
    "TransposedOblique",
    "Trial",
    "Verdict",
    "ZhangHagerLineSearcher",
    "check_gradient",
    "check_hessian",
    "check_manifold",
    "check_retraction",
]
