"""The state file: an .npz archive of arrays, and a JSON header that says how they nest.

The header is {"format": ..., "version": ..., "state": node}. A node is None, a number, a string, or

    {"array": name}                          the archive's array of that name
    {"scalar": name}                         the same, for a NumPy scalar
    {"dict": {key: node}}                    a dict with string keys
    {"sequence": [node], "kind": class}      a list, a tuple, or a manifold's own container

Nothing is pickled, so reading a file runs no code from it.
"""

import json
import os
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pymanopt.manifolds import Product
from pymanopt.manifolds.manifold import Manifold

from ..geometry import is_flat
from ..points import seeded
from ..vectors import ProductVector, rebuild

# A value read from a file, to which `json` gives no type.
Loaded = Any

FORMAT = "manifolds.State"
VERSION = 1

# The attributes of a `State` that a file holds.
FIELDS = (
    "optimizer",
    "seed",
    "iteration",
    "point",
    "cost",
    "gradient",
    "gradient_norm",
    "step_size",
    "best_point",
    "best_cost",
    "cost_evaluations",
    "gradient_evaluations",
    "time",
    "history",
    "memory",
    "search_memory",
    "hessian_products",
)

# The fields that the earliest files lack, with the values that they had.
_LATER_FIELDS = {"hessian_products": 0}

# What reading raises if a file is cut short, or holds something else.
_SIGNS_OF_DAMAGE = (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError)


def write(path: str | os.PathLike[str], fields: Mapping[str, object]) -> None:
    """Write `fields`, replacing any file at `path` only once the new one is complete."""
    arrays: dict[str, np.ndarray | np.generic] = {}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "state": _encode(dict(fields), arrays),
    }
    header_bytes = json.dumps(header).encode()
    arrays["header"] = np.frombuffer(header_bytes, np.uint8)

    target = Path(path).resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist; create it first")
    try:
        with temporary.open("xb") as file:
            np.savez(file, allow_pickle=False, **arrays)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], manifold: Manifold) -> dict[str, Loaded]:
    """Read the fields of a state whose points lie on `manifold`."""
    containers = _containers(manifold)
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
                header = json.loads(arrays["header"].tobytes())
                if header["format"] != FORMAT:
                    raise KeyError(FORMAT)
                if header["version"] <= VERSION:
                    fields = _LATER_FIELDS | _decode(header["state"], arrays, containers)
                    return {name: fields[name] for name in FIELDS}
        except _SIGNS_OF_DAMAGE as error:
            raise ValueError(
                f"{path} is damaged, or is not an optimizer state for this manifold; "
                "pass a file written by State.save"
            ) from error
    raise ValueError(
        f"{path} has format version {header['version']}, and this release reads up to "
        f"{VERSION}; upgrade the package"
    )


def _encode(value: object, arrays: dict[str, np.ndarray | np.generic]) -> object:
    """The header's node for `value`. The arrays in it are added to `arrays`."""
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        name = f"array_{len(arrays)}"
        arrays[name] = value
        if isinstance(value, np.ndarray):
            return {"array": name}
        return {"scalar": name}
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        entries = {key: _encode(item, arrays) for key, item in value.items()}
        return {"dict": entries}
    if isinstance(value, list | tuple):
        items = [_encode(item, arrays) for item in value]
        return {"sequence": items, "kind": type(value).__name__}
    raise TypeError(
        f"cannot save a {type(value).__name__}; keep only numbers, strings, arrays, tangent "
        "vectors, lists and dicts with string keys in the state's memory"
    )


def _decode(
    node: Loaded,
    arrays: Mapping[str, np.ndarray],
    containers: dict[str, type],
) -> Loaded:
    """The value that a node stands for. A sequence of an unknown class becomes a tuple."""
    match node:
        case {"array": name}:
            return arrays[name]
        case {"scalar": name}:
            return arrays[name][()]
        case {"dict": entries}:
            return {key: _decode(item, arrays, containers) for key, item in entries.items()}
        case {"sequence": items, "kind": kind}:
            container = containers.get(kind, tuple)
            parts = [_decode(item, arrays, containers) for item in items]
            return rebuild(container, parts)
    return node


def _containers(manifold: Manifold) -> dict[str, type]:
    """The classes that hold this manifold's points and vectors. A file can name no others."""
    containers: dict[str, type] = {"list": list, "ProductVector": ProductVector}
    if isinstance(manifold, Product):
        for component in manifold.manifolds:
            containers |= _containers(component)
    elif not is_flat(manifold):  # Euclidean space has plain arrays, which may be large
        with seeded(0):  # any point will do; this leaves the global generator as it was
            point = manifold.random_point()
        for example in (point, manifold.zero_vector(point)):
            if isinstance(example, list | tuple):
                containers[type(example).__name__] = type(example)
    return containers
