"""Seeded random points, and the check of a point that a user gives."""

import contextlib
import threading
from collections.abc import Iterator

import numpy as np
from pymanopt.manifolds import ComplexEuclidean, Product
from pymanopt.manifolds.manifold import Manifold

from .geometry import Geometry, geometry_of, is_flat
from .vectors import Point, rebuild

_GLOBAL_GENERATOR = threading.RLock()


@contextlib.contextmanager
def seeded(seed: int | None) -> Iterator[None]:
    """Seed NumPy's global generator, from which manifolds draw, and restore it afterwards."""
    if seed is None:
        yield
        return
    with _GLOBAL_GENERATOR:
        before = np.random.get_state()
        np.random.seed(np.random.SeedSequence(seed).generate_state(4))
        try:
            yield
        finally:
            np.random.set_state(before)


def as_point(manifold: Manifold, point: Point, name: str) -> Point:
    """Return `point` in floating point, or raise an error if it is not on the manifold."""
    if isinstance(manifold, Product):
        _require_sequence(point, len(manifold.manifolds), name)
        return [
            as_point(part, point[k], f"{name}[{k}]") for k, part in enumerate(manifold.manifolds)
        ]
    if is_flat(manifold):
        dtype = complex if isinstance(manifold, ComplexEuclidean) else float
        shape = np.shape(manifold.zero_vector(point))
        return _as_array(point, np.broadcast_to(dtype(0), shape), name)
    with seeded(271828):
        example = manifold.random_point()
    if isinstance(example, list | tuple):
        _require_sequence(point, len(example), name)
        arrays = [_as_array(point[k], part, f"{name}[{k}]") for k, part in enumerate(example)]
        point = rebuild(type(example), arrays)
    else:
        point = _as_array(point, np.asarray(example), name)
    if not _lies_on(manifold, point, example):
        raise ValueError(
            f"{name} is not on the manifold ({manifold}); normalize it, or start from "
            "manifold.random_point()"
        )
    return point


def _require_sequence(point: Point, length: int, name: str) -> None:
    if not hasattr(point, "__len__") or len(point) != length:
        raise ValueError(f"{name} must be a list of {length} arrays, one for each component")


def _as_array(value: Point, example: np.ndarray, name: str) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be an array of numbers, not of {array.dtype}")
    if array.shape != example.shape:
        raise ValueError(f"{name} has shape {array.shape}; the manifold needs {example.shape}")
    if np.iscomplexobj(array) and not np.iscomplexobj(example):
        raise ValueError(f"{name} is complex, but the manifold is real; use a complex manifold")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinite values; replace them with finite ones")
    least = np.float32 if array.dtype.kind in "fc" else np.float64
    dtype = np.result_type(array.dtype, least, np.complex64 if np.iscomplexobj(example) else least)
    return np.asarray(array, dtype=dtype, order="C")


def _lies_on(manifold: Manifold, point: Point, example: Point) -> bool:
    """Without an adapter's exact test, a point must also be a finite distance from another."""
    geometry = geometry_of(manifold)
    try:
        with np.errstate(all="ignore"):
            if type(geometry) is Geometry and isinstance(point, np.ndarray):
                with contextlib.suppress(NotImplementedError):
                    if not np.isfinite(manifold.dist(point, example)):
                        return False
            return geometry.contains(point)
    except np.linalg.LinAlgError:
        return False
