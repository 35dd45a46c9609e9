"""Sampling of k-space along any trajectory, such as spokes or spirals, on finufft."""

import copy
import math
import threading
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from maol.kernels.threads import get_num_threads
from maol.measurements.base import Measurement, with_shape
from maol.mri.sampling import CoilSampling
from maol.validation import as_array, as_sizes

_ACCURACY = {np.dtype(np.complex64): 1e-4, np.dtype(np.complex128): 1e-8}  # of the transform
_DENSITY_ITERATIONS = 12  # the weights then change by under 1%
_EDGE = 0.5 * 1.05  # in cycles per voxel, with room for a measured trajectory's overshoot

_Plan: TypeAlias = Any  # finufft gives no types


class NonCartesianSampling(CoilSampling):
    """(Φx)_j = Σ_n (S x)_n exp(−2πi k_j·n) / √N: k-space at the points k_j of a trajectory.

    The voxels n count from index `size // 2`, so points of the Cartesian grid give the values of
    `FourierSampling`. Single precision stays single. This needs the `mri` extra.

    Args:
        trajectory: The points, of shape `(*samples, axes)` with one to three axes, in cycles per
            voxel from −0.5 to 0.5. K-space has the shape `samples`, or `(coils, *samples)`.
        shape: The shape of the image; by default that of the coil maps.
        real: Whether the image is real. `adjoint` then returns the real part.
        coil_maps: Sensitivities S, as in `FourierSampling`.
        noise_scan: Samples of noise alone, of shape `(coils, samples)`, which give its covariance.
        density: The density compensation, one weight for each point, at any scale; by default it
            is computed. `forward` and `adjoint` do not apply it. `reconstruct` does, to weigh down
            the points that lie closer together than usual, which speeds it up.
    """

    effort = 2

    def __init__(
        self,
        trajectory: ArrayLike,
        shape: Sequence[int] | None = None,
        *,
        real: bool = False,
        coil_maps: ArrayLike | None = None,
        noise_scan: ArrayLike | None = None,
        density: ArrayLike | None = None,
    ) -> None:
        self.trajectory = points = as_array(trajectory, "trajectory", real=True).astype(float)
        if points.ndim < 2 or points.shape[-1] > 3:
            raise ValueError(
                f"trajectory has shape {points.shape}, but needs 1 to 3 coordinates last"
            )
        if abs(points).max() > _EDGE:
            raise ValueError(
                f"trajectory reaches {abs(points).max():.3g}, but must be in cycles per voxel, "
                "from −0.5 to 0.5; divide BART's or SigPy's by the image's shape, and radians by 2π"
            )
        if shape is None and coil_maps is None:
            raise ValueError("a trajectory does not tell the image's shape; pass it as shape=")
        grid = np.asarray(coil_maps).shape[-points.shape[-1] :] if shape is None else shape
        grid = as_sizes(grid, "shape", points.shape[-1])
        super().__init__(grid, points.shape[:-1], real, coil_maps, noise_scan)
        self.density = None if density is None else as_array(density, "density", real=True)
        if self.density is not None:
            with_shape(self.density, self._samples, "density")
            if self.density.min() < 0 or not np.median(self.density) > 0:
                raise ValueError("density must be positive at most points, and nowhere negative")
        self._nufft, self._weights = _Nufft(points, grid), np.ones((), np.float32)

    def _transform(self, image: np.ndarray) -> np.ndarray:
        return self._nufft.forward(image) * self._weights

    def _transform_back(self, samples: np.ndarray) -> np.ndarray:
        return self._nufft.adjoint(samples * self._weights)

    def _distance(self, measured: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.trajectory, axis=-1)

    def density_compensation(self) -> np.ndarray:
        """Return the given weights, or else those of Pipe and Menon (1999); their median is 1.

        They solve w ∗ K = 1 at every point, where the kernel K is about one grid cell wide. Its
        transform is a triangle over the image, so the convolution is a pass through that.
        """
        weights = self.density
        if weights is None:
            sides = (np.arange(size) - size // 2 for size in self.grid)
            triangle = math.prod(np.ix_(*(1 - abs(n) / ((len(n) + 1) // 2) for n in sides)))
            weights = np.ones(self._samples, np.float32)
            for _ in range(_DENSITY_ITERATIONS):
                spread = np.float32(triangle) * self._nufft.adjoint(weights)
                weights /= abs(self._nufft.forward(spread))
        return (weights / np.median(weights)).astype(np.float32)

    def conditioned(
        self, measured: np.ndarray, sigma: float | None
    ) -> tuple[Measurement, np.ndarray, float | None]:
        """Whiten and compress the coils, and weigh both sides by the root of the density weights.

        No weight exceeds 1, so no sample's noise rises above σ.
        """
        phi, measured, sigma = self._with_white_coils(measured, sigma)
        phi, weights = copy.copy(phi), np.sqrt(np.minimum(self.density_compensation(), 1))
        phi._weights = weights
        return phi, measured * weights, sigma


class _Nufft:
    """finufft's transform and its adjoint, with a plan for each precision and thread."""

    def __init__(self, points: np.ndarray, shape: tuple[int, ...]) -> None:
        self._points, self._shape, self._plans = points, shape, threading.local()

    def __reduce__(self) -> tuple:
        return _Nufft, (self._points, self._shape)  # plans cannot be pickled

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self._run(2, image).reshape(self._points.shape[:-1])

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        return self._run(1, samples.ravel())

    def _run(self, kind: int, values: np.ndarray) -> np.ndarray:
        dtype, plans = np.result_type(values, np.complex64), vars(self._plans)
        if (key := f"{kind} {dtype}") not in plans:
            plans[key] = self._plan(kind, dtype)
        result = plans[key].execute(np.ascontiguousarray(values, dtype))
        result *= 1 / math.sqrt(math.prod(self._shape))
        return result

    def _plan(self, kind: int, dtype: np.dtype) -> _Plan:
        try:
            import finufft
        except ImportError as error:
            mend = "install maol's 'mri' extra"
            raise ImportError(f"non-Cartesian sampling needs finufft; {mend}") from error
        plan = finufft.Plan(
            kind,
            self._shape,
            eps=_ACCURACY[dtype],
            isign=1 if kind == 1 else -1,
            dtype=dtype,
            nthreads=get_num_threads() if len(self._shape) > 2 else 1,
            upsampfac=1.25 if dtype == np.complex64 else 2.0,
        )
        radians = 2 * np.pi * self._points.reshape(-1, len(self._shape)).T
        plan.setpts(*np.ascontiguousarray(radians, np.finfo(dtype).dtype))
        return plan
