"""The paper's learning cost, with its derivatives on each backend."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np
from numpy.typing import DTypeLike

from maol.kernels.patches_reference import NumpyPatchKernel
from maol.learning.factors import Factors, FactorSpace
from maol.learning.penalties import coherence_barrier, rank_barrier
from maol.tensor import unfold
from maol.validation import as_number, as_precision, check_choice

Penalty = Callable[[Any], Any]
CostAndGradient = Callable[[Sequence[np.ndarray]], tuple[float, Factors]]


class Objective:
    """(1/T) Σⱼ g(Sⱼ ×₁ Ω₁ … ×_N Ω_N)² + κ Σᵢ h(Ωᵢ) + μ Σᵢ r(Ωᵢ), for any patches Sⱼ.

    `learning_problem` describes the arguments.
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
        if penalty is not None and not callable(penalty):
            raise TypeError(f"penalty must be a function of the coefficients, got {penalty!r}")
        self.space, self.penalty, self.dtype = space, penalty, as_precision(dtype)
        self.nu = as_number(nu, "nu", positive=True)
        self.kappa, self.mu = as_number(kappa, "kappa"), as_number(mu, "mu")
        self.backend = backend if penalty is None else "autograd"
        self._kernel: Any = NumpyPatchKernel
        if self.backend == "numba":
            from maol.kernels import MAX_ORDER, PatchKernel

            if len(space.rows) <= MAX_ORDER:
                self._kernel = PatchKernel
            else:
                self.backend = "numpy"
        # The barriers of a fixed factor are constants, which count unless they are infinite.
        constants = [self.barriers(factor)[0] for factor in space.fixed.values()]
        self._constant = sum(filter(math.isfinite, constants))

    def on(self, patches: np.ndarray) -> CostAndGradient:
        """The function point -> (cost, Euclidean gradient) on these patches."""
        if self.backend == "autograd":
            return functools.partial(self._by_autograd, np.asarray(patches, self.dtype))
        return functools.partial(self._by_hand, self._kernel(patches, self.space.rows, self.dtype))

    def exact_hessian(self, patches: np.ndarray) -> Callable[[Factors, Factors], Factors] | None:
        """(point, vector) -> Euclidean Hessian times vector, by autograd.

        None leaves it to differences of the compiled gradient, which in float64 are far faster
        and good to about six digits.
        """
        if self.backend == "numba" and self.dtype == np.float64:
            return None

        def hessian(point: Factors, vector: Factors) -> Factors:
            data = np.asarray(patches, self.dtype)
            return list(autograd.make_hvp(self._traced)(list(point), data)[0](list(vector)))

        return hessian

    def preconditioner(self, patches: np.ndarray) -> Callable[[Factors, Factors], Factors]:
        """Multiply a factor's tangent vectors by (I + νΣ)⁻¹, for Σ the mean of S₍ᵢ₎S₍ᵢ₎ᵀ.

        The cost is stiff where the patches have their energy, above all along the constant row.
        The product is converted like a gradient, which keeps the map symmetric in any metric.
        """
        some = np.asarray(patches[:: 1 + len(patches) // 1000], float)
        inverses = []
        for mode in self.space.free:
            fibres = unfold(some, mode + 1)
            energies, axes = np.linalg.eigh(fibres @ fibres.T / len(some))
            inverses.append(axes / (1 + self.nu * np.abs(energies)) @ axes.T)

        def precondition(point: Factors, vector: Factors) -> Factors:
            parts = zip(self.space.free.values(), point, vector, inverses, strict=True)
            scaled = [manifold.embedding(x, v) @ inverse for manifold, x, v, inverse in parts]
            return self.space.manifold.euclidean_to_riemannian_gradient(point, scaled)

        return precondition

    def barriers(self, factor: np.ndarray) -> tuple[float, np.ndarray]:
        """κ·h + μ·r for one factor, and its gradient. A weight of 0 lifts its barrier."""
        cost, gradient = 0.0, np.zeros(factor.shape)
        for weight, barrier in ((self.kappa, rank_barrier), (self.mu, coherence_barrier)):
            if weight:
                value, slope = barrier(np.asarray(factor, float))
                cost += weight * value
                gradient += weight * slope
        return cost, gradient

    def settings(self) -> dict[str, Any]:
        """What an operator should record of the cost that it minimizes."""
        name = getattr(self.penalty, "__name__", type(self.penalty).__name__)
        return {
            "nu": self.nu,
            "kappa": self.kappa,
            "mu": self.mu,
            "penalty": None if self.penalty is None else name,
            "manifolds": [
                type(self.space.free[mode]).__name__ if mode in self.space.free else "fixed"
                for mode in range(len(self.space.rows))
            ],
            "backend": self.backend,
            "dtype": self.dtype.name,
        }

    def _by_hand(self, kernel: Any, point: Sequence[np.ndarray]) -> tuple[float, Factors]:
        cost, slopes = kernel(self.space.factors(point), self.nu)
        gradient = []
        for mode, factor in zip(self.space.free, point, strict=True):
            value, slope = self.barriers(factor)
            cost += value
            gradient.append(slopes[mode] + slope)
        return cost + self._constant, gradient

    def _by_autograd(
        self, patches: np.ndarray, point: Sequence[np.ndarray]
    ) -> tuple[float, Factors]:
        if any(math.isinf(self.barriers(factor)[0]) for factor in point):
            return math.inf, [np.full(factor.shape, np.nan) for factor in point]
        cost, gradient = autograd.value_and_grad(self._traced)(list(point), patches)
        return float(cost), list(gradient)

    def _traced(self, point: Sequence[Any], patches: np.ndarray) -> Any:
        """The whole cost in autograd.numpy."""
        coefficients = patches
        for factor in self.space.factors(point):  # each product moves its mode to the end
            coefficients = anp.tensordot(coefficients, factor.astype(self.dtype), ([1], [1]))
        cost = anp.mean(self._g(coefficients) ** 2).astype(float) + self._constant
        for factor in point:
            m, n = factor.shape
            if n > 1 and self.kappa:
                log_det = anp.linalg.slogdet(factor.T @ factor / m)[1]
                cost = cost - self.kappa * log_det / (n * math.log(n))
            if n > 1 and self.mu:
                cost = cost - self.mu * anp.sum(anp.log1p(-(anp.triu(factor @ factor.T, 1) ** 2)))
        return cost

    def _g(self, coefficients: Any) -> Any:
        """The sparsity of each patch."""
        if self.penalty is None:
            terms = anp.log1p(self.nu * coefficients**2)
        else:
            terms = self.penalty(coefficients)
            if anp.ndim(terms) == 0:  # it sums over all it is given, so give it one patch at a time
                terms = anp.stack([self.penalty(each) for each in coefficients])
            if len(terms) != len(coefficients):
                raise ValueError(
                    f"penalty turned coefficients of shape {coefficients.shape} into shape "
                    f"{terms.shape}; it must keep the first axis, which runs over the patches"
                )
        return anp.sum(anp.reshape(terms, (len(terms), -1)), axis=1)
