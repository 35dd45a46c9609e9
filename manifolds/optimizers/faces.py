"""Leave a face of a simplex, or of another polytope, on which the minimum does not lie.

Under the Fisher metric a tiny entry has a tiny gradient, so it grows back only slowly, while the
cost stands still. A step of Frank and Wolfe's method, x -> (1 − t)·x + t·v for the vertex v at
which the cost's linear model is least, brings it back at once.
"""

from . import stopping
from .line import COST_ROUNDING
from .state import Evaluation, State

# A run is stuck once the hidden decrease is this many gradient norms. Before that, the step would
# not be worth the restart that follows it. Chosen by hand.
_STUCK_DECREASE_RATIO = 100
# The shares t that are tried. Chosen by hand; even the first keeps half of every entry.
_VERTEX_SHARES = (0.5, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
# The share of the model's decrease that the cost must show. Chosen by hand.
_FRANK_WOLFE_DECREASE = 0.1


def leave_wrong_face(state: State) -> tuple[float, Evaluation] | None:
    """The length and the end of a step towards a vertex, or None if no such step helps."""
    if not stopping.is_at_wrong_face(state, _STUCK_DECREASE_RATIO):
        return None
    geometry = state.geometry
    decrease = geometry.hidden_decrease(state.point, state.gradient)
    for share in _VERTEX_SHARES:
        if share * decrease < COST_ROUNDING * abs(state.cost):
            break
        step = geometry.step_to_vertex(state.point, state.gradient, share)
        end = geometry.try_move(state.point, step)
        if end is None:
            continue
        evaluation = state.evaluate(end)
        if evaluation.cost < state.cost - _FRANK_WOLFE_DECREASE * share * decrease:
            return geometry.norm(state.point, step), evaluation
    return None
