"""Rules for β in the conjugate direction −P·g + β·d, with the preconditioner P."""

import dataclasses
import math
from collections.abc import Callable

from ..vectors import Vector


@dataclasses.dataclass(frozen=True)
class BetaTerms:
    """What a β rule may use. All vectors are tangent at the new point.

    Attributes:
        inner: The metric, (u, v) -> ⟨u, v⟩.
        precondition: v -> P·v.
        gradient: The new gradient g.
        preconditioned: P·g.
        change: y, the new gradient minus the transported old one.
        direction: d, the transported old direction.
        old_square: ⟨g, P·g⟩ at the old point.
        old_slope: ⟨g, d⟩ at the old point.
    """

    inner: Callable[[Vector, Vector], float]
    precondition: Callable[[Vector], Vector]
    gradient: Vector
    preconditioned: Vector
    change: Vector
    direction: Vector
    old_square: float
    old_slope: float


def fletcher_reeves(t: BetaTerms) -> float:
    """⟨g, Pg⟩ / ⟨g, Pg⟩_old."""
    return t.inner(t.gradient, t.preconditioned) / t.old_square


def polak_ribiere(t: BetaTerms) -> float:
    """max(0, ⟨y, Pg⟩ / ⟨g, Pg⟩_old)."""
    return max(0.0, t.inner(t.change, t.preconditioned) / t.old_square)


def hestenes_stiefel(t: BetaTerms) -> float:
    """max(0, ⟨y, Pg⟩ / ⟨y, d⟩)."""
    return max(0.0, t.inner(t.change, t.preconditioned) / t.inner(t.change, t.direction))


def dai_yuan(t: BetaTerms) -> float:
    """⟨g, Pg⟩ / ⟨y, d⟩."""
    return t.inner(t.gradient, t.preconditioned) / t.inner(t.change, t.direction)


def hybrid(t: BetaTerms) -> float:
    """max(0, min(β_HS, β_DY))."""
    return max(0.0, min(hestenes_stiefel(t), dai_yuan(t)))


def liu_storey(t: BetaTerms) -> float:
    """max(0, −⟨y, Pg⟩ / ⟨g, d⟩_old)."""
    return max(0.0, -t.inner(t.change, t.preconditioned) / t.old_slope)


def hager_zhang(t: BetaTerms) -> float:
    """(⟨y, Pg⟩ − 2·⟨y, Py⟩·⟨g, d⟩ / ⟨y, d⟩) / ⟨y, d⟩, at least −1 / (|d|·min(0.01, |g|_old))."""
    curvature = t.inner(t.change, t.direction)
    weight = 2 * t.inner(t.change, t.precondition(t.change)) / curvature
    beta = t.inner(t.change, t.preconditioned) - weight * t.inner(t.gradient, t.direction)
    length = math.sqrt(t.inner(t.direction, t.direction))
    return max(beta / curvature, -1 / (length * min(0.01, math.sqrt(abs(t.old_square)))))


BETA_RULES: dict[str, Callable[[BetaTerms], float]] = {
    "Hybrid": hybrid,
    "FletcherReeves": fletcher_reeves,
    "PolakRibiere": polak_ribiere,
    "HestenesStiefel": hestenes_stiefel,
    "DaiYuan": dai_yuan,
    "HagerZhang": hager_zhang,
    "LiuStorey": liu_storey,
}
