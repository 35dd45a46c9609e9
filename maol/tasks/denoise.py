"""`denoise`: from its arguments to parts, and to a result."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maol.layout import Layout, as_image, filtered_axes, is_lazy, thick_modes
from maol.lazy import computed
from maol.masks import as_region
from maol.noise import NoiseModel
from maol.operator import SeparableOperator
from maol.prior import Regularizer
from maol.progress import Progress
from maol.restoration.denoiser import Denoiser
from maol.series.joint import JointDenoiser
from maol.tasks.noise_argument import as_noise_model, as_series_noise
from maol.tasks.prior_argument import as_regularizer, order_of
from maol.tasks.tune import tunable
from maol.tuning.adapting import adapted
from maol.validation import as_array, as_sizes


def denoise(
    noisy: ArrayLike,
    sigma: ArrayLike | None = None,
    prior: SeparableOperator | Regularizer | None = None,
    *,
    noise: str | NoiseModel = "gaussian",
    joint: bool | ArrayLike = False,
    adapt: bool = False,
    mask: ArrayLike | None = None,
    axes: Sequence[int] | None = None,
    tile: int | Sequence[int] | None = None,
    lam: float | None = None,
    normalizer: float | None = None,
    nu: float | None = None,
    optimizer: Any = None,
    progress: Progress | None = None,
    full_output: bool = False,
) -> Any:
    """Remove noise from an image, a volume or a series of volumes.

    Args:
        noisy: A real or complex array. NaN voxels count as missing, and stay NaN. A Dask array
            gives a lazy Dask array with the same chunks.
        sigma: The standard deviation of white noise, in the units of `noisy`; for complex data,
            that of each part. It is one number, one for each volume of a series, or a map. By
            default the noise of each volume is estimated in full, as by `estimate_noise`.
        prior: A `SeparableOperator`, a tuned `Prior` or another `Regularizer`; by default the best
            bundled one.
        noise: "gaussian"; "rician" for magnitude MRI, whose bias is then removed too; or a
            `NoiseModel`.
        joint: Whether to denoise the volumes of a series, or the channels of a picture, together.
            That removes far more noise where they show one scene, and ties their errors together.
            A matrix with orthonormal columns and a row for each volume replaces the learned factor.
        adapt: Whether to tune the prior on `noisy` first, as `tune` does. That takes a fixed time,
            and pays most on textures. Of a Dask array, a sample is read at once.
        mask: True where to denoise; other voxels serve as context and come back as they were.
            The mask of one volume serves a whole series.
        axes: The axes to filter, in the order of the prior's factors; each position along the
            others is denoised on its own. By default the first three that are longer than 1, or as
            many as the prior has. Fewer than four slices are denoised one by one.
        tile: The largest side of a tile, without its overlap: one number, or one for each
            filtered axis. By default tiles take about half a gigabyte.
        lam: The paper's λ, as in `reconstruct`.
        normalizer: The paper's M, as in `reconstruct`.
        nu: The paper's ν, as in `reconstruct`.
        optimizer: Any optimizer of `manifolds` or pymanopt.
        progress: Called as `progress(done, total)`.
        full_output: Whether to return a `Report` too; for a Dask array, as a `Delayed`.

    Returns:
        An array of the shape and in the units of `noisy`: in single precision if that holds the
        input's type, and in double otherwise. With `full_output`, that array and the report.
    """
    image = as_image(noisy)
    if is_lazy(image) and progress is not None:
        raise ValueError("progress does not apply to a Dask array; use Dask's own diagnostics")
    levels = () if sigma is None else np.shape(sigma)
    asked = filtered_axes(image.shape, axes, order_of(prior), levels)
    prior, axes = _without_thin_axes(prior, asked, image.shape, lam, normalizer, nu)
    layout, region = Layout(image.shape, axes), as_region(mask, image)
    factor = as_factor(joint, layout, image)
    together = bool(factor is not None or joint) and math.prod(layout.series) > 1
    as_model = as_series_noise if together else as_noise_model
    model = as_model(noise, sigma, image, region, layout, asked)
    if sigma is None and not is_lazy(image):
        logging.getLogger("maol").info("%s", model)
    sides = None if tile is None else as_sizes(tile, "tile", len(asked))
    sides = sides and tuple(sides[asked.index(axis)] for axis in axes)

    image, region = layout.squeeze(image), layout.squeeze(region)
    denoiser = Denoiser(prior, layout, sides, optimizer, progress)
    if adapt:
        start = tunable(prior)
        model = computed(model)
        denoiser = adapted(denoiser, start, image, region, model, together)
    worker = JointDenoiser(denoiser, factor) if together else denoiser
    run = worker.run_lazily if is_lazy(image) else worker.run
    result, report = run(image, region, model)
    if not is_lazy(image):
        logging.getLogger("maol").info("%s", report.summary)
        report.warn()
    return (layout.expand(result), report) if full_output else layout.expand(result)


def _without_thin_axes(
    prior: Any, axes: tuple[int, ...], shape: tuple[int, ...], *weights: float | None
) -> tuple[Regularizer, tuple[int, ...]]:
    """Return the prior and its axes, without the thin ones if the prior can do without them."""
    modes = thick_modes(shape, axes)
    thick = tuple(axes[mode] for mode in modes)
    if prior is None and not any(weights):
        return as_regularizer(None, len(thick), *weights), thick
    whole = as_regularizer(prior, order_of(prior) or len(axes), *weights)
    fitted = whole.on_axes(modes)
    return (whole, axes) if fitted is None else (fitted, thick)


def as_factor(joint: Any, layout: Layout, image: Any) -> np.ndarray | None:
    """Check the argument `joint`; return the user's own factor, if it is one."""
    if isinstance(joint, bool | np.bool_):
        return None
    factor, size = as_array(joint, "joint", real=image.dtype.kind != "c"), math.prod(layout.series)
    if factor.ndim != 2 or len(factor) != size:
        raise ValueError(
            f"joint must be True, False, or a matrix with a row for each of the {size} volumes; "
            f"got the shape {factor.shape}"
        )
    if not np.allclose(factor.conj().T @ factor, np.eye(factor.shape[1]), atol=1e-5):
        raise ValueError("the columns of joint must be orthonormal, to keep the noise white")
    return factor
