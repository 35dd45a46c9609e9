"""Manifolds, optimizers and numerical checks that extend pymanopt."""

from .axioms import check_manifold
from .checks import check_gradient, check_hessian, check_retraction
from .comparing.comparison import Comparison, compare
from .comparing.standard_problems import STANDARD_PROBLEMS
from .constraints import Constraint
from .geometry import Geometry
from .least_squares import LeastSquaresProblem
from .oblique import TransposedOblique
from .optimizers.augmented_lagrangian import AugmentedLagrangian
from .optimizers.beta_rules import BetaTerms
from .optimizers.conjugate_gradient import NonmonotoneConjugateGradient
from .optimizers.descent import LineSearchOptimizer
from .optimizers.lbfgs import LBFGS
from .optimizers.levenberg_marquardt import LevenbergMarquardt
from .optimizers.line import Line, Trial
from .optimizers.optimizer import Optimizer, Result
from .optimizers.proximal_gradient import ProximalGradient
from .optimizers.state import Evaluation, State
from .optimizers.status import Status
from .optimizers.stochastic_gradient import StochasticGradient, VarianceReducedGradient
from .optimizers.trust_regions import TrustRegions
from .optimizers.zhang_hager import ZhangHagerLineSearcher
from .points import as_point, seeded
from .problems import FusedProblem, StochasticProblem, with_hessian
from .spaces.doubly_stochastic import DoublyStochastic
from .spaces.fixed_multilinear_rank import FixedMultilinearRank
from .spaces.fixed_rank import FixedRank
from .spaces.generalized_stiefel import GeneralizedStiefel
from .spaces.simplex import Simplex
from .spaces.special_euclidean import SpecialEuclidean
from .vectors import dot
from .verdict import Verdict

__all__ = [
    "LBFGS",
    "STANDARD_PROBLEMS",
    "AugmentedLagrangian",
    "BetaTerms",
    "Comparison",
    "Constraint",
    "DoublyStochastic",
    "Evaluation",
    "FixedMultilinearRank",
    "FixedRank",
    "FusedProblem",
    "GeneralizedStiefel",
    "Geometry",
    "LeastSquaresProblem",
    "LevenbergMarquardt",
    "Line",
    "LineSearchOptimizer",
    "NonmonotoneConjugateGradient",
    "Optimizer",
    "ProximalGradient",
    "Result",
    "Simplex",
    "SpecialEuclidean",
    "State",
    "Status",
    "StochasticGradient",
    "StochasticProblem",
    "TransposedOblique",
    "Trial",
    "TrustRegions",
    "VarianceReducedGradient",
    "Verdict",
    "ZhangHagerLineSearcher",
    "as_point",
    "check_gradient",
    "check_hessian",
    "check_manifold",
    "check_retraction",
    "compare",
    "dot",
    "seeded",
    "with_hessian",
]
