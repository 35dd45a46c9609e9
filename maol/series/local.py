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
NOISE = 0
BRIGHTNESS = 1
LEVEL = 2
IS_BOUNDED = 3
IMAGES = (NOISE, BRIGHTNESS, LEVEL, IS_BOUNDED)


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
        images[:, rows] = _of_slab(stack[:, rows], valid[rows], sides)
    return images


def _of_slab(stack: np.ndarray, valid: BoolArray, sides: Sequence[int]) -> np.ndarray:
    """Pad a slab to whole blocks, and return its four images."""
    padding = [(0, 0)]
    for size, side in zip(valid.shape, sides, strict=True):
        padding.append((0, -size % side))
    padded = np.pad(stack, padding)
    blocks = as_blocks(padded, sides)
    counted = as_blocks(np.pad(valid[None], padding), sides)

    block_count, volumes, block_voxels = blocks.shape
    images = np.full((block_count, len(IMAGES), block_voxels), np.nan, stack.dtype)
    usable = counted.sum(axis=(1, 2)) > volumes  # or else some eigenvalues are 0
    if usable.any():
        images[usable] = _of_blocks(blocks[usable], counted[usable], sides)
    images = np.where(counted, images, np.nan)

    joined = from_blocks(images, sides, padded.shape[1:])
    return joined[:, *map(slice, valid.shape)]


def _of_blocks(blocks: np.ndarray, counted: BoolArray, sides: Sequence[int]) -> np.ndarray:
    """Return the four images of blocks that are indexed [block, volume, voxel]."""
    blocks = blocks.astype(np.result_type(blocks, float))
    blocks *= counted
    volumes = blocks.shape[1]
    voxels = counted.sum(axis=2)
    means = blocks.sum(axis=2) / voxels
    centred = blocks - counted * means[..., None]
    values, vectors = np.linalg.eigh(centred @ _adjoint(centred))

    quieter_half = _adjoint(vectors[..., : volumes // 2]) @ centred
    samples = voxels / _voxels_per_sample(quieter_half, sides)
    bulk_sizes = _bulk_sizes(values, samples)
    is_bounded = 2 * bulk_sizes >= volumes
    weights = _noise_weights(vectors, bulk_sizes)

    # The mean and each component of signal take along the noise of one independent voxel.
    lost_share = (1 + volumes - bulk_sizes) / samples
    noise = weights.conj() @ centred
    noise *= np.sqrt(1 + lost_share)[..., None]
    energy = np.sum(abs(noise) ** 2, axis=2)
    level = np.sqrt(energy / voxels)

    # The variance of a sum follows the volumes' brightness, weighted by the squares.
    if np.iscomplexobj(blocks):
        blocks = abs(blocks)
    brightness = abs(weights) ** 2 @ blocks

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
            products = lines[:, 1:] * lines[:, :-1].conj()
            covariance = products.reshape(len(lines), -1).mean(axis=1)
            of_neighbours = np.minimum(abs(covariance) / power, 1)
            lags = np.arange(1, side)
            correlations = of_neighbours[:, None] ** (lags**2)
            total *= 1 + 2 * np.sum(correlations**2, axis=1)
    return total[:, None]


def _bulk_sizes(values: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Count each block's rising eigenvalues that form the bulk; the first always does."""
    sizes = np.arange(1, values.shape[1] + 1)
    means = np.cumsum(values, axis=1) / sizes
    fits = values <= means * upper_edge(sizes, samples)
    return np.max(np.where(fits, sizes, 1), axis=1, keepdims=True)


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
