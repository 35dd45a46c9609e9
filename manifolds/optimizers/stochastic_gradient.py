"""Riemannian stochastic gradient descent, with momentum and adaptive scaling."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arguments import require_number
from ..geometry import ProductGeometry
from ..vectors import Point, ProductVector, Vector
from .optimizer import Optimizer
from .state import Evaluation, State
from .status import Status

StepSize = float | Sequence[float]

_EPSILON = 1e-12  # keeps Adam from dividing by zero
_HALVINGS = 60  # of a step that the manifold cannot take


class StochasticGradient(Optimizer):
    """Steps along −α·m, where m is a moving average of the transported gradients.

    It makes one evaluation a step: on a fresh mini-batch of a `StochasticProblem`, or of the whole
    cost of any other problem. With `adaptive`, the step is −α·m / √v, where v is a moving average
    of squared gradients (Riemannian Adam, Bécigneul and Ganea 2019). There is one v for each entry
    of a Euclidean space, each row of a `TransposedOblique`, and each other manifold, so each of
    these moves by about α a step. Both averages are corrected for their start at zero.

    Args:
        step_size: α, as a number, a list with one number for each component of a `Product`, or a
            function of the iteration (counted from 0) that returns either.
        momentum: The weight of the past in m. 0 gives plain gradient steps.
        adaptive: Whether to divide by √v.
        variance_decay: The weight of the past in v.
        relative_gradient_norm: As for `Optimizer`, but off by default: one batch proves little.
        **settings: Those of `Optimizer`. Its `seed` determines the mini-batches.
    """

    def __init__(
        self,
        step_size: StepSize | Callable[[int], StepSize] = 0.01,
        *,
        momentum: float = 0.9,
        adaptive: bool = False,
        variance_decay: float = 0.999,
        relative_gradient_norm: float = 0.0,
        **settings: Any,
    ) -> None:
        super().__init__(relative_gradient_norm=relative_gradient_norm, **settings)
        self._step_size = step_size if callable(step_size) else _checked(step_size)
        self._momentum = require_number("momentum", momentum, 0, 1, "[)")
        self._adaptive = adaptive
        self._variance_decay = require_number("variance_decay", variance_decay, 0, 1, "[)")

    def advance(self, state: State) -> tuple[float, Evaluation] | Status:
        """Update the averages, step, and evaluate the next batch."""
        geometry, point, count = state.geometry, state.point, state.iteration + 1
        gradient = state.precondition(point, state.gradient)
        mean = self._mean(state, gradient)
        is_product = isinstance(geometry, ProductGeometry)
        parts = geometry.parts if isinstance(geometry, ProductGeometry) else [geometry]
        points, gradients, means = (v if is_product else [v] for v in (point, gradient, mean))

        scales: list[Any] = [-size for size in self._step_sizes(state.iteration, len(parts))]
        variances = list(state.memory.get("variances", [None] * len(parts)))
        if self._adaptive:
            for k, part in enumerate(parts):
                squares = part.squares(points[k], gradients[k])
                variances[k] = _average(variances[k], squares, self._variance_decay, count)
                scales[k] = scales[k] / (variances[k] ** 0.5 + _EPSILON)
        steps = [scale * part for scale, part in zip(scales, means, strict=True)]
        step = ProductVector(steps) if is_product else steps[0]

        length = geometry.norm(point, step)
        if not math.isfinite(length):
            return Status.NOT_FINITE
        for _ in range(_HALVINGS):
            if (end := geometry.try_move(point, step)) is not None:
                break
            step, length = step / 2, length / 2
        else:
            return Status.NOT_FINITE
        evaluation, carried = self._arrive(state, end, mean)
        if not math.isfinite(evaluation.cost):
            return Status.NOT_FINITE
        state.memory.update(mean=geometry.transport(point, end, carried), variances=variances)
        return length, evaluation

    def _mean(self, state: State, gradient: Vector) -> Vector:
        """The estimate m of the gradient, from the latest one and what the last step carried."""
        return _average(state.memory.get("mean"), gradient, self._momentum, state.iteration + 1)

    def _arrive(self, state: State, end: Point, mean: Vector) -> tuple[Evaluation, Vector]:
        """The evaluation at the step's end, and the vector to carry there."""
        return state.evaluate(end), mean

    def _logged_parameters(self) -> dict[str, Any]:
        names = ("step_size", "momentum", "adaptive", "variance_decay")
        return super()._logged_parameters() | {name: getattr(self, f"_{name}") for name in names}

    def _step_sizes(self, iteration: int, components: int) -> list[float]:
        schedule = self._step_size
        sizes = _checked(schedule(iteration)) if callable(schedule) else schedule
        if isinstance(sizes, float):
            return [sizes] * components
        if len(sizes) != components:
            raise ValueError(
                f"step_size has {len(sizes)} entries, but the manifold has {components} "
                "component(s); give one number, or one for each component"
            )
        return sizes


class VarianceReducedGradient(StochasticGradient):
    """Stochastic recursive momentum (STORM, Cutkosky and Orabona 2019), with transports.

    Each step evaluates one batch ξ at its start x and at its end x′. The estimate of the gradient
    becomes m′ = g(x′, ξ) + β·T(m − g(x, ξ)), for the transport T. Unlike a moving average it does
    not lag behind the point, so β can be close to 1, and the noise falls although the step size
    does not. It needs no pass over all the data.

    Args:
        step_size: As for `StochasticGradient`.
        momentum: The most that β may be. It rises towards this as 1 − k^(−2/3) at step k.
        **settings: Those of `StochasticGradient`.
    """

    def __init__(
        self,
        step_size: StepSize | Callable[[int], StepSize] = 0.01,
        *,
        momentum: float = 0.999,
        **settings: Any,
    ) -> None:
        super().__init__(step_size, momentum=momentum, **settings)

    def _mean(self, state: State, gradient: Vector) -> Vector:
        if "mean" not in state.memory:
            return gradient
        beta = min(self._momentum, 1 - (state.iteration + 1) ** (-2 / 3))
        return gradient + beta * state.memory["mean"]

    def _arrive(self, state: State, end: Point, mean: Vector) -> tuple[Evaluation, Vector]:
        before, after = state.evaluate_batch([state.point, end])
        if not math.isfinite(before.cost):
            return before, mean
        return after, mean - state.precondition(state.point, before.gradient)


def _checked(size: Any) -> float | list[float]:
    if np.ndim(size) == 0:
        return require_number("step_size", size, ends="[)")
    return [require_number("step_size", entry, ends="[)") for entry in size]


def _average(old: Vector, new: Vector, decay: float, count: int) -> Vector:
    """The mean of `count` values with the weights 1, decay, decay², …, from the newest back."""
    if old is None:
        return new
    return old + (1 - decay) / (1 - decay**count) * (new - old)
