"""An image of a series' noise alone, from the eigenvalues in small blocks.

Within a block the signal of M volumes has a low rank, and their noise is independent and of one
level. The bulk is then the largest set of the k smallest eigenvalues that stays under its own
Marchenko-Pastur edge (Veraart et al. 2016):

    λₖ ≤ mean(λ₁ … λₖ) · (1 + √(k/N))²

N counts the block's independent voxels, which are fewer than all if the noise is correlated. A unit
vector in the span of the bulk's eigenvectors sums the volumes to noise of the level of each.

Signal only adds to an eigenvalue, so the smallest bounds the noise from above. It counts as bounded
from below if half of the eigenvalues agree with it. A few may do so in a moving scene too.
"""

import math
from collections.abc import Sequence

import numpy as np

from maol.series.detail import as_blocks, from_blocks, patch_sides
from maol.series.eigenvalues import upper_edge
from maol.typing import BoolArray

_BLOCK_VOXELS = 256  # chosen by hand: many more than the volumes, and few enough for a low rank

# The images that `noise_images` returns.
NOISE, BRIGHTNESS, LEVEL, IS_BOUNDED = IMAGES = range(4)


def block_sides(shape: Sequence[int]) -> list[int]:
    """Return sides that cut a volume into blocks of nearly equal size."""
    sides = []
    for size, side in zip(shape, patch_sides(shape, _BLOCK_VOXELS), strict=True):
        sides.append(math.ceil(size / round(size / side)))
    return sides


def noise_images(stack: np.ndarray, valid: BoolArray, sides: Sequence[int]) -> np.ndarray:
    """Return four images, with NaN where a voxel is not valid or its block has too few that are.

    They hold the noise; the brightness that it belongs to; the noise's level in the block; and 1
    where that is bounded from below, or else 0.

    Args:
        stack: Volumes whose noise has one level. The result is as near as can be to the first's.
        valid: True for the voxels that count.
        sides: Those of a block.
    """
    images = np.empty((len(IMAGES), *valid.shape), stack.dtype)
    for start in range(0, len(valid), sides[0]):  # slab by slab, to save memory
        rows = slice(start, start + sides[0])
        shape = valid[rows].shape
        padding = [(0, 0), *((0, -size % side) for size, side in zip(shape, sides, strict=True))]
        slab = np.pad(stack[:, rows], padding)
        counted = as_blocks(np.pad(valid[None, rows], padding), sides)

        blocks = np.full((len(counted), len(IMAGES), counted.shape[2]), np.nan, stack.dtype)
        usable = counted.sum(axis=(1, 2)) > len(stack)  # or else some eigenvalues are 0
        if usable.any():
            blocks[usable] = _of_blocks(as_blocks(slab, sides)[usable], counted[usable], sides)
        blocks = np.where(counted, blocks, np.nan)
        images[:, rows] = from_blocks(blocks, sides, slab.shape[1:])[:, *map(slice, shape)]
    return images


def _of_blocks(blocks: np.ndarray, counted: BoolArray, sides: Sequence[int]) -> np.ndarray:
    """Return the four images of blocks that are indexed [block, volume, voxel]."""
    blocks = blocks.astype(np.result_type(blocks, float)) * counted
    volumes = blocks.shape[1]
    voxels = counted.sum(axis=2)
    centred = blocks - counted * (blocks.sum(axis=2) / voxels)[..., None]
    values, vectors = np.linalg.eigh(centred @ _adjoint(centred))

    quieter_half = _adjoint(vectors[..., : volumes // 2]) @ centred
    samples = voxels / _voxels_per_sample(quieter_half, sides)
    bulk_sizes = _bulk_sizes(values, samples)
    weights = _noise_weights(vectors, bulk_sizes)

    # The mean and each component of signal take along the noise of one independent voxel.
    lost_share = (1 + volumes - bulk_sizes) / samples
    noise = weights.conj() @ centred * np.sqrt(1 + lost_share)[..., None]
    # The variance of a sum follows the volumes' brightness, weighted by the squares.
    brightness = abs(weights) ** 2 @ (abs(blocks) if np.iscomplexobj(blocks) else blocks)
    level = np.sqrt(np.sum(abs(noise) ** 2, axis=2) / voxels)
    is_bounded = _bounds_from_below(bulk_sizes, volumes)
    images = np.broadcast_arrays(noise, brightness, level[..., None], is_bounded[..., None])
    return np.concatenate(images, axis=1)


def _voxels_per_sample(components: np.ndarray, sides: Sequence[int]) -> np.ndarray:
    """Return how many voxels of each block tell as much about a variance as one independent voxel.

    That is the sum of the squared correlations over all lags. A Gaussian shape is assumed along
    each axis, in which neighbours with the correlation ρ give ρ^(d²) at the lag d.
    """
    cubes = components.reshape(len(components), -1, *sides)
    power = np.mean(abs(components) ** 2, axis=(1, 2)) + np.finfo(float).tiny
    total = np.ones(len(components))
    for axis, side in enumerate(sides):
        if side > 1:
            lines = np.moveaxis(cubes, 2 + axis, 1)
            products = (lines[:, 1:] * lines[:, :-1].conj()).reshape(len(lines), -1)
            correlation = np.minimum(abs(products.mean(axis=1)) / power, 1)
            lags = np.arange(1, side)
            total *= 1 + 2 * np.sum(correlation[:, None] ** (2 * lags**2), axis=1)
    return total[:, None]


def _bulk_sizes(values: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Count each block's rising eigenvalues that form the bulk; the first always does."""
    sizes = np.arange(1, values.shape[1] + 1)
    means = np.cumsum(values, axis=1) / sizes
    fits = values <= means * upper_edge(sizes, samples)
    return np.max(np.where(fits, sizes, 1), axis=1, keepdims=True)


def _bounds_from_below(bulk_sizes: np.ndarray, volumes: int) -> BoolArray:
    """Return true for the blocks in which the bulk holds at least half of the eigenvalues."""
    return 2 * bulk_sizes >= volumes


def _noise_weights(vectors: np.ndarray, bulk_sizes: np.ndarray) -> np.ndarray:
    """Return, as rows, each block's unit vector in the bulk that is nearest to the first volume.

    Neighbouring blocks then hold nearly the same volume's noise, so that it has no seams.
    """
    in_bulk = np.arange(vectors.shape[2]) < bulk_sizes
    coordinates = vectors[:, 0].conj() * in_bulk
    coordinates[~coordinates.any(axis=1), 0] = 1
    coordinates /= np.linalg.norm(coordinates, axis=1, keepdims=True)
    return coordinates[:, None] @ vectors.swapaxes(1, 2)


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(1, 2)
