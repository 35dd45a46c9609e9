"""The noise of a series, estimated from what its volumes do not have in common.

The model: the volumes show one scene. Their noise is independent, and follows one law of place,
brightness and frequency, at a level of each volume's own. Separate laws would differ a little, and
print those differences onto the signal that the volumes share.

1. A sample gives each volume's rough level, by which it is divided.
2. Local eigenvalues give an image of the noise alone, to which the law is fitted.
3. The middle of each volume is whitened by that law, and shows the volume's level.

Where the volumes are few or unrelated, or most blocks do not bound the noise from below, the series
gives no estimate. The noise of each volume is then estimated from that volume.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from maol.layout import Layout, as_voxels
from maol.lazy import Pending, call, is_lazy
from maol.noise.amplified import Amplified
from maol.noise.base import NoiseModel, per_volume
from maol.noise.chain import NoiseChain
from maol.noise.estimation import Estimator
from maol.noise.sample import extent_of
from maol.noise.uneven import Uneven
from maol.restoration.denoiser import result_type
from maol.restoration.rereading import read_again
from maol.series import local
from maol.series.detail import (
    PATCH_VOXELS,
    frequency_bands,
    patch_count,
    patch_detail,
    patch_sides,
    show_one_scene,
)
from maol.series.eigenvalues import FEWEST_VOLUMES
from maol.series.levels import own_levels, relative_levels
from maol.series.relations import Relations
from maol.series.stack import chunk_side
from maol.typing import AnyArray, BoolArray, Box, Region, Shape

_MOST_COMPARED_VOLUMES = 32  # in the local eigenvalues; a budget of time


class _Comparison(NamedTuple):
    """The volumes whose local eigenvalues show the noise.

    Attributes:
        relations: Those of the series, with these volumes as the informative ones. The first has
            the median level.
        levels: Their rough levels, over that of the first.
    """

    relations: Relations
    levels: np.ndarray


def series_noise(
    image: AnyArray,
    region: Region,
    layout: Layout,
    distribution: str,
    sample: np.ndarray | Pending[np.ndarray],
    relations: Relations | Pending[Relations],
) -> NoiseModel | Pending[NoiseModel | None] | None:
    """Return the model of a squeezed series, or None if it gives none; for Dask, as a `Delayed`."""
    comparison = call(_choose_volumes, sample, relations)
    if comparison is None:
        return None
    inside = None if region is None else region[next(layout.volumes())]
    images = _noise_images(image, inside, layout, comparison)
    noise, bounded_share = _bounded_noise(images)
    law = Estimator(distribution).from_noise([noise], images[local.BRIGHTNESS].real, inside)

    middle = _middle_box(noise.shape, inside, math.prod(layout.series))
    crops = [image[index][middle] for index in layout.volumes()]
    law_in_middle = call(_part_of, law, noise.shape, middle)
    levels = call(_volume_levels, crops, law_in_middle, relations, comparison, bounded_share)
    return call(_model_of_series, law, levels, layout, distribution)


def _choose_volumes(sample: np.ndarray, relations: Relations) -> _Comparison | None:
    """Return the volumes to compare; None if they are too few, or do not show one scene."""
    count = len(relations.informative)
    if count < FEWEST_VOLUMES:
        return None
    places = np.linspace(0, count - 1, min(count, _MOST_COMPARED_VOLUMES)).round().astype(int)
    _, patches, *sides = sample.shape
    mosaics = sample.reshape(len(sample), -1, *sides[1:])
    stack, valid, _ = relations.among(places).repaired(mosaics)
    detail = patch_detail(_in_own_units(stack), valid, sides, patches)

    if detail[0].size <= len(detail) or not show_one_scene(detail):
        return None
    levels = own_levels(detail)
    if not levels.all():
        return None
    typical = np.argsort(levels)[len(levels) // 2]
    order = np.roll(np.arange(len(places)), -typical)
    return _Comparison(relations.among(places[order]), levels[order] / levels[typical])


def _in_own_units(stack: np.ndarray) -> np.ndarray:
    """Scale a stack as a whole to a size that single precision holds."""
    return stack / max(abs(stack).max(), np.finfo(stack.dtype).tiny)


def _noise_images(
    image: AnyArray,
    inside: Region,
    layout: Layout,
    comparison: _Comparison | Pending[_Comparison | None],
) -> AnyArray:
    """Return the images of `local.noise_images` for a series in memory, or lazily for Dask."""
    shape = [layout.shape[axis] for axis in layout.axes]
    sides = local.block_sides(shape)
    if isinstance(comparison, _Comparison):
        volumes = [np.asarray(image[index]) for index in layout.volumes()]
        wanted = np.ones(shape, bool) if inside is None else np.asarray(inside)
        return _images_of_chunk(volumes, wanted, sides, comparison)

    import dask.array

    assert is_lazy(image)
    image = read_again(image, comparison)
    chunks = [side * math.ceil(chunk_side(layout) / side) for side in sides]  # in whole blocks
    stack = dask.array.stack([image[index] for index in layout.volumes()]).rechunk((-1, *chunks))
    wanted = dask.array.ones(shape, dtype=bool) if inside is None else dask.array.asarray(inside)
    return dask.array.map_blocks(
        _images_of_chunk,
        stack,
        wanted.rechunk(stack.chunks[1:]),
        sides=sides,
        comparison=comparison,
        chunks=((len(local.IMAGES),), *stack.chunks[1:]),
        meta=np.empty((0,) * stack.ndim, result_type(image.dtype)),
    )


def _images_of_chunk(
    volumes: Sequence[np.ndarray] | np.ndarray,
    wanted: BoolArray,
    sides: Sequence[int],
    comparison: _Comparison | None,
) -> np.ndarray:
    """Without a comparison, which Dask learns only now, no block bounds any noise."""
    if comparison is None:
        return np.zeros((len(local.IMAGES), *wanted.shape), result_type(volumes[0].dtype))
    stack, valid, _ = comparison.relations.repaired(volumes)
    for row, level in zip(stack, comparison.levels, strict=True):
        row /= level
    return local.noise_images(stack, valid & wanted, sides)


def _bounded_noise(images: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Return the image of the noise, and the share of its voxels whose block bounds it from below.

    The other blocks may hold signal, such as that of a moving object. They are taken to have no
    more noise than the bounded ones have on average.
    """
    levels = images[local.LEVEL].real
    is_bounded = images[local.IS_BOUNDED].real == 1
    bounded_voxels = is_bounded.sum()
    typical = np.where(is_bounded, levels, 0).sum(dtype=float) / np.maximum(bounded_voxels, 1)

    is_excessive = ~is_bounded & (levels > typical)
    scale = np.where(is_excessive, typical / np.where(is_excessive, levels, 1), 1)
    known_voxels = np.maximum((~np.isnan(levels)).sum(), 1)
    return images[local.NOISE] * scale, bounded_voxels / known_voxels


def _middle_box(shape: Shape, inside: Region, volumes: int) -> Box:
    """Return a box in the middle of the region, with as many voxels as a sample of patches."""
    side = math.ceil((PATCH_VOXELS * patch_count(volumes)) ** (1 / len(shape)))
    box = []
    for span in extent_of(shape, inside):
        start = span.start + max(len(span) - side, 0) // 2
        box.append(slice(start, min(start + side, span.stop)))
    return tuple(box)


def _part_of(law: NoiseModel, shape: Shape, box: Box) -> NoiseModel:
    return law.part(shape, box)


def _volume_levels(
    crops: list[np.ndarray],
    law: NoiseModel,
    relations: Relations,
    comparison: _Comparison | None,
    bounded_share: float,
) -> np.ndarray | None:
    """Return each volume's level over that of the law; None if the estimate does not hold."""
    if comparison is None or not _mostly_bounded(bounded_share) or law.sigma == 0:
        return None
    crops = [as_voxels(crop) for crop in crops]
    stack, valid, _ = relations.repaired(crops)
    for row in stack:
        law.check(row)
        row[:] = law.whiten(np.where(valid, row, np.nan)) / law.sigma
    detail = patch_detail(stack, valid, patch_sides(valid.shape), patch_count(len(crops)))
    if frequency_bands(detail)[-1][0].size <= _MOST_COMPARED_VOLUMES:
        return None

    reference = relations.informative.tolist().index(comparison.relations.informative[0])
    levels = np.ones(len(crops))
    levels[relations.informative] = relative_levels(detail, reference)
    dependence = relations.dependence
    levels[dependence.volumes] = np.sqrt(abs(dependence.weights) ** 2 @ levels**2)
    return levels


def _mostly_bounded(bounded_share: float) -> bool:
    """Whether the blocks that bound the noise from below are the majority."""
    return bool(bounded_share > 0.5)


def _model_of_series(
    law: NoiseModel, levels: np.ndarray | None, layout: Layout, distribution: str
) -> NoiseModel | None:
    """Give each volume the law at its own level."""
    if levels is None:
        return None
    shape = tuple(layout.shape[axis] for axis in layout.axes)
    models = []
    for level in levels.tolist():
        if level == 1:
            models.append(law)
        elif distribution == "rician":
            models.append(_scaled(law, level, shape))
        else:
            models.append(Amplified(law, level))
    return per_volume(models, layout.series)


def _scaled(law: NoiseModel, level: float, shape: Shape) -> NoiseModel:
    """Return the model of an image that follows the law once it is divided by `level`.

    The bias of a magnitude grows with the level, so its transform has to scale too.
    """
    one_node = (np.zeros(1),) * len(shape)
    division = Uneven(np.full((1,) * len(shape), math.log(level)), one_node, shape)
    amplified = Amplified(law, level)
    return NoiseChain((division, law), str(amplified), law.doubts, level=amplified.sigma)
