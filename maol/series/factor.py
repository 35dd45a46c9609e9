"""An orthogonal factor along the series axes of noisy data: one more mode of the operator.

A stack holds the volumes of a series along its first axis. Their noise is white and of level 1, in
each part if complex. An orthogonal factor keeps it so, and gathers the signal in few components.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import autograd
import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from pymanopt.manifolds import Stiefel
from scipy.special import erfcx

from manifolds import LBFGS, FusedProblem
from maol.layout import as_image, bounding_box, filtered_axes
from maol.typing import Penalty
from maol.validation import as_number

# These were compared on made-up diffusion, spectral, colour, moving and unrelated series.
_KNEE = 5.0  # of the penalty, in units of σ²; from 2 to 12 it matters little
_LEAST_GAIN = 0.1  # dB; unrelated images are foretold none, and smooth pictures too little
_LEFT_BY_SOLVER = 0.003  # the penalty that stands for the noise which denoising leaves
_MOST_ROTATED, _EVALUATIONS = 32, 40  # components, and a budget of time
_LEVEL_SLACK, _HIGHEST_BULK = 1.02, 1.15  # for errors in the volumes' levels: of each, and of all
_SHARED = 0.25  # of the noise's variance; independent noise leaves 0.8 or more
_FEWEST_IN_BULK = 4  # eigenvalues; fewer cannot show that they are alike

_DETAIL_PATCH_VOXELS = 64
_SAMPLED_ENTRIES, _ENTRIES_AT_ONCE = (
    2**21,
    2**17,
)  # entries of all patches, and of one update of the moments
_CROP, _LEAST_CROP = 2**16, 2000  # entries of the crop, and the fewest for each volume


class Moments(NamedTuple):
    """The count, the mean and the scatter matrix of vectors along the series."""

    samples: int
    mean: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, columns: np.ndarray) -> "Moments":
        """Measure the columns of a matrix, of which there may be none."""
        columns = columns.astype(np.result_type(columns, float))
        mean = columns.sum(axis=1) / max(columns.shape[1], 1)
        columns -= mean[:, None]
        return cls(columns.shape[1], mean, columns @ columns.conj().T)

    def joined(self, other: "Moments") -> "Moments":
        """The moments of both sets together."""
        samples, step = self.samples + other.samples, other.mean - self.mean
        share = other.samples / max(samples, 1)
        between = self.samples * share * np.outer(step, step.conj())
        return Moments(samples, self.mean + share * step, self.scatter + other.scatter + between)

    def covariance(self) -> np.ndarray:
        """The covariance; for complex data, of one part."""
        return self.scatter / (max(self.samples - 1, 1) * (1 + np.iscomplexobj(self.scatter)))


@dataclass(frozen=True)
class Survey:
    """What learning needs to know of a stack. The surveys of its parts can be joined.

    Attributes:
        voxels: The moments of single voxels.
        blocks: Those of small blocks, in which a faint, smooth component stands out more.
        detail: A sample of `patch_detail`.
        crop: The middle of the stack, for a trial.
    """

    voxels: Moments
    blocks: Moments
    detail: np.ndarray
    crop: np.ndarray

    @classmethod
    def of(cls, stack: np.ndarray, valid: np.ndarray, share: float = 1.0) -> "Survey":
        """Survey the valid voxels of a stack, which is this share of the whole series."""
        count = math.ceil(share * patch_count(len(stack)))
        return cls(
            _block_moments(stack, valid, [1] * valid.ndim),
            _block_moments(stack, valid, [min(2, size) for size in valid.shape]),
            patch_detail(stack, valid, patch_sides(valid.shape), count),
            _middle(stack, valid),
        )

    def joined(self, other: "Survey") -> "Survey":
        """The survey of both parts together; a thin rim has patches of another shape, unused."""
        larger, smaller = sorted([self.detail, other.detail], key=lambda d: -d.shape[2])
        detail = np.hstack([larger, smaller]) if larger.shape[2] == smaller.shape[2] else larger
        crop = max(self.crop, other.crop, key=np.count_nonzero)
        voxels, blocks = self.voxels.joined(other.voxels), self.blocks.joined(other.blocks)
        return Survey(voxels, blocks, detail, crop)


def series_problem(
    noisy: ArrayLike,
    sigma: float,
    *,
    axes: Sequence[int] | None = None,
    penalty: Penalty | None = None,
) -> FusedProblem:
    """The problem of the factor U along a series of M volumes, on the Stiefel manifold St(M, M).

    The cost is the mean of Σₖ g(uₖᵀc) over a sample of vectors c. Each holds one DCT coefficient of
    one patch in all the volumes, in units of σ. `denoise` takes a solution as `joint=U`.

    Args:
        noisy: The series. Patches with NaN are left out.
        sigma: The level of its white noise.
        axes: The axes of one volume, as in `denoise`.
        penalty: g, applied to each entry of an array and written with `autograd.numpy`. By
            default α² / (5 + α²), which follows the error that denoising leaves.
    """
    image = np.asarray(as_image(noisy))
    axes = sorted(filtered_axes(image.shape, axes))
    shape = [image.shape[axis] for axis in axes]
    stack = np.moveaxis(image, axes, range(-len(axes), 0)).reshape(-1, *shape)
    valid = ~np.isnan(stack).any(axis=0)
    detail = patch_detail(stack, valid, patch_sides(shape), patch_count(len(stack)))
    if len(stack) < 2 or not detail.size:
        raise ValueError(
            f"noisy has shape {image.shape}, but must hold two or more volumes with whole "
            "patches; name the axes of one volume with axes="
        )
    return _problem(as_vectors(detail) / as_number(sigma, "sigma", positive=True), penalty)


def learn_factor(survey: Survey) -> np.ndarray | None:
    """Return orthonormal columns that span the signal; None if the volumes do better one by one.

    The principal components are the closed form. They mix whatever happens to overlap, so the
    leading ones are then rotated to be sparse. Every other patch judges the outcome.
    """
    size = len(survey.voxels.mean)
    if min(survey.detail.shape[1:]) < 2:
        return None
    factor, rest = np.zeros((size, 0)), np.eye(size)
    for moments in (survey.blocks, survey.voxels):
        values, vectors = principal(rest.conj().T @ moments.covariance() @ rest)
        rank = signal_rank(values, moments.samples, _LEVEL_SLACK, _HIGHEST_BULK)
        factor, rest = np.hstack([factor, rest @ vectors[:, :rank]]), rest @ vectors[:, rank:]
    training, trial = survey.detail[:, ::2], survey.detail[:, 1::2]
    candidates = [factor, _rotated(factor, training)]
    errors = [_error(rotate(np.hstack([each, rest]), trial), each.shape[1]) for each in candidates]
    if min(errors) * 10 ** (_LEAST_GAIN / 10) > _error(trial, size):
        return None
    return candidates[int(np.argmin(errors))]


def shares_noise(survey: Survey) -> bool:
    """Whether most components have far less fine detail than independent noise would give."""
    fine = survey.detail[..., survey.detail.shape[2] // 2 :]
    if not fine.size:
        return False
    vectors = as_vectors(fine)
    components = principal(vectors @ vectors.T)[1].T @ vectors
    among, within = (np.median(np.mean(each**2, axis=1)) for each in (components, vectors))
    return bool(among < _SHARED * min(within, 1)) and vectors.shape[1] > 2 * len(vectors)


def principal(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors, the largest first."""
    values, vectors = np.linalg.eigh(covariance)
    return values[::-1], vectors[:, ::-1]


def signal_rank(values: np.ndarray, samples: int, slack: float, highest: float = math.inf) -> int:
    """Count the falling eigenvalues above the Marchenko-Pastur edge of those that follow.

    Those are the bulk, which holds noise alone. Its level may be at most `highest`.
    """
    for rank in range(len(values) - _FEWEST_IN_BULK + 1):
        bulk = values[rank:]
        level = min(max(bulk.mean(), np.median(bulk)), highest)
        if bulk[0] <= slack * level * (1 + math.sqrt(len(bulk) / max(samples, 1))) ** 2:
            return rank
    return len(values)


def rotate(factor: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """The components Uᴴ · stack, in the stack's precision."""
    return np.tensordot(factor.conj().T.astype(stack.dtype), stack, 1)


def as_vectors(detail: np.ndarray) -> np.ndarray:
    """One real column for each coefficient, or for each of its two parts."""
    return np.ascontiguousarray(detail).view(detail.real.dtype).reshape(len(detail), -1)


def patch_sides(shape: Sequence[int]) -> list[int]:
    """4×4×4, 8×8 or 64, as far as they fit."""
    return [min(max(round(_DETAIL_PATCH_VOXELS ** (1 / len(shape))), 2), size) for size in shape]


def patch_count(volumes: int) -> int:
    """How many patches to sample: enough to judge by, and little memory."""
    return int(np.clip(_SAMPLED_ENTRIES // (_DETAIL_PATCH_VOXELS * volumes), 128, 1024))


def patch_detail(
    stack: np.ndarray, valid: np.ndarray, sides: Sequence[int], count: int
) -> np.ndarray:
    """The DCT of at most `count` patches, indexed [volume, patch, rising frequency above 0]."""
    corners, offsets = _blocks(valid, sides)
    chosen = np.sort(np.random.default_rng(0).permutation(corners)[:count])
    frequency = sum(f**2 for f in np.ix_(*(np.arange(side) / side for side in sides)))
    rising = np.argsort(frequency, axis=None, kind="stable")[1:]
    kind = np.complex64 if np.iscomplexobj(stack) else np.float32
    detail = np.empty((len(stack), len(chosen), len(rising)), kind)
    for volume, coefficients in zip(stack, detail, strict=True):
        patches = volume.ravel()[chosen[:, None] + offsets].reshape(-1, *sides)
        patches = scipy.fft.dctn(patches, axes=range(1, patches.ndim), norm="ortho")
        coefficients[:] = patches.reshape(-1, len(offsets))[:, rising]
    return detail


def _middle(stack: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """A crop around the middle of the valid voxels, each volume without its mean; 0 elsewhere."""
    side = round(max(_CROP // len(stack), _LEAST_CROP) ** (1 / valid.ndim))
    spans = bounding_box(valid) if valid.any() else [slice(0, 1)] * valid.ndim
    starts = [max((span.start + span.stop - side) // 2, 0) for span in spans]
    box = tuple(slice(start, start + side) for start in starts)
    inside = valid[box]
    crop = np.where(inside, stack[(slice(None), *box)], 0)
    crop -= crop.sum(axis=tuple(range(1, crop.ndim)), keepdims=True) / max(int(inside.sum()), 1)
    crop *= inside
    return crop


def _blocks(valid: np.ndarray, sides: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Flat indices: the corners of the wholly valid blocks on a grid, and a block's voxels."""
    counts = np.floor_divide(valid.shape, sides)
    grid = valid[tuple(map(slice, counts * sides))].reshape(np.ravel([counts, sides], "F"))
    whole = np.argwhere(grid.all(axis=tuple(range(1, grid.ndim, 2)))) * sides
    inside = tuple(np.indices(sides).reshape(len(sides), -1))
    return np.ravel_multi_index(whole.T, valid.shape), np.ravel_multi_index(inside, valid.shape)


def _block_moments(stack: np.ndarray, valid: np.ndarray, sides: Sequence[int]) -> Moments:
    """The moments of the sums over blocks, scaled so that the noise keeps its level."""
    flat, (corners, offsets) = stack.reshape(len(stack), -1), _blocks(valid, sides)
    moments = Moments.of(flat[:, :0])
    for batch in np.array_split(
        corners, len(corners) // max(_ENTRIES_AT_ONCE // len(stack), 256) + 1
    ):
        sums = reduce(np.add, (flat.take(batch + offset, axis=1) for offset in offsets))
        moments = moments.joined(Moments.of(sums / math.sqrt(len(offsets))))
    return moments


def _problem(vectors: np.ndarray, penalty: Penalty | None = None) -> FusedProblem:
    total = _saturating
    if penalty is not None:
        total = autograd.value_and_grad(lambda alpha: autograd.numpy.sum(penalty(alpha)))
    size, count = vectors.shape

    def cost_and_gradient(factor: np.ndarray) -> tuple[float, np.ndarray]:
        cost, slopes = total(factor.T @ vectors)
        return cost / count, vectors @ slopes.T / count

    vectors = vectors.astype(float)
    return FusedProblem(Stiefel(size, size), cost_and_gradient)


def _saturating(alpha: np.ndarray) -> tuple[float, np.ndarray]:
    """Σ α² / (k + α²), and its gradient."""
    kept = _KNEE / (_KNEE + alpha * alpha)
    return alpha.size - float(kept.sum(dtype=float)), 2 / _KNEE * alpha * kept * kept


def _rotated(factor: np.ndarray, detail: np.ndarray) -> np.ndarray:
    """Rotate the leading columns among themselves, for the least cost."""
    leading, others = np.hsplit(factor, [_MOST_ROTATED])
    if (size := leading.shape[1]) < 2:
        return factor
    problem = _problem(as_vectors(rotate(leading, detail)))
    result = LBFGS(max_cost_evaluations=_EVALUATIONS).run(problem, initial_point=np.eye(size))
    return np.hstack([leading @ result.point, others])


def _error(detail: np.ndarray, solved: int) -> float:
    """A measure of the error that denoising will leave: the penalty beyond that of pure noise."""
    of_noise = 1 - math.sqrt(math.pi * _KNEE / 2) * erfcx(math.sqrt(_KNEE / 2))
    bands = [as_vectors(band) for band in np.array_split(detail, min(4, detail.shape[2]), axis=2)]
    excess = [_saturating(row)[0] / row.size - of_noise for band in bands for row in band]
    return np.maximum(excess, 0).sum() / len(bands) + _LEFT_BY_SOLVER * solved
