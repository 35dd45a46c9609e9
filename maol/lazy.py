"""Code that serves NumPy and Dask arrays alike, and imports Dask only when it meets one."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol, TypeVar, runtime_checkable

from maol.typing import DaskArray

if TYPE_CHECKING:
    from typing_extensions import TypeIs

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


@runtime_checkable
class Pending(Protocol[T_co]):
    """A value that Dask has yet to compute, such as a `dask.delayed.Delayed`."""

    def __dask_graph__(self) -> object:
        """Every Dask collection has this method."""

    def compute(self) -> T_co:
        """Do the work, and return the value."""


class LazyArray(Protocol):
    """A Dask array, as users' type checkers can tell it whether or not Dask is installed."""

    @property
    def map_overlap(self) -> object:
        """A method that no array in memory has."""


def is_lazy(array: object) -> "TypeIs[DaskArray]":
    """Tell a Dask array, without importing Dask."""
    return hasattr(array, "map_overlap")


def call(function: Callable[..., T], *arguments: object) -> T | Pending[T]:
    """Call a function now; or later, if it has to wait for Dask to compute an argument."""
    if any(map(_waits_for_dask, arguments)):
        import dask

        return dask.delayed(function)(*arguments)
    return function(*arguments)


def computed(value: T | Pending[T]) -> T:
    """Return the value, after computing it if it is pending."""
    if isinstance(value, Pending):
        return value.compute()
    return value


def _waits_for_dask(argument: object) -> bool:
    """Whether the argument is a Dask collection, or a list that holds one."""
    items = argument if isinstance(argument, list) else [argument]
    return any(isinstance(item, Pending) for item in items)
