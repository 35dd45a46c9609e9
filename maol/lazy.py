"""Code that serves NumPy and Dask arrays alike, and imports Dask only when it meets one."""

from typing import Any


def call(function: Any, *arguments: Any) -> Any:
    """Call a function now; or, if an argument is or lists a Dask collection, return a `Delayed`."""
    flat = (item for each in arguments for item in (each if isinstance(each, list) else [each]))
    if any(hasattr(item, "__dask_graph__") for item in flat):
        import dask

        return dask.delayed(function)(*arguments)
    return function(*arguments)


def computed(value: Any) -> Any:
    """Return the value itself, or that of a `Delayed`."""
    return value.compute() if hasattr(value, "compute") else value
