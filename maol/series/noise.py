"""The noise of a series, estimated from what its volumes do not have in common.

What is left of a volume without the components that hold signal is an image of its noise. One model
from that image serves all volumes, each at its own level. Separate maps of the level would differ a
little, and print those differences onto the signal that the volumes share.
"""

import math
import operator
from collections.abc import Sequence
from functools import reduce

import numpy as np

from maol.layout import Layout, as_voxels
from maol.lazy import Pending, call, is_lazy
from maol.noise.amplified import Amplified
from maol.noise.base import NoiseModel, per_volume
from maol.noise.estimation import Estimator
from maol.noise.sample import Grid, extent_of
from maol.series.factor import (
    Survey,
    as_vectors,
    patch_count,
    patch_detail,
    patch_sides,
    principal,
    rotate,
    signal_rank,
)
from maol.series.stack import whitened
from maol.typing import AnyArray, Index, Region

FEWEST_VOLUMES, _MOST_VOLUMES = 6, 64  # to estimate from; more would add little but memory
_FEWEST_SHARED_PATCHES = 20
# These tell made-up series from unrelated images and moving scenes.
_LEAST_SCENE_CORRELATION = (
    0.3  # the correlation of a typical volume's coarse detail with that of its nearest
)
_UNWHITENED_SLACK = 1.15  # on the edge of the bulk, since the noise is not yet white
_PATCHY = 1.8  # coarse over fine energy: its median against its lowest tenth, over the patches
_RICIAN_RANGE = 1.3  # of levels that can share a correction of the bias
_DISTRUST = 2.0  # too low a level leaves noise, but too high a one erases anatomy
_STANDARD_ERRORS = 4.0  # standard errors within which two levels count as one


def series_noise(
    image: AnyArray, region: Region, layout: Layout, distribution: str
) -> NoiseModel | Pending[NoiseModel | None] | None:
    """The model, or None; for a Dask array, as a `Delayed`."""
    volumes = [image[index] for index in layout.volumes()]
    inside = None if region is None else region[next(layout.volumes())]
    chosen = np.linspace(0, len(volumes) - 1, min(len(volumes), _MOST_VOLUMES)).round().astype(int)
    used, extent = [volumes[number] for number in chosen], extent_of(volumes[0].shape, inside)
    sides = patch_sides([len(span) for span in extent])
    grid = Grid.over(extent, sides, sides, patch_count(len(used)))
    weights = call(_weights, [grid.sample(volume, inside) for volume in used], sides)
    if is_lazy(image):
        import dask.array

        kind = complex if image.dtype.kind == "c" else float
        rows = dask.array.from_delayed(
            call(_or_zeros, weights, len(chosen)), (2, len(chosen)), kind
        )
    elif (rows := weights) is None:
        return None
    noise, signal = (_weighted_sum(row, used) for row in rows)
    model = Estimator(distribution).from_noise([noise], signal, inside)

    side = math.ceil((math.prod(sides) * patch_count(len(volumes))) ** (1 / len(extent)))
    spans = (span[max(len(span) - side, 0) // 2 :][:side] for span in extent)
    middle = tuple(slice(span.start, span.stop) for span in spans)
    crops = [volume[middle] for volume in volumes]
    return call(_levelled, model, weights, crops, middle, layout, chosen, distribution)


def _weighted_sum(weights: AnyArray, volumes: Sequence[AnyArray]) -> AnyArray:
    return reduce(operator.add, (weights[k] * volume for k, volume in enumerate(volumes)))


def _or_zeros(weights: np.ndarray | None, count: int) -> np.ndarray:
    return np.zeros((2, count)) if weights is None else weights


def _weights(samples: list[np.ndarray], sides: Sequence[int]) -> np.ndarray | None:
    """The sums of volumes that give a typical one's noise, and the signal under that noise."""
    patches = np.stack(samples)
    varied = (patches != patches[..., :1]).any(axis=2) & ~np.isnan(patches).any(axis=2)
    live = varied.sum(axis=1) > varied.sum(axis=1).max() / 2
    patches = patches[live][:, varied[live].all(axis=0)]
    if len(patches) < FEWEST_VOLUMES or patches.shape[1] < _FEWEST_SHARED_PATCHES or min(sides) < 2:
        return None
    stack = patches.astype(np.result_type(patches, float)).reshape(len(patches), -1, *sides[1:])
    units = stack.reshape(len(stack), -1).std(axis=1)
    survey = Survey.of((stack.T / units).T, np.ones(stack.shape[1:], bool))
    levels = _levels(survey.detail[..., survey.detail.shape[2] // 3 :])
    if not levels.all():
        return None
    values, vectors = principal(survey.voxels.covariance() / np.outer(levels, levels))
    bulk = vectors[:, signal_rank(values, survey.voxels.samples // 2, _UNWHITENED_SLACK) :]
    if not bulk.size or not _is_noise(bulk, survey.detail / levels[:, None, None]):
        return None
    projector, levels = bulk @ bulk.conj().T, levels * units
    shares = projector.diagonal().real
    candidates = np.flatnonzero(shares >= np.median(shares))
    typical = candidates[np.argsort(levels[candidates])[len(candidates) // 2]]
    noise = projector[typical] / math.sqrt(shares[typical])
    # That noise is a mixture, so its variance follows the same mixture of the volumes' signals.
    signal = abs(noise) ** 2 @ (np.eye(len(levels)) - projector)
    weights = np.zeros((2, len(live)), projector.dtype)
    weights[:, live] = np.array([noise, signal]) * levels[typical] / levels
    return weights


def _is_noise(bulk: np.ndarray, detail: np.ndarray) -> bool:
    """Whether the volumes show one scene, and the bulk looks alike in most patches."""
    coarse = detail.shape[2] // 4 + 1
    correlations = abs(np.corrcoef(as_vectors(detail[..., :coarse])) - np.eye(len(detail)))
    energies = np.sum(abs(rotate(bulk, detail)) ** 2, axis=0)
    ratios = energies[:, :coarse].sum(axis=1) / energies[:, coarse:].sum(axis=1)
    related = np.median(correlations.max(axis=1)) > _LEAST_SCENE_CORRELATION
    return bool(related and np.median(ratios) < _PATCHY * np.quantile(ratios, 0.1))


def _levels(detail: np.ndarray) -> np.ndarray:
    """Each volume's noise level, up to one factor: the detail that the others cannot predict."""

    def typical(coefficients: np.ndarray) -> np.ndarray:
        return np.array([np.median(np.mean(abs(each) ** 2, axis=1)) for each in coefficients])

    own = np.sqrt(typical(detail))
    detail = detail / np.where(own > 0, own, 1)[:, None, None]
    flat = detail.reshape(len(detail), -1)
    values, vectors = principal(flat @ flat.conj().T)
    # Each row takes from one volume what it has in the strong components.
    rows = vectors / np.maximum(values / max(np.median(values), 1e-9), 1) ** 2 @ vectors.conj().T
    left, mixing, variances = typical(rotate(rows, detail)), abs(rows) ** 2, np.ones(len(rows))
    for _ in range(20):  # left = mixing · variances, since a prediction brings its own noise
        variances *= left / np.maximum(mixing @ variances, 1e-30)
    return own * np.sqrt(variances)


def _levelled(
    model: NoiseModel,
    weights: np.ndarray | None,
    crops: list[np.ndarray],
    middle: Index,
    layout: Layout,
    chosen: np.ndarray,
    distribution: str,
) -> NoiseModel | None:
    """Give each volume the model at its own level, as its whitened middle shows it."""
    if weights is None:
        return None
    local = model.part([layout.shape[axis] for axis in layout.axes], middle)
    kind = np.result_type(crops[0], np.float32)
    stack = np.stack([whitened(as_voxels(crop), local).astype(kind) for crop in crops])
    known = ~np.isnan(stack).reshape(len(stack), -1)
    live = known.sum(axis=1) > known.sum(axis=1).max() / 2
    valid = known[live].all(axis=0).reshape(stack.shape[1:])
    detail = patch_detail(stack, valid, patch_sides(valid.shape), patch_count(len(stack)))[live]
    typical = chosen[abs(weights[0]).argmax()]
    if detail.shape[1] < _FEWEST_SHARED_PATCHES or not live[typical]:
        return None
    logarithms = np.zeros(len(stack))
    logarithms[live] = _gains(detail, int(live[:typical].sum()))
    if distribution == "rician" and abs(logarithms).max() > math.log(_RICIAN_RANGE):
        return None
    models = [Amplified(model, math.exp(x)) if x else model for x in logarithms]
    return per_volume(models, layout.series)


def _gains(detail: np.ndarray, typical: int) -> np.ndarray:
    """The logarithm of each volume's level over the typical one's; 0 unless that is certain."""
    bands = np.split(detail, [detail.shape[2] // 3], axis=2)
    coarse, fine = (np.log(np.maximum(_levels(band), 1e-30)) for band in bands)
    chance = _STANDARD_ERRORS / math.sqrt(detail[0].size)
    alike = abs(fine - fine[typical]) < chance
    coarse, fine = (levels - np.median(levels[alike]) for levels in (coarse, fine))
    # Stronger noise is stronger at all frequencies alike. Anatomy that only one volume shows, as an
    # unweighted one among diffusion volumes does, is stronger at the low ones.
    anatomy = _DISTRUST * np.maximum(coarse - fine - chance, 0)
    gains = np.minimum(fine, np.maximum(fine - anatomy, 0))
    return np.where(abs(gains) < chance, 0, gains)
