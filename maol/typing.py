"""Names for the types that many modules share.

NumPy's types cannot state a shape, and the code serves several precisions alike. So an image is a
plain `np.ndarray`, and only masks have an array type of their own.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import dask.array
    import pymanopt
    from pymanopt.optimizers.optimizer import OptimizerResult

BoolArray: TypeAlias = NDArray[np.bool_]
Shape: TypeAlias = tuple[int, ...]
Box: TypeAlias = tuple[slice, ...]  # one slice for each axis
Index: TypeAlias = tuple[int | slice, ...]  # picks a volume of a series, or a box in it

DaskArray: TypeAlias = "dask.array.Array"
AnyArray: TypeAlias = "np.ndarray | dask.array.Array"  # in memory, or yet to be computed
Region: TypeAlias = "AnyArray | None"  # true where to work; None for everywhere

# The libraries behind these give no types.
Point: TypeAlias = Any  # of a pymanopt manifold: an array, or a list of them
Traced: TypeAlias = Any  # an array, or autograd's stand-in for it while it differentiates
Json: TypeAlias = Any  # what the json module reads and writes

Penalty: TypeAlias = Callable[[Traced], Traced]  # a user's function, written in autograd.numpy


class Solver(Protocol):
    """An optimizer of `manifolds` or of pymanopt."""

    def run(self, problem: "pymanopt.Problem", *, initial_point: Point = None) -> "OptimizerResult":
        """Minimise a `pymanopt.Problem`."""
