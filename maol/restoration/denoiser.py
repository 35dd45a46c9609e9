"""Denoising an array of any size: volume by volume, tile by tile, and lazily under Dask."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from maol.layout import Layout, as_image
from maol.measurements import Identity, VoxelMask
from maol.measurements.phase import smooth_phase
from maol.noise.base import Index, NoiseModel
from maol.prior import Regularizer, default_regularizer
from maol.progress import Progress, part_of
from maol.restoration.chunks import map_chunks, read_again
from maol.restoration.first_guess import first_guess
from maol.restoration.padding import find_padding, find_wild
from maol.restoration.report import Report, combined
from maol.restoration.scales import BLEND, Blend, refine
from maol.restoration.stages import run_stages
from maol.restoration.tiling import Box, plan_tiles, shift

_TILE_VOXELS = 2_600_000  # real voxels, for each of which denoising holds about 150 bytes


@dataclass(frozen=True)
class Denoiser:
    """The settings of one call, in a form that Dask can send to its workers.

    Attributes:
        prior: The prior of one volume.
        layout: The volumes of the array.
        sides: The largest sides of a tile, in the order of the prior's axes; None for a default.
        optimizer: The user's optimizer, if any.
        progress: Called as progress(done, total).
        blend: How coarse scales enter the result.
    """

    prior: Regularizer
    layout: Layout
    sides: tuple[int, ...] | None = None
    optimizer: Any = None
    progress: Progress | None = None
    blend: Blend = BLEND

    @property
    def depth(self) -> int:
        """The number of coarser scales. With fewer axes, a patch averages less noise away."""
        return self.prior.multiscale * (2 if len(self.layout.axes) < 3 else 1)

    @property
    def period(self) -> int:
        """Tiles that start at multiples of this see the same patches, at every scale."""
        coarse = self._coarse.prior.period * 2**self.depth if self.depth else 1
        return math.lcm(self.prior.period, coarse)

    def overlap(self, reach: int = 0) -> int:
        """How far a tile's border is felt, in whole periods, with a noise model of this reach."""
        times = 2 + self.depth if len(self.layout.axes) < 3 else 1  # smoothing reaches further
        return math.ceil(max(times * self.prior.reach, reach) / self.period) * self.period

    def run(
        self, image: np.ndarray, region: Any, noise: NoiseModel, origin: Sequence[int] | None = None
    ) -> tuple[np.ndarray, Report]:
        """Denoise every volume of the squeezed array, or of its chunk that starts at `origin`."""
        result: np.ndarray = image.astype(result_type(image.dtype))
        wanted = ~np.isnan(image) if region is None else region & ~np.isnan(image)
        sides = self.sides and [
            self.sides[self.layout.modes.index(axis)] for axis in range(len(self.layout.axes))
        ]
        budget = _TILE_VOXELS // (2 if np.iscomplexobj(image) else 1)
        overlap = [self.overlap(noise.reach)] * len(self.layout.axes)
        tiles = [
            (volume, *boxes)
            for volume in self.layout.volumes(image.shape)
            for boxes in plan_tiles(wanted[volume], overlap, budget, sides, self.period)
        ]
        reports = []
        for number, (volume, core, outer) in enumerate(tiles):
            progress = part_of(self.progress, number, len(tiles))
            block = image[volume][outer]
            model = noise.part(self.layout.shape, _place(volume, outer, block.shape, origin))
            block, report = self.denoise_block(block, model, progress)
            inner = shift(core, [-span.start for span in outer])
            np.copyto(result[volume][core], block[inner], where=wanted[volume][core])
            reports.append(report)
            del block  # before the next tile makes its own
            if progress is not None:
                progress(1, 1)
        return result, combined(noise, reports)

    def run_lazily(self, image: Any, region: Any, noise: Any) -> tuple[Any, Any]:
        """Do as `run` does, on a Dask array. The model may be yet to be computed."""
        import dask

        if dask.is_dask_collection(noise):
            image = read_again(image, noise)
        margin = self.overlap(0 if dask.is_dask_collection(noise) else noise.reach)
        noise = noise if dask.is_dask_collection(noise) else dask.delayed(noise, traverse=False)
        result, reports = map_chunks(
            self._denoise_chunk,
            [image] if region is None else [image, region],
            [margin * (axis in self.layout.axes) for axis in range(image.ndim)],
            self.period,
            result_type(image.dtype),
            noise,
        )
        return result, dask.delayed(_of_chunks)(noise, reports)

    def denoise_block(
        self, block: np.ndarray, noise: NoiseModel, progress: Progress | None
    ) -> tuple[np.ndarray, Report]:
        """Make the noise white, remove it, and go back."""
        noise.check(block)
        known = ~np.isnan(block)
        if not noise.sigma or not (block != block.flat[known.argmax()]).any(where=known):
            return block, Report(noise)
        if np.iscomplexobj(block) and not block.imag.any(where=known):
            block = block.real
        if noise.reach and (wild := find_wild(block)) is not None:
            denoised, report = self.denoise_block(np.where(wild, np.nan, block), noise, progress)
            return np.where(wild, block, denoised), report
        padding = find_padding(block)
        noisy = known if padding is None else known & ~padding
        denoised, report = self.solve(noise.whiten(block), noisy, noise.sigma, progress)
        denoised = noise.unwhiten(denoised, block)
        return denoised if padding is None else np.where(padding, block, denoised), report

    def solve(
        self, white: np.ndarray, noisy: np.ndarray, sigma: float, progress: Progress | None
    ) -> tuple[np.ndarray, Report]:
        """Remove white noise from one tile; `noisy` is true where it holds any."""
        phase = None
        if np.iscomplexobj(white) and self.prior.follows_noise:
            pilot = self._minimise(white, noisy, sigma, part_of(progress, 0, 2))[0]
            phase = smooth_phase(pilot, (1.5, 2.5))
            white, progress = white * phase.conj(), part_of(progress, 1, 2)
        fine, report = self._minimise(white, noisy, sigma, progress)

        def at_coarse_scale(image: np.ndarray) -> np.ndarray:
            return self._coarse._minimise(image, np.ones(image.shape, bool), 1.0, None)[0]

        denoised = refine(fine, white, sigma, at_coarse_scale, self.depth, self.blend)
        return denoised if phase is None else denoised * phase, report

    @cached_property
    def _coarse(self) -> "Denoiser":
        """With the bundled prior: one that was tuned on a texture suits its own scale alone."""
        layout = Layout(self.layout.shape, self.layout.axes)
        return Denoiser(default_regularizer(len(layout.axes)), layout, optimizer=self.optimizer)

    def _minimise(
        self, white: np.ndarray, noisy: np.ndarray, sigma: float, progress: Progress | None
    ) -> tuple[np.ndarray, Report]:
        """Solve at one scale, with the axes in the order that the prior wants."""
        white, noisy = (self.layout.to_prior(array, self.prior.order) for array in (white, noisy))
        missing = np.isnan(white)
        guess = first_guess(white, VoxelMask(~missing) if missing.any() else Identity(white.shape))
        if missing.any():  # copies of one noisy neighbour would pass for a streak
            guess.image[missing] = gaussian_filter(guess.image, 1, truncate=2)[missing]
        guess.noisy = None if noisy.all() else noisy
        stages = self.prior.stages(guess.task(sigma, denoising=True, continuation=True))
        denoised, report = run_stages(guess, stages, sigma, self.optimizer, progress)
        return self.layout.from_prior(denoised), report

    def _denoise_chunk(
        self, chunks: Sequence[np.ndarray], origin: Sequence[int], noise: NoiseModel
    ) -> tuple[np.ndarray, Report]:
        region = chunks[1] if len(chunks) > 1 else None
        result, report = self.run(as_image(chunks[0]), region, noise, origin)
        report.warn()
        return result, report


def result_type(dtype: np.dtype) -> type:
    """Single precision if that holds the type, and double otherwise."""
    if dtype.kind == "c":
        return np.complex64 if np.can_cast(dtype, np.complex64) else np.complex128
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64


def _place(volume: Index, box: Box, sides: Sequence[int], origin: Sequence[int] | None) -> Index:
    """The index, in the whole array, of a tile of one volume of the chunk at `origin`."""
    spans = (slice(span.start, span.start + side) for span, side in zip(box, sides, strict=True))
    return tuple(
        shift((next(spans),), [at])[0] if isinstance(i, slice) else at + i
        for i, at in zip(volume, origin or [0] * len(volume), strict=True)
    )


def _of_chunks(noise: NoiseModel, reports: np.ndarray) -> Report:
    return combined(noise, list(reports.flat))
