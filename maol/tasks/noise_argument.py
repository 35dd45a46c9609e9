"""From the arguments `noise` and `sigma` to one `NoiseModel`."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from maol.layout import Layout, long_sides, series_shape
from maol.lazy import Pending, call, is_lazy
from maol.noise.base import NoiseModel, per_volume
from maol.noise.chain import NoiseChain
from maol.noise.correlated import Correlated
from maol.noise.estimation import Estimator
from maol.noise.rician import Rician, white_noise
from maol.noise.sigma import DISTRIBUTIONS
from maol.noise.uneven import Uneven
from maol.series.noise import series_noise
from maol.series.relations import Relations, find_relations, sample_series
from maol.typing import AnyArray, Region, Shape
from maol.validation import as_array


def as_noise_model(
    noise: str | NoiseModel,
    sigma: ArrayLike | None,
    image: AnyArray,
    region: Region,
    layout: Layout,
    asked_axes: Sequence[int],
) -> NoiseModel | Pending[NoiseModel]:
    """Return the model of the squeezed image. What the user left open is estimated from it.

    Args:
        noise: The argument of `denoise`.
        sigma: Likewise.
        image: The image, not yet squeezed. An estimate from a Dask array is left pending.
        region: Where the result is wanted. Only a user's own model is estimated there alone.
        layout: The image's volumes.
        asked_axes: The axes that the user chose, of which `layout` may have dropped thin ones.
    """
    if isinstance(noise, NoiseModel):
        if sigma is not None:
            raise ValueError("noise is a model with a level of its own; leave out sigma")
        estimate = noise.for_volume
    elif not _is_distribution(noise):
        raise ValueError(f"noise must be 'gaussian', 'rician' or a NoiseModel, got {noise!r}")
    elif sigma is not None:
        return _given_noise(sigma, noise == "rician", image.shape, layout, asked_axes)
    else:
        estimate = Estimator(noise).for_volume
        region = None  # a mask must not hide the flat areas that tell noise from detail
    return model_for_each_volume(estimate, layout, layout.squeeze(image), layout.squeeze(region))


def as_series_noise(
    noise: str | NoiseModel,
    sigma: ArrayLike | None,
    image: AnyArray,
    region: Region,
    layout: Layout,
    asked_axes: Sequence[int],
) -> tuple[NoiseModel | Pending[NoiseModel], Relations | Pending[Relations]]:
    """Like `as_noise_model`, but estimate from all volumes together where that is possible.

    Returns:
        The model, and the relations of the volumes, which joint denoising needs as well.
    """
    one_by_one = partial(as_noise_model, noise, sigma, image, region, layout, asked_axes)
    image = layout.squeeze(image)
    region = layout.squeeze(region)
    if not is_lazy(image) and region is not None:
        region = np.asarray(region)
    sample = sample_series(image, region, layout)
    relations = call(find_relations, sample)
    if sigma is not None or not _is_distribution(noise):
        return one_by_one(), relations

    model = series_noise(image, region, layout, str(noise), sample, relations)
    if is_lazy(image):  # whether the estimate succeeds is not known yet
        return call(_or_else, model, one_by_one()), relations
    if isinstance(model, NoiseModel):
        return model, relations
    return one_by_one(), relations


def model_for_each_volume(
    estimate: Callable[..., NoiseModel | Pending[NoiseModel]],
    layout: Layout,
    *arrays: "AnyArray | None",
) -> NoiseModel | Pending[NoiseModel]:
    """Call `estimate` with each volume of these squeezed arrays, and join the models into one."""
    models = []
    for index in layout.volumes():
        volumes = [None if array is None else array[index] for array in arrays]
        models.append(estimate(*volumes))
    return call(per_volume, models, layout.series)


def reach_of(noise: str | NoiseModel) -> int:
    """Return how far the model for this argument will look, before it is estimated."""
    if isinstance(noise, NoiseModel):
        return noise.reach
    return Correlated.reach  # the only one of our models that filters


def _is_distribution(noise: object) -> bool:
    return isinstance(noise, str) and noise in DISTRIBUTIONS


def _or_else(model: NoiseModel | None, fallback: NoiseModel) -> NoiseModel:
    return fallback if model is None else model


def _given_noise(
    sigma: ArrayLike, magnitudes: bool, shape: Shape, layout: Layout, asked_axes: Sequence[int]
) -> NoiseModel:
    """Return white noise of the user's `sigma`, whose shape tells what it means.

    It is one level, one for each volume, or a map: of one volume, of one slice of a volume that
    is too thin to filter, or of the whole image. Axes of length 1 do not count.
    """
    levels = as_array(sigma, "sigma", real=True, allow_nan=True)
    if (levels < 0).any():
        raise ValueError(f"sigma must not be negative, got {np.nanmin(levels):g}")
    given = long_sides(levels.shape)

    series = series_shape(shape, asked_axes)
    if given in ((), long_sides(series)):
        levels = levels.reshape(series if given else (1,) * len(shape))
        return _one_level_for_each_volume(layout.squeeze(levels), magnitudes, layout)

    volume = _only_along(asked_axes, shape)
    thick_part = _only_along([layout.kept[axis] for axis in layout.axes], shape)
    for map_shape in (volume, thick_part, shape):
        if given == long_sides(map_shape):
            return _mapped_noise(layout.squeeze(levels.reshape(map_shape)), magnitudes, layout)

    for_each = ""
    if long_sides(series):
        for_each = f", one for each volume, of shape {long_sides(series)},"
    raise ValueError(
        f"sigma has shape {np.shape(sigma)}, but must be one number{for_each} or a map of shape "
        f"{long_sides(volume)}"
    )


def _only_along(axes: Sequence[int], shape: Shape) -> Shape:
    """Return the shape with length 1 along all other axes."""
    return tuple(size if axis in axes else 1 for axis, size in enumerate(shape))


def _one_level_for_each_volume(levels: np.ndarray, magnitudes: bool, layout: Layout) -> NoiseModel:
    levels = as_array(levels, "sigma")  # only a map may hold NaN
    levels = np.broadcast_to(levels, layout.series).astype(float)
    models = [white_noise(level, magnitudes) for level in levels.flat]
    return per_volume(models, layout.series)


def _mapped_noise(levels: np.ndarray, magnitudes: bool, layout: Layout) -> NoiseModel:
    """Return the model for a map that broadcasts to the squeezed image."""
    series_axes = [axis for axis, size in enumerate(layout.series) if size > 1]
    if all(levels.shape[axis] == 1 for axis in series_axes):
        return _noise_of_one_map(levels.squeeze(), magnitudes)
    maps = np.broadcast_to(levels, layout.shape)
    models = [_noise_of_one_map(maps[index], magnitudes) for index in layout.volumes()]
    return per_volume(models, layout.series)


def _noise_of_one_map(levels: np.ndarray, magnitudes: bool) -> NoiseModel:
    positive = levels[levels > 0]
    is_even = positive.size in (0, levels.size) and np.ptp(np.nan_to_num(levels)) == 0
    if is_even:
        return white_noise(positive.max(initial=0), magnitudes)

    uneven = Uneven.from_map(levels)
    typical = white_noise(np.median(positive), magnitudes)
    steps: list[NoiseModel] = [uneven]
    if magnitudes:  # divided by the map, they have the level 1
        steps.append(Rician(1.0))
    return NoiseChain(tuple(steps), f"{typical}; the noise {uneven}", level=typical.sigma)
