"""Learning a separable operator: the pymanopt problem, and `learn`, which solves it."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymanopt
from numpy.typing import ArrayLike, DTypeLike
from pymanopt.optimizers.optimizer import OptimizerResult

from manifolds import AugmentedLagrangian, FusedProblem, Optimizer
from maol.learning.cost import Objective, Penalty
from maol.learning.factors import Factors, FactorSpace, Fixed, Manifolds
from maol.learning.patches import PatchSampler, as_patches
from maol.learning.run import Training
from maol.operator import SeparableOperator
from maol.validation import as_count, check_choice


@dataclasses.dataclass(frozen=True)
class LearningResult:
    """What `learn` found.

    Attributes:
        operator: The best operator. Its `settings` record how it was made.
        cost: Its learning cost; for a `PatchSampler`, the cost on a sample of 20 000 patches.
        evaluations: The evaluations of cost and gradient in all runs together.
        runs: The optimizer's own result for each start.
    """

    operator: SeparableOperator
    cost: float
    evaluations: int
    runs: tuple[OptimizerResult, ...] = dataclasses.field(repr=False)


def learning_problem(
    patches: ArrayLike,
    rows: int | Sequence[int] | None = None,
    *,
    nu: float = 1000.0,
    kappa: float = 500.0,
    mu: float = 0.5,
    penalty: Penalty | None = None,
    manifolds: Manifolds = None,
    fixed: Fixed = None,
    backend: str = "numba",
    dtype: DTypeLike = np.float64,
) -> pymanopt.Problem:
    """The paper's learning problem, with its gradient and Hessian, for any pymanopt optimizer.

        minimize (1/T) Σⱼ g(Sⱼ ×₁ Ω₁ … ×_N Ω_N)² + κ Σᵢ h(Ωᵢ) + μ Σᵢ r(Ωᵢ)

    Its manifold is a `Product` of `TransposedOblique`, and a point is the list of the factors Ωᵢ.
    The cost is +∞ where a factor loses rank or has parallel rows.

    Args:
        patches: The T patches Sⱼ, in an array of shape (T, *patch_shape). They are taken as they
            are; the default weights suit those of `sample_patches`, which have unit norm.
        rows: The number of rows of each factor, at least the patch's length along that mode.
            The default is one more than that length, and 1 for a length of 1.
        nu: ν in g(A) = Σₖ log(1 + ναₖ²).
        kappa: κ, the weight of the barrier h, which keeps each factor of full rank.
        mu: μ, the weight of the barrier r, which keeps its rows apart.
        penalty: Another g, written in `autograd.numpy`. It gets the coefficients of all patches,
            of shape (T, *rows), and what it returns is summed over all axes but the first.
        manifolds: Other manifolds for some factors, by mode, such as `{0: Stiefel(6, 5)}`.
        fixed: Factors to hold fixed, by mode. A point then lists only the others.
        backend: "numba" for the compiled kernel, "numpy" or "autograd". Orders above 4 use
            "numpy" in place of "numba", and a `penalty` always uses "autograd".
        dtype: The precision of the sum over patches, float64 or float32. Points stay in float64.
    """
    patches = as_patches(patches)
    space = FactorSpace(patches.shape[1:], rows, manifolds, fixed)
    objective = Objective(space, nu, kappa, mu, penalty, backend, dtype)
    return FusedProblem(space.manifold, objective.on(patches), objective.exact_hessian(patches))


def learn(
    patches: ArrayLike | PatchSampler,
    rows: int | Sequence[int] | None = None,
    *,
    nu: float = 1000.0,
    kappa: float = 500.0,
    mu: float = 0.5,
    penalty: Penalty | None = None,
    manifolds: Manifolds = None,
    fixed: Fixed = None,
    backend: str = "numba",
    dtype: DTypeLike | None = None,
    start: str | SeparableOperator | Sequence[ArrayLike] = "dct",
    restarts: int = 0,
    optimizer: Any = None,
    batch_size: int | None = None,
    seed: int | None = 0,
    progress: Callable[[int, int], object] | None = None,
    max_coherence: float | None = None,
) -> LearningResult:
    """Learn a separable analysis operator. `learning_problem` describes the cost's arguments.

    Args:
        patches: An array of shape (T, *patch_shape), or a `PatchSampler` to draw mini-batches from.
        dtype: By default float32; float64 for pymanopt's optimizers and under constraints, whose
            tolerances need it.
        start: "dct", "random", an operator, or a list with a factor for each mode. Under "dct",
            a factor on a manifold of your own starts at a random point.
        restarts: The number of further runs, from random starts. The best of all runs is kept.
        optimizer: One of ours or of pymanopt's. The default is `NonmonotoneConjugateGradient`,
            or `StochasticGradient` for mini-batches.
        batch_size: The patches in a mini-batch. Giving it, a `PatchSampler` or a
            `StochasticGradient` selects mini-batches, of 256 patches by default.
        seed: Seeds the random starts and the mini-batches.
        progress: Called as progress(done, total) after each evaluation.
        max_coherence: A hard limit on |⟨ωᵢ, ωⱼ⟩| for any two rows of a free factor, met to 10⁻⁶.
            `optimizer` is then the inner solver of an `AugmentedLagrangian`, `LBFGS` by default.

    Raises:
        KeyboardInterrupt: On Ctrl-C. From the first evaluation on, its attribute `result` is the
            `LearningResult` so far.
    """
    source = patches if isinstance(patches, PatchSampler) else as_patches(patches)
    patch_shape = source.patch_shape if isinstance(source, PatchSampler) else source.shape[1:]
    if isinstance(start, str):
        check_choice(start, "start", ("dct", "random"))
    else:
        start = start if isinstance(start, SeparableOperator) else SeparableOperator(start)
        rows = start.rows if rows is None and start.order == len(patch_shape) else rows
    restarts = as_count(restarts, "restarts", minimum=0)
    seeds = np.random.SeedSequence(None if seed is None else as_count(seed, "seed", minimum=0))
    rng = np.random.default_rng(seeds)

    space = FactorSpace(patch_shape, rows, manifolds, fixed)
    limits = [] if max_coherence is None else space.coherence_limits(max_coherence)
    if dtype is None:
        is_ours = optimizer is None or isinstance(optimizer, Optimizer)
        is_constrained = limits or isinstance(optimizer, AugmentedLagrangian)
        dtype = np.float32 if is_ours and not is_constrained else np.float64
    objective = Objective(space, nu, kappa, mu, penalty, backend, dtype)
    starts = [_first_point(objective, start, rng)]
    starts += [space.random_point(rng) for _ in range(restarts)]
    training = Training(objective, source, optimizer, batch_size, limits, rng, progress)

    def result() -> LearningResult:
        point, cost = training.best()
        settings = {
            **objective.settings(),
            **training.settings(),
            "start": start if isinstance(start, str) else "given",
            "restarts": restarts,
            **({"max_coherence": float(max_coherence or 0)} if limits else {}),
            "seed": seeds.entropy,
            "cost": cost,
        }
        operator = SeparableOperator(space.factors(point), settings, penalty)
        return LearningResult(operator, cost, training.evaluations, tuple(training.runs))

    try:
        training.run(starts)
    except KeyboardInterrupt as interrupt:
        if training.evaluations:
            vars(interrupt)["result"] = result()
            interrupt.__notes__ = ["The best operator so far is this exception's .result.operator"]
        raise
    return result()


def _first_point(
    objective: Objective, start: str | SeparableOperator, rng: np.random.Generator
) -> Factors:
    space = objective.space
    if isinstance(start, SeparableOperator):
        point = space.point_of(start)
    else:
        point = space.dct_point(rng) if start == "dct" else space.random_point(rng)
    for mode, factor in zip(space.free, point, strict=True):
        if math.isinf(objective.barriers(factor)[0]):
            raise ValueError(
                f"the cost is infinite at the start of factor {mode}: it must have full rank "
                "(or set kappa=0) and no two rows with an inner product of ±1 or more (or set mu=0)"
            )
    return point
