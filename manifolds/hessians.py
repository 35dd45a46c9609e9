"""Hessian products by central differences of the gradient."""

import math
from collections.abc import Callable

import numpy as np

from .geometry import Geometry
from .vectors import Point, Vector, dot, leaves, rounding_unit

_RETRIES = 8
_RESCALING = 100.0  # of a step that proved too long or too short


def difference_hessian(
    geometry: Geometry, gradient: Callable[[Point], Vector | None], point: Point, vector: Vector
) -> Vector:
    """(T·g(x + h·v) − T·g(x − h·v)) / 2h, where T is the transport back to x.

    The step h is the cube root of the rounding unit, times the size of the entries that v moves.
    It is shortened if it leaves the domain, where `gradient` returns None, and lengthened if the
    difference is lost in rounding, as at a point that is nearly zero.
    """
    vector = geometry.copy(point, vector)
    length = geometry.norm(point, vector)
    if length == 0:
        return vector
    rounding = rounding_unit(point)
    step = rounding ** (1 / 3) * _scale(geometry, point, vector) / length
    product, may_grow = None, True
    for _ in range(_RETRIES):
        ends = [geometry.try_move(point, vector, t) for t in (step, -step)]
        found = [None if end is None else gradient(end) for end in ends]
        if found[0] is None or found[1] is None:
            if product is not None:
                break
            step, may_grow = step / _RESCALING, False
            continue
        ahead, behind = (geometry.transport(y, point, g) for y, g in zip(ends, found, strict=True))
        change = ahead - behind
        product = change / (2 * step)
        is_lost = geometry.norm(point, change) < math.sqrt(rounding) * geometry.norm(point, ahead)
        if not (is_lost and may_grow and step * length < rounding ** (1 / 3) / _RESCALING):
            break
        step *= _RESCALING
    if product is None:
        raise ValueError("the Hessian is undefined here: the cost is not finite around the point")
    return product


def _scale(geometry: Geometry, point: Point, vector: Vector) -> float:
    """The point's size, or less if the vector moves only some of its entries."""
    size = geometry.size(point)
    if isinstance(point, np.ndarray) and np.shape(vector) == point.shape:
        moved = dot(np.abs(point), np.abs(vector)) / math.sqrt(dot(vector, vector))
        size = min(size, max(moved, size / math.sqrt(point.size)))
    return size if size > np.finfo(leaves(point)[0].dtype).tiny ** 0.25 else 1.0
