"""The spatial detail of a stack of volumes: the DCT of a bounded sample of its patches."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from maol.series.eigenvalues import as_correlation, mean_products
from maol.typing import BoolArray

PATCH_VOXELS = 64  # chosen by hand: 8×8 or 4×4×4
_FREQUENCY_BANDS = 3  # coarse, middle and fine; chosen by hand
_LEAST_SCENE_CORRELATION = 0.1  # of two volumes' coarse detail, beyond chance; chosen by hand

# Budgets of memory and time: the entries in the patches of all volumes, and the number of patches.
_SAMPLED_ENTRIES = 2**21
_FEWEST_SAMPLED_PATCHES = 128
_MOST_SAMPLED_PATCHES = 1024


def patch_sides(shape: Sequence[int], voxels: int = PATCH_VOXELS) -> list[int]:
    """Return the sides of a cube of about so many voxels, as far as it fits into the shape."""
    side = max(round(voxels ** (1 / len(shape))), 2)
    return [min(side, size) for size in shape]


def patch_count(volumes: int) -> int:
    """Return how many patches to sample from each of so many volumes."""
    affordable = _SAMPLED_ENTRIES // (PATCH_VOXELS * volumes)
    return int(np.clip(affordable, _FEWEST_SAMPLED_PATCHES, _MOST_SAMPLED_PATCHES))


def patch_detail(
    stack: np.ndarray, valid: BoolArray, sides: Sequence[int], count: int
) -> np.ndarray:
    """Return the DCT of at most `count` patches, as [volume, patch, rising frequency above 0]."""
    corners, offsets = whole_blocks(valid, sides)
    chosen = np.sort(np.random.default_rng(0).permutation(corners)[:count])
    frequencies = np.ix_(*(np.arange(side) / side for side in sides))
    squared_radius = sum(frequency**2 for frequency in frequencies)
    rising = np.argsort(squared_radius, axis=None, kind="stable")[1:]

    single = np.complex64 if np.iscomplexobj(stack) else np.float32
    detail = np.empty((len(stack), len(chosen), len(rising)), single)
    for volume, coefficients in zip(stack, detail, strict=True):
        patches = volume.ravel()[chosen[:, None] + offsets].reshape(-1, *sides)
        patches = scipy.fft.dctn(patches, axes=range(1, patches.ndim), norm="ortho")
        coefficients[:] = patches.reshape(-1, len(offsets))[:, rising]
    return detail


def frequency_bands(detail: np.ndarray) -> list[np.ndarray]:
    """Split the coefficients of `patch_detail` into equal bands, the coarsest first."""
    return np.array_split(detail, _FREQUENCY_BANDS, axis=2)


def show_one_scene(detail: np.ndarray) -> bool:
    """Whether most pairs of volumes have related coarse detail, as those of a fast pan have not."""
    coarse = frequency_bands(detail)[0]
    if coarse.size == 0:
        return False
    correlation, _ = as_correlation(mean_products(coarse))
    pairs = abs(correlation[np.triu_indices(len(correlation), 1)])
    chance = 1 / math.sqrt(coarse[0].size)
    return bool(np.median(pairs) > _LEAST_SCENE_CORRELATION + chance)


def as_vectors(detail: np.ndarray) -> np.ndarray:
    """Return one real column for each coefficient, or for each of its two parts."""
    return np.ascontiguousarray(detail).view(detail.real.dtype).reshape(len(detail), -1)


def whole_blocks(valid: BoolArray, sides: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return flat indices: the corners of a grid's wholly valid blocks, and one block's voxels."""
    counts = np.floor_divide(valid.shape, sides)
    covered = valid[tuple(map(slice, counts * sides))]
    is_whole = as_blocks(covered[None], sides).all(axis=(1, 2)).reshape(counts)
    corners = np.argwhere(is_whole) * sides
    inside = np.indices(sides).reshape(len(sides), -1)
    flat_corners = np.ravel_multi_index(tuple(corners.T), valid.shape)
    flat_inside = np.ravel_multi_index(tuple(inside), valid.shape)
    return np.asarray(flat_corners), np.asarray(flat_inside)


def as_blocks(stack: np.ndarray, sides: Sequence[int]) -> np.ndarray:
    """Cut volumes whose sides are multiples of `sides` into [block, volume, voxel of the block]."""
    counts = np.floor_divide(stack.shape[1:], sides)
    split = stack.reshape(len(stack), *np.ravel([counts, sides], "F"))
    order = [*range(1, split.ndim, 2), 0, *range(2, split.ndim, 2)]
    return split.transpose(order).reshape(counts.prod(), len(stack), math.prod(sides))


def from_blocks(blocks: np.ndarray, sides: Sequence[int], shape: Sequence[int]) -> np.ndarray:
    """Undo `as_blocks`, for volumes of this shape."""
    counts = np.floor_divide(shape, sides)
    split = blocks.reshape(*counts, -1, *sides)
    order = [len(sides)]
    for axis in range(len(sides)):
        order += [axis, len(sides) + 1 + axis]
    return split.transpose(order).reshape(-1, *shape)
