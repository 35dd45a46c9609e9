"""Riemannian stochastic gradient descent, with momentum and adaptive scaling."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arguments import require_number
from ..geometry import ProductGeometry
from ..vectors import ProductVector, Vector
from .optimizer import Optimizer
from .state import Evaluation, State
from .status import Status

StepSize = float | Sequence[float]

_EPSILON = 1e-12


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
        mean = _average(state.memory.get("mean"), gradient, self._momentum, count)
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
        evaluation = state.evaluate(geometry.move(point, step))
        if not math.isfinite(evaluation.cost):
            return Status.NOT_FINITE
        mean = geometry.transport(point, evaluation.point, mean)
        state.memory.update(mean=mean, variances=variances)
        return length, evaluation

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


def _checked(size: Any) -> float | list[float]:
    if np.ndim(size) == 0:
        return require_number("step_size", size, ends="[)")
    return [require_number("step_size", entry, ends="[)") for entry in size]


def _average(old: Vector, new: Vector, decay: float, count: int) -> Vector:
    """The mean of `count` values with the weights 1, decay, decay², …, from the newest back."""
    if old is None:
        return new
    return old + (1 - decay) / (1 - decay**count) * (new - old)
