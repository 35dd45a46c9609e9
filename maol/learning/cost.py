"""The paper's learning cost, with its derivatives on each backend.

    f(Ω₁, …, Ω_N) = (1/T) Σⱼ g(Sⱼ ×₁ Ω₁ … ×_N Ω_N)² + κ Σᵢ h(Ωᵢ) + μ Σᵢ r(Ωᵢ)

The first sum is the data term, in which g(A) = Σₖ log(1 + ναₖ²) is small if the coefficients of a
patch are sparse. Squaring g lowers both its mean and its variance over the patches. The backends
"numba" and "numpy" take the data term from a kernel of `maol.kernels`, and the barriers h and r
from `penalties.py`, each with a gradient derived by hand. The backend "autograd" differentiates the
whole cost, which lets a user replace g.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import autograd
import autograd.numpy as anp
import numpy as np
from numpy.typing import DTypeLike

from maol.kernels import MAX_ORDER, PatchKernel
from maol.kernels.patches_reference import NumpyPatchKernel
from maol.learning.factors import Factors, FactorSpace
from maol.learning.penalties import Barrier, coherence_barrier, penalty_terms, rank_barrier
from maol.tensor import unfold
from maol.typing import Json, Penalty, Traced
from maol.validation import as_number, as_precision, check_choice, check_penalty

# point -> (cost, Euclidean gradient)
CostAndGradient: TypeAlias = Callable[[Sequence[np.ndarray]], tuple[float, Factors]]
# (all factors, ν) -> (data term, its Euclidean gradient for each factor)
DataTerm: TypeAlias = Callable[[Sequence[np.ndarray], float], tuple[float, Factors]]
# (point, vector) -> a linear map at that point, applied to the vector
TangentMap: TypeAlias = Callable[[Factors, Factors], Factors]

# The most patches whose second moments make the preconditioner. A budget of time.
_PRECONDITIONER_PATCHES = 1000


class Objective:
    """The learning cost f, for any set of patches. `learning_problem` describes the arguments.

    A point is the list of the free factors of `space`.
    """

    def __init__(
        self,
        space: FactorSpace,
        nu: float,
        kappa: float,
        mu: float,
        penalty: Penalty | None,
        backend: str,
        dtype: DTypeLike,
    ) -> None:
        check_choice(backend, "backend", ("numba", "numpy", "autograd"))
        check_penalty(penalty)
        self.space = space
        self.penalty = penalty
        self.dtype = as_precision(dtype)
        self.nu = as_number(nu, "nu", positive=True)
        self.kappa = as_number(kappa, "kappa")
        self.mu = as_number(mu, "mu")
        self.backend = _capable_backend(backend, penalty, order=len(space.rows))

        # The barriers of a fixed factor are constants, which count unless they are infinite.
        constants = [self.barriers(factor).value for factor in space.fixed.values()]
        self._fixed_barriers = sum(filter(math.isfinite, constants))

    def on(self, patches: np.ndarray) -> CostAndGradient:
        """Return the function point -> (cost, Euclidean gradient) on these patches."""
        if self.backend == "autograd":
            patches = np.asarray(patches, self.dtype)
            return functools.partial(self._evaluate_by_autograd, patches)
        data_term = self._data_term(patches)
        return functools.partial(self._evaluate_by_kernel, data_term)

    def exact_hessian(self, patches: np.ndarray) -> TangentMap | None:
        """Return the function (point, vector) -> Euclidean Hessian times vector, by autograd.

        None leaves it to differences of the compiled gradient, which in float64 are far faster
        and good to about six digits.
        """
        if self.backend == "numba" and self.dtype == np.float64:
            return None

        def hessian(point: Factors, vector: Factors) -> Factors:
            converted = np.asarray(patches, self.dtype)
            linearise = autograd.make_hvp(self._traced_cost)
            times_hessian, _ = linearise(list(point), converted)
            return list(times_hessian(list(vector)))

        return hessian

    def preconditioner(self, patches: np.ndarray) -> TangentMap:
        """Return the map that multiplies factor i's tangent vectors by (I + νΣᵢ)⁻¹ from the right.

        Σᵢ is the mean of S₍ᵢ₎S₍ᵢ₎ᵀ, the second moments of the patches along mode i. The cost is
        stiff where the patches have their energy, above all along the constant row.
        """
        spacing = 1 + len(patches) // _PRECONDITIONER_PATCHES
        subset = np.asarray(patches[::spacing], float)
        inverses = [self._inverse_stiffness(subset, mode) for mode in self.space.free]

        def precondition(point: Factors, vector: Factors) -> Factors:
            scaled = []
            for index, manifold in enumerate(self.space.free.values()):
                ambient = manifold.embedding(point[index], vector[index])
                scaled.append(ambient @ inverses[index])
            # Converting the product like a gradient keeps the map symmetric in any metric.
            return self.space.manifold.euclidean_to_riemannian_gradient(point, scaled)

        return precondition

    def barriers(self, factor: np.ndarray) -> Barrier:
        """Return κ·h + μ·r for one factor, and its gradient. A weight of 0 lifts its barrier."""
        factor = np.asarray(factor, float)
        value = 0.0
        gradient = np.zeros(factor.shape)
        if self.kappa:
            rank = rank_barrier(factor)
            value += self.kappa * rank.value
            gradient += self.kappa * rank.gradient
        if self.mu:
            coherence = coherence_barrier(factor)
            value += self.mu * coherence.value
            gradient += self.mu * coherence.gradient
        return Barrier(value, gradient)

    def settings(self) -> dict[str, Json]:
        """Return what an operator should record of the cost that it minimizes."""
        penalty_name = None
        if self.penalty is not None:
            penalty_name = getattr(self.penalty, "__name__", type(self.penalty).__name__)
        manifold_names = ["fixed"] * len(self.space.rows)
        for mode, manifold in self.space.free.items():
            manifold_names[mode] = type(manifold).__name__
        return {
            "nu": self.nu,
            "kappa": self.kappa,
            "mu": self.mu,
            "penalty": penalty_name,
            "manifolds": manifold_names,
            "backend": self.backend,
            "dtype": self.dtype.name,
        }

    def _inverse_stiffness(self, patches: np.ndarray, mode: int) -> np.ndarray:
        """(I + νΣ)⁻¹ for the second moments Σ along one mode, from the eigenvectors of Σ."""
        fibres = unfold(patches, mode + 1)  # axis 0 runs over the patches
        moments = fibres @ fibres.T / len(patches)
        eigenvalues, eigenvectors = np.linalg.eigh(moments)
        stiffness = 1 + self.nu * np.abs(eigenvalues)  # rounding can make a zero negative
        return (eigenvectors / stiffness) @ eigenvectors.T

    def _data_term(self, patches: np.ndarray) -> DataTerm:
        """The backend's kernel for (1/T) Σⱼ g², on these patches."""
        if self.backend == "numpy":
            return NumpyPatchKernel(patches, self.space.rows, self.dtype)
        return PatchKernel(patches, self.space.rows, self.dtype)

    def _evaluate_by_kernel(
        self, data_term: DataTerm, point: Sequence[np.ndarray]
    ) -> tuple[float, Factors]:
        """The cost and its gradient: the kernel's data term plus each free factor's barriers."""
        cost, data_gradient = data_term(self.space.factors(point), self.nu)
        gradient = []
        for mode, factor in zip(self.space.free, point, strict=True):
            barrier = self.barriers(factor)
            cost += barrier.value
            gradient.append(data_gradient[mode] + barrier.gradient)
        return cost + self._fixed_barriers, gradient

    def _evaluate_by_autograd(
        self, patches: np.ndarray, point: Sequence[np.ndarray]
    ) -> tuple[float, Factors]:
        """The cost and its gradient from `_traced_cost`, or +∞ and NaN beyond a barrier."""
        for factor in point:
            if math.isinf(self.barriers(factor).value):
                return math.inf, [np.full(each.shape, np.nan) for each in point]
        evaluate = autograd.value_and_grad(self._traced_cost)
        cost, gradient = evaluate(list(point), patches)
        return float(cost), list(gradient)

    def _traced_cost(self, point: Sequence[Traced], patches: np.ndarray) -> Traced:
        """The whole cost f, written in autograd.numpy."""
        coefficients = patches
        for factor in self.space.factors(point):
            # Each product moves its mode to the end, so the next mode is again on axis 1.
            converted = factor.astype(self.dtype)
            coefficients = anp.tensordot(coefficients, converted, ([1], [1]))
        data_term = anp.mean(self._sparsity(coefficients) ** 2)

        cost = data_term.astype(float) + self._fixed_barriers
        for factor in point:
            m, n = factor.shape
            if n == 1:
                continue
            if self.kappa:  # κ·h
                log_determinant = anp.linalg.slogdet(factor.T @ factor / m)[1]
                cost = cost - self.kappa * log_determinant / (n * math.log(n))
            if self.mu:  # μ·r
                cosines = anp.triu(factor @ factor.T, 1)
                cost = cost - self.mu * anp.sum(anp.log1p(-(cosines**2)))
        return cost

    def _sparsity(self, coefficients: Traced) -> Traced:
        """g of each patch's coefficients: Σₖ log(1 + ναₖ²), or the sum of the user's penalty."""
        if self.penalty is None:
            terms = anp.log1p(self.nu * coefficients**2)
        else:
            terms = penalty_terms(self.penalty, coefficients)
        if len(terms) != len(coefficients):
            raise ValueError(
                f"penalty turned coefficients of shape {coefficients.shape} into shape "
                f"{terms.shape}; it must keep the first axis, which runs over the patches"
            )
        terms_by_patch = anp.reshape(terms, (len(terms), -1))
        return anp.sum(terms_by_patch, axis=1)


def _capable_backend(wanted: str, penalty: Penalty | None, order: int) -> str:
    """The backend that was asked for, or the next slower one if it cannot compute this cost."""
    if penalty is not None:
        return "autograd"
    if wanted == "numba" and order > MAX_ORDER:
        return "numpy"
    return wanted
