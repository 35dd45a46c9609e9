"""The state file: an .npz archive of arrays, and a JSON header that says how they nest."""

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

FORMAT = "manifolds.State"
VERSION = 1
FIELDS = (
    *("optimizer", "seed", "iteration", "point", "cost", "gradient", "gradient_norm", "step_size"),
    *("best_point", "best_cost", "cost_evaluations", "gradient_evaluations", "time", "history"),
    *("memory", "search_memory"),
)


def write(path: str | os.PathLike[str], fields: Mapping[str, Any]) -> None:
    """Write `fields`, replacing any file at `path` only once the new one is complete."""
    arrays: dict[str, Any] = {}
    header = {"format": FORMAT, "version": VERSION, "state": _encode(dict(fields), arrays)}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    target = Path(path).resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist; create it first")
    try:
        with temporary.open("xb") as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], manifold: Manifold) -> dict[str, Any]:
    """Read the fields of a state whose points lie on `manifold`."""
    kinds = _containers(manifold)
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
                header = json.loads(arrays["header"].tobytes())
                if header["format"] != FORMAT:
                    raise KeyError(FORMAT)
                if header["version"] <= VERSION:
                    fields = _decode(header["state"], arrays, kinds)
                    return {name: fields[name] for name in FIELDS}
        except (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"{path} is damaged, or is not an optimizer state for this manifold; "
                "pass a file written by State.save"
            ) from error
    raise ValueError(
        f"{path} has format version {header['version']}, and this release reads up to "
        f"{VERSION}; upgrade the package"
    )


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return {"array" if isinstance(value, np.ndarray) else "scalar": name}
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return {"sequence": [_encode(item, arrays) for item in value], "kind": type(value).__name__}
    raise TypeError(
        f"cannot save a {type(value).__name__}; keep only numbers, strings, arrays, tangent "
        "vectors, lists and dicts with string keys in the state's memory"
    )


def _decode(node: Any, arrays: Mapping[str, np.ndarray], kinds: dict[str, type]) -> Any:
    match node:
        case {"array": name}:
            return arrays[name]
        case {"scalar": name}:
            return arrays[name][()]
        case {"dict": items}:
            return {key: _decode(item, arrays, kinds) for key, item in items.items()}
        case {"sequence": items, "kind": kind}:
            return rebuild(kinds.get(kind, tuple), [_decode(item, arrays, kinds) for item in items])
    return node


def _containers(manifold: Manifold) -> dict[str, type]:
    """The classes that hold this manifold's points and vectors. A file can name no others."""
    kinds: dict[str, type] = {"list": list, "ProductVector": ProductVector}
    if isinstance(manifold, Product):
        for part in manifold.manifolds:
            kinds |= _containers(part)
    elif not is_flat(manifold):
        with seeded(0):
            point = manifold.random_point()
        for value in (point, manifold.zero_vector(point)):
            if isinstance(value, list | tuple):
                kinds[type(value).__name__] = type(value)
    return kinds
