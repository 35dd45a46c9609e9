"""What the kernels read of a prior's term, since they lie below `maol.prior`."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np


class TermLike(Protocol):
    """The attributes of a `maol.Term`, which says what they mean. Kernels only read them."""

    @property
    def factors(self) -> Sequence[np.ndarray]: ...

    @property
    def filters(self) -> Sequence[np.ndarray]: ...

    @property
    def weights(self) -> np.ndarray: ...

    @property
    def scales(self) -> np.ndarray: ...

    @property
    def group_weights(self) -> np.ndarray: ...

    @property
    def group_scales(self) -> np.ndarray: ...

    @property
    def quadrature(self) -> bool: ...

    @property
    def center(self) -> bool: ...

    @property
    def stride(self) -> int: ...

    @property
    def bands(self) -> int: ...

    @property
    def patch_shape(self) -> tuple[int, ...]: ...
