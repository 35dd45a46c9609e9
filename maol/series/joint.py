"""Denoising the volumes of a series together, in a basis that is learned along the series.

The result's own memory is the workspace. It holds the whitened volumes, then their components, then
what was removed from those, and at last the denoised volumes.
"""

import logging
import math
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from maol.lazy import Pending, call
from maol.noise import Gaussian
from maol.noise.base import NoiseModel
from maol.progress import part_of
from maol.restoration.chunks import Chunk, ChunkedImage
from maol.restoration.denoiser import Denoiser, result_type
from maol.restoration.report import Report, merge_reports
from maol.restoration.risk import random_signs, stein_errors
from maol.series import rare
from maol.series.factor import Survey, learn_factor, rotate, shares_noise
from maol.series.stack import Series
from maol.typing import DaskArray, Region

_ROTATED_AT_ONCE = 2**18  # entries that are rotated at a time
_CHUNK_ENTRIES = 2**25  # entries in a chunk of a Dask array, which must hold the whole series
_COMPACT = 0.75  # a factor with a smaller share of the components has always paid


class Plan(NamedTuple):
    """What all parts of a series share: the noise, the factor, and each volume's whitened mean."""

    noise: NoiseModel
    factor: np.ndarray | None
    means: np.ndarray
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class JointDenoiser:
    """Denoises the components of a series in place of its volumes; it runs like a `Denoiser`.

    Attributes:
        denoiser: What denoises each component; or each volume, if that is better.
        factor: The user's own factor, if any.
    """

    denoiser: Denoiser
    factor: np.ndarray | None = None

    def run(self, chunk: Chunk, noise: NoiseModel) -> tuple[np.ndarray, Report]:
        """Denoise a whole, squeezed array in memory."""
        _, survey = self._survey(chunk, noise)
        return self._apply(chunk, self._plan(np.array([survey]), noise))

    def run_lazily(
        self, image: DaskArray, region: Region, noise: NoiseModel | Pending[NoiseModel]
    ) -> tuple[DaskArray, Pending[Report]]:
        """Plan two passes over a Dask array: one learns the factor, and another applies it."""
        layout = self.denoiser.layout
        longest = math.ceil((_CHUNK_ENTRIES / math.prod(layout.series)) ** (1 / len(layout.axes)))
        sides = [-1] * image.ndim  # each chunk holds the whole series
        for axis in layout.axes:
            sides[axis] = min(longest, max(image.chunks[axis]))

        apart = ChunkedImage(image, region, [0] * image.ndim, self.denoiser.period, sides)
        _, surveys = apart.map(self._survey, noise, bool)
        plan = call(self._plan, surveys, noise)

        overlapping = replace(apart, margins=self.denoiser.margins(noise, rare.WINDOW_REACH))
        return overlapping.restore(self._apply, plan, result_type(image.dtype))

    def _survey(self, chunk: Chunk, noise: NoiseModel) -> tuple[np.ndarray, Survey]:
        series = self._series(chunk, noise)
        stack, valid = series.stack()
        share = series.image.size / math.prod(series.layout.shape)
        return chunk.image, Survey.of(stack, valid & series.wanted(), share)

    def _series(self, chunk: Chunk, noise: NoiseModel) -> Series:
        arrays = [chunk.image] if chunk.region is None else [chunk.image, chunk.region]
        return Series(self.denoiser.layout, arrays, chunk.origin, noise)

    def _plan(self, surveys: np.ndarray, noise: NoiseModel) -> Plan:
        survey = reduce(Survey.joined, surveys.flat)
        if self.factor is not None:
            return Plan(noise, self.factor, survey.voxels.mean)
        if shares_noise(survey):
            doubt = (
                "the volumes share their noise, as copies and compressed colours do, or have far "
                "less than assumed: they were denoised one by one"
            )
            return Plan(noise, None, survey.voxels.mean, (doubt,))
        factor = learn_factor(survey)
        factor = factor if factor is not None and self._pays(factor, survey.crop) else None
        found = "too little in common; going one by one"
        found = found if factor is None else f"signal in {factor.shape[1]} components"
        logging.getLogger("maol").info("the %d volumes have %s", len(survey.detail), found)
        return Plan(noise, factor, survey.voxels.mean)

    def _pays(self, factor: np.ndarray, crop: np.ndarray) -> bool:
        """Whether the factor holds up on a crop, by Stein's unbiased estimate of the error.

        Sparsity misjudges a scene that moves, which has signal in nearly all its components.
        """
        if factor.shape[1] < _COMPACT * len(factor):
            return True
        probe = random_signs(crop, np.random.default_rng(0))

        def error(basis: np.ndarray) -> float:
            denoise = partial(self._denoised_crop, basis)
            return float(stein_errors(denoise, crop, probe).sum(dtype=float))

        return error(factor) <= error(np.eye(len(factor)))

    def _denoised_crop(self, basis: np.ndarray, crop: np.ndarray) -> np.ndarray:
        """Denoise a small stack's components, laid end to end; what the basis leaves out is 0."""
        components = rotate(basis, crop)
        image = np.concatenate(components)
        denoised, _ = self.denoiser.solve(image, np.ones(image.shape, bool), 1.0, None)
        return rotate(basis.conj().T, denoised.reshape(components.shape))

    def _apply(self, chunk: Chunk, plan: Plan) -> tuple[np.ndarray, Report]:
        series = self._series(chunk, plan.noise)
        if plan.factor is None:
            result, report = self.denoiser.run(chunk._replace(image=series.image), plan.noise)
            return result, replace(report, doubts=report.doubts + plan.doubts)
        stack, valid = series.stack()
        report = self._leave_noise(stack, valid, series, plan.factor, plan.means)
        return series.without(stack), report

    def _leave_noise(
        self,
        stack: np.ndarray,
        valid: np.ndarray,
        series: Series,
        factor: np.ndarray,
        means: np.ndarray,
    ) -> Report:
        """Take the signal out of the stack, in place."""
        rank = factor.shape[1]
        basis = np.hstack([factor, np.linalg.svd(factor)[0][:, rank:]])
        _rotate_in_place(basis, stack)
        means = basis.conj().T @ means
        stack[rank:] -= np.expand_dims(means[rank:], tuple(range(1, stack.ndim)))
        inside = valid & series.wanted()
        others = tuple(a for a in range(series.image.ndim) if a not in series.layout.axes)
        wanted, reports = np.expand_dims(series.wanted(), others), []
        for number, component in enumerate(stack[:rank]):
            if not inside.any() or rare.is_rare(component, inside):
                component -= means[number]
                continue
            progress = part_of(self.denoiser.progress, number, rank + 1)
            noisy = np.expand_dims(np.where(valid, component, np.nan), others)
            signal, report = replace(self.denoiser, progress=progress).run(
                Chunk.whole(noisy, wanted), Gaussian(1.0)
            )
            component -= signal.reshape(valid.shape)
            reports.append(report)
        _rotate_in_place(basis.conj().T, stack)
        for volume in stack:
            volume[~inside] = 0
        rare.spare_rare_signals(stack, inside)
        if progress := part_of(self.denoiser.progress, rank, rank + 1):
            progress(1, 1)  # the search for rare signals counts as one more component
        count = len(stack) * int(inside.sum()) * (1 + np.iscomplexobj(stack))
        left = math.sqrt(sum(float(np.vdot(v, v).real) for v in stack) / max(count, 1))
        sigma = float(np.median([model.sigma for _, model in series.models()]))
        report = merge_reports(series.noise, reports)
        return replace(report, residual=left * sigma, expected=sigma, count=count)


def _rotate_in_place(basis: np.ndarray, stack: np.ndarray) -> None:
    flat = stack.reshape(len(stack), -1)
    for batch in np.array_split(flat, flat.size // _ROTATED_AT_ONCE + 1, axis=1):
        batch[:] = rotate(basis, batch)
