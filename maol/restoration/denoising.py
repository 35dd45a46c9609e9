"""Denoising arrays of any size and layout, by `reconstruct` on one tile at a time."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..layout import as_image, as_region, filtered_axes, is_lazy, series_shape
from ..measurements.fourier import Identity, VoxelMask
from ..noise import rician
from ..noise.sigma import NOISE_MODELS, sigma_of_each
from ..operator import SeparableOperator
from ..prior.tuned import Prior, bundled_operator, check_prior_type, default_prior
from ..validation import as_array, as_sizes, check_choice
from .reconstruction import reconstruct
from .tiling import map_chunks, plan_tiles, shift

Progress = Callable[[int, int], None]

_TILE_VOXELS = 4_500_000  # real voxels, for each of which the solver holds about 100 bytes
_STEPS_PER_TILE = 100
_THINNEST = 4


def denoise(
    noisy: ArrayLike,
    sigma: ArrayLike | None = None,
    prior: SeparableOperator | Prior | None = None,
    *,
    noise: str = "gaussian",
    mask: ArrayLike | None = None,
    axes: Sequence[int] | None = None,
    tile: int | Sequence[int] | None = None,
    lam: float | None = None,
    normalizer: float | None = None,
    nu: float | None = None,
    optimizer: Any = None,
    progress: Progress | None = None,
) -> Any:
    """Remove noise from an image, a volume or a series of volumes.

    Args:
        noisy: A real or complex array. NaN voxels count as missing, and stay NaN. A Dask array
            gives a lazy Dask array with the same chunks.
        sigma: The standard deviation of the noise, in the units of `noisy`; for complex data,
            that of each part. A series takes one value, or one for each volume. By default it is
            estimated for each volume.
        prior: A `SeparableOperator` or a tuned `Prior`; by default the best bundled one.
        noise: "gaussian", or "rician" for magnitude MRI, whose bias is then removed too.
        mask: True where to denoise; other voxels serve as context and come back as they were.
            The mask of one volume serves a whole series.
        axes: The axes to filter, in the order of the prior's factors; each position along the
            others is denoised on its own. By default the first three, or as many as the prior has.
            Fewer than four slices are better denoised one by one, and so they are.
        tile: The largest side of a tile, without its overlap: one number, or one for each
            filtered axis. By default tiles take about half a gigabyte.
        lam: The paper's λ, as in `reconstruct`.
        normalizer: The paper's M, as in `reconstruct`.
        nu: The paper's ν, as in `reconstruct`.
        optimizer: Any optimizer of `manifolds` or pymanopt.
        progress: Called as `progress(done, total)`.

    Returns:
        An array of the shape and in the units of `noisy`: in single precision if that holds the
        input's type, and in double otherwise.
    """
    check_choice(noise, "noise", NOISE_MODELS)
    check_prior_type(prior)
    image: Any = noisy if is_lazy(noisy) else as_image(noisy, noise)
    axes = filtered_axes(image.shape, axes, None if prior is None else prior.order)
    region = None if mask is None else as_region(mask, image.shape)
    sides = (
        None if tile is None else dict(zip(axes, as_sizes(tile, "tile", len(axes)), strict=True))
    )
    fitted = _fit_prior(prior, axes, image.shape, literal=lam is not None or nu is not None)
    settings = {"lam": lam, "normalizer": normalizer, "nu": nu, "optimizer": optimizer}
    denoiser = _Denoiser(*fitted, sides, noise, settings)
    if sigma is None:
        sigmas = sigma_of_each(image, axes, region, noise)
    else:
        sigmas = _one_per_volume(sigma, series_shape(image.shape, axes))
    if is_lazy(image):
        if progress is not None:
            raise ValueError("progress does not apply to a Dask array; use Dask's own diagnostics")
        return denoiser.run_lazily(image, region, sigmas)
    if sigma is None:
        ends = dict.fromkeys(f"{value:.3g}" for value in (sigmas.min(), sigmas.max()))
        logging.getLogger("maol").info("sigma is about %s", " to ".join(ends))
    return denoiser.run(image, region, sigmas, progress)


@dataclass(frozen=True)
class _Denoiser:
    """The settings of one call, in a form that Dask can send to its workers."""

    prior: SeparableOperator | Prior
    axes: tuple[int, ...]
    sides: dict[int, int] | None
    noise: str
    settings: dict[str, Any]

    @property
    def overlap(self) -> list[int]:
        """How far a tile's border is felt along each filtered axis, in whole periods."""
        times = 2 if len(self.axes) < 3 else 1  # with fewer axes, smoothing reaches further
        reach = (times * max(side + 1, 8) for side in self.prior.patch_shape[: len(self.axes)])
        return [math.ceil(voxels / self.period) * self.period for voxels in reach]

    @property
    def period(self) -> int:
        """Tiles that start at multiples of this see the same patches."""
        return self.prior.period if isinstance(self.prior, Prior) else 1

    def run(
        self,
        image: np.ndarray,
        region: np.ndarray | None,
        sigmas: np.ndarray,
        progress: Progress | None = None,
    ) -> np.ndarray:
        """Denoise every volume of an array in memory; `sigmas` broadcasts to its shape."""
        result: np.ndarray = image.astype(_result_type(image.dtype))
        wanted = ~np.isnan(image)
        if region is not None:
            wanted &= region
        last = range(-len(self.axes), 0)
        arrays = image, result, wanted, np.broadcast_to(sigmas, image.shape)
        source, target, wanted, sigmas = (np.moveaxis(a, self.axes, last) for a in arrays)
        sides = None if self.sides is None else [self.sides[axis] for axis in self.axes]
        budget = _TILE_VOXELS // (2 if np.iscomplexobj(image) else 1)
        tiles = [
            (volume, *boxes)
            for volume in np.ndindex(source.shape[: -len(self.axes)])
            for boxes in plan_tiles(wanted[volume], self.overlap, budget, sides, self.period)
        ]
        for number, (volume, core, outer) in enumerate(tiles):
            report = None if progress is None else _share(progress, number, len(tiles))
            block = self._denoise_block(source[volume][outer], sigmas[volume].item(0), report)
            inner = shift(core, [-span.start for span in outer])
            np.copyto(target[volume][core], block[inner], where=wanted[volume][core])
            del block  # before the next tile makes its own
            if report is not None:
                report(1, 1)
        return result

    def run_lazily(self, image: Any, region: Any, sigmas: Any) -> Any:
        """Do as `run` does, on a Dask array; `sigmas` may be yet to be computed."""
        from dask.graph_manipulation import bind

        if not isinstance(sigmas, np.ndarray):
            image = bind(image, sigmas)  # read the chunks again, and not hold all until σ is known
        margins = dict(zip(self.axes, self.overlap, strict=True))
        return map_chunks(
            self._denoise_chunk,
            [image] if region is None else [image, region],
            [margins.get(axis, 0) for axis in range(image.ndim)],
            self.period,
            meta=np.empty((0,) * image.ndim, _result_type(image.dtype)),
            sigmas=sigmas,
        )

    def _denoise_chunk(
        self, chunk: np.ndarray, region: Any = None, *, sigmas: np.ndarray, block_info: dict
    ) -> np.ndarray:
        spans = zip(block_info[0]["array-location"], sigmas.shape, strict=True)
        volumes = tuple(slice(*span) if size > 1 else slice(None) for span, size in spans)
        return self.run(as_image(chunk, self.noise), region, sigmas[volumes])

    def _denoise_block(self, block: np.ndarray, sigma: float, report: Progress | None) -> Any:
        known = ~np.isnan(block)
        if not (block != block.flat[known.argmax()]).any(where=known):
            return block
        if np.iscomplexobj(block) and not block.imag.any(where=known):
            block = block.real
        shape = block.shape + (1,) * (self.prior.order - block.ndim)
        phi = Identity(shape) if known.all() else VoxelMask(known.reshape(shape))

        def solve(y: np.ndarray) -> np.ndarray:
            settings = {"continuation": False, "progress": report, **self.settings}
            return reconstruct(y.reshape(shape), phi, self.prior, sigma, **settings).reshape(
                y.shape
            )

        if self.noise == "gaussian" or sigma == 0:
            return solve(block)
        stabilized = sigma * rician.stabilize(np.divide(block, sigma, dtype=float))
        return sigma * rician.unbiased_inverse(solve(stabilized) / sigma)


def _fit_prior(
    prior: SeparableOperator | Prior | None,
    axes: tuple[int, ...],
    shape: tuple[int, ...],
    literal: bool,
) -> tuple[SeparableOperator | Prior, tuple[int, ...]]:
    """Return the prior to use and its axes, without the thin ones unless its weights are given.

    Mirrored along a thin axis, the noise repeats within a patch and passes for structure.
    """
    modes = [mode for mode, axis in enumerate(axes) if shape[axis] >= _THINNEST]
    if literal or isinstance(prior, Prior) or not modes:
        bundled = bundled_operator if literal else default_prior
        return prior or bundled(len(axes)), axes
    axes = tuple(axes[mode] for mode in modes)
    if prior is None:
        return default_prior(len(axes)), axes
    return SeparableOperator([prior.factors[mode] for mode in modes]), axes


def _one_per_volume(sigma: ArrayLike, series: tuple[int, ...]) -> np.ndarray:
    sigmas = as_array(sigma, "sigma", real=True).astype(float)
    if sigmas.min() < 0:
        raise ValueError(f"sigma must not be negative, got {sigmas.min():g}")
    if sigmas.size == 1:
        return np.full(series, sigmas.item())
    if sigmas.squeeze().shape != (counts := tuple(size for size in series if size > 1)):
        each = f" or one for each volume, of shape {counts}" if counts else ""
        raise ValueError(f"sigma has shape {sigmas.shape}, but must be one number{each}")
    return sigmas.reshape(series)


def _result_type(dtype: np.dtype) -> type:
    if dtype.kind == "c":
        return np.complex64 if np.can_cast(dtype, np.complex64) else np.complex128
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64


def _share(progress: Progress, number: int, count: int) -> Progress:
    """Turn the progress of one tile into that of all."""
    return lambda done, total: progress(
        number * _STEPS_PER_TILE + _STEPS_PER_TILE * done // total, count * _STEPS_PER_TILE
    )
