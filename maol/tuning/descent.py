"""Riemannian Adam on a prior's parameters, over a stream of examples."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from pymanopt.manifolds import Product

from manifolds import State, StochasticGradient, StochasticProblem, TransposedOblique
from maol.kernels import parallel_map
from maol.prior import Prior
from maol.prior.term import Term
from maol.progress import Progress
from maol.tuning.loss import Example, denoising_loss
from maol.tuning.parameters import TermParameters

BATCH = 2  # examples in each step


class Descent(NamedTuple):
    """The settings of one run, as `tune` describes them."""

    iterations: int
    step_size: float
    isotropic: bool = False
    seed: int = 0
    progress: Progress | None = None

    def run(
        self, start: Prior, draw: Callable[[np.random.Generator], Example], **notes: Any
    ) -> Prior:
        """Return the tuned prior, with `notes` among its settings.

        Raises:
            KeyboardInterrupt: On Ctrl-C, with the prior so far in its attribute `result`.
        """
        parameters = [TermParameters(term, self.isotropic) for term in start.terms]
        manifold = Product([part for each in parameters for part in each.manifolds])

        def terms_at(point: Sequence[np.ndarray]) -> list[Term]:
            parts = iter(point)
            return [each.term(list(islice(parts, len(each.point)))) for each in parameters]

        def cost_and_gradient(point: list, rng: np.random.Generator) -> tuple[float, list]:
            terms, batch = terms_at(point), [draw(rng) for _ in range(BATCH)]
            costs, slopes = zip(*parallel_map(partial(denoising_loss, terms), batch), strict=True)
            gradients = [chain(*map(TermParameters.gradient, parameters, terms, s)) for s in slopes]
            return float(np.mean(costs)), [np.mean(g, axis=0) for g in zip(*gradients, strict=True)]

        def tuned(result: Any) -> Prior:
            settings = {"step_size": self.step_size, "isotropic": self.isotropic, "seed": self.seed}
            made = {"iterations": result.iterations, "start": start.settings}
            return Prior(terms_at(result.point), notes | settings | made)

        optimizer = self._optimizer(manifold)
        point = [part for each in parameters for part in each.point]
        try:
            return tuned(optimizer.run(StochasticProblem(manifold, cost_and_gradient), point))
        except KeyboardInterrupt as interrupt:
            so_far = optimizer.interrupted
            interrupt.result = tuned(so_far) if so_far else start  # type: ignore[attr-defined]
            raise

    def _optimizer(self, manifold: Product) -> StochasticGradient:
        shares = [0.25 if isinstance(part, TransposedOblique) else 1 for part in manifold.manifolds]

        def schedule(iteration: int) -> list[float]:
            ramp = min(1, (iteration + 1) / 10, 1.5 * (1 - iteration / self.iterations))
            return [self.step_size * ramp * share for share in shares]

        def report_progress(state: State) -> None:
            """The optimizer stops if its callback returns true, so this one returns nothing."""
            if self.progress is not None:
                self.progress(state.iteration, self.iterations)

        return StochasticGradient(
            schedule,
            momentum=0.85,
            adaptive=True,
            variance_decay=0.97,
            max_iterations=self.iterations,
            seed=self.seed,
            callback=report_progress,
        )
