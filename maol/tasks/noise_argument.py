"""From the arguments `noise` and `sigma`, or from data, to one `NoiseModel`."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maol.layout import (
    Layout,
    as_image,
    filtered_axes,
    is_lazy,
    series_shape,
    thick_modes,
)
from maol.lazy import call, computed
from maol.masks import as_region
from maol.noise.base import NoiseModel, per_volume
from maol.noise.chain import NoiseChain
from maol.noise.estimation import Estimator
from maol.noise.rician import RAYLEIGH_DEVIATION, Rician, check_magnitudes, white_noise
from maol.noise.sigma import DISTRIBUTIONS
from maol.noise.uneven import Uneven
from maol.series.noise import FEWEST_VOLUMES, series_noise
from maol.validation import as_array, as_number, check_choice


def estimate_noise(
    noisy: ArrayLike,
    *,
    noise: str = "gaussian",
    mask: ArrayLike | None = None,
    axes: Sequence[int] | None = None,
    gain: float | None = None,
    offset: float = 0.0,
    repeat: ArrayLike | None = None,
    noise_only: ArrayLike | None = None,
) -> NoiseModel:
    """Find the noise of an image, as `denoise` does when it is given no `sigma`.

    The model is the simplest that the evidence supports. Its level may vary in space and with
    brightness, and it may be correlated. Print it to see which, and pass it to `denoise` as
    `noise=`, for this image or for another one from the same instrument.

    Args:
        noisy: The image. A series gets one model for each volume, and `model[i]` picks one.
        noise: "gaussian", or "rician" for magnitude MRI.
        mask: True where to look.
        axes: The axes of one volume, as in `denoise`.
        gain: The camera's gain, in the image's units for each photon. The variance is then
            gain · (mean − offset), plus a read noise that is estimated.
        offset: What the camera reads in the dark. It needs `gain`.
        repeat: A second acquisition of the same still object. The noise is then read from the
            difference, which needs no flat areas.
        noise_only: A scan without signal, or a dark frame; one volume, or a series. The level may
            vary in space only if its volumes have the image's shape.

    Warns:
        RuntimeWarning: If noise and fine detail cannot be told apart. The model then holds only
            the weak, white noise that is certain.
    """
    check_choice(noise, "noise", DISTRIBUTIONS)
    image = as_image(noisy)
    asked = filtered_axes(image.shape, axes)
    layout = Layout(image.shape, [asked[mode] for mode in thick_modes(image.shape, asked)])
    camera = _camera(gain, offset, noise, image)
    image, region = layout.squeeze(image), layout.squeeze(as_region(mask, image))
    if repeat is not None and noise_only is not None:
        raise ValueError("give repeat or noise_only, not both")
    if noise_only is not None:
        model = _from_scan(noise_only, layout, noise, camera)
    elif repeat is not None:
        model = _from_repeat(image, repeat, region, layout, Estimator(noise, camera))
    else:
        model = _of_each(Estimator(noise, camera).for_volume, layout, image, region)
    model = computed(model)
    for doubt in model.doubts:
        warnings.warn(doubt, RuntimeWarning, stacklevel=2)
    return model


def as_noise_model(
    noise: Any, sigma: Any, image: Any, region: Any, layout: Layout, asked: Sequence[int]
) -> Any:
    """Return the model of the squeezed image; for a Dask array, it may be a `Delayed`.

    `asked` are the axes that the user chose, of which `layout` may have dropped thin ones.
    """
    if isinstance(noise, NoiseModel):
        if sigma is not None:
            raise ValueError("noise is a model with a level of its own; leave out sigma")
    elif not (isinstance(noise, str) and noise in DISTRIBUTIONS):
        raise ValueError(f"noise must be 'gaussian', 'rician' or a NoiseModel, got {noise!r}")
    elif sigma is not None:
        return _given(sigma, noise == "rician", image.shape, layout, asked)
    source = noise if isinstance(noise, NoiseModel) else Estimator(noise)
    return _of_each(source.for_volume, layout, layout.squeeze(image), layout.squeeze(region))


def as_series_noise(
    noise: Any, sigma: Any, image: Any, region: Any, layout: Layout, asked: Sequence[int]
) -> Any:
    """Do as `as_noise_model` does, but estimate from the whole series where that is possible."""
    arguments = noise, sigma, image, region, layout, asked
    blind = sigma is None and isinstance(noise, str) and noise in DISTRIBUTIONS
    if not blind or math.prod(layout.series) < FEWEST_VOLUMES:
        return as_noise_model(*arguments)
    model = series_noise(layout.squeeze(image), layout.squeeze(region), layout, noise)
    if is_lazy(image):
        return call(_first_of, model, as_noise_model(*arguments))
    return model or as_noise_model(*arguments)


def _first_of(model: NoiseModel | None, fallback: NoiseModel) -> NoiseModel:
    return model or fallback


def _of_each(estimate: Callable[..., Any], layout: Layout, *arrays: Any) -> Any:
    volumes = ([None if x is None else x[index] for x in arrays] for index in layout.volumes())
    return call(per_volume, [estimate(*volume) for volume in volumes], layout.series)


def _given(
    sigma: Any, magnitudes: bool, shape: tuple[int, ...], layout: Layout, asked: Sequence[int]
) -> NoiseModel:
    """One level, one for each volume, or a map of one volume or of the whole image."""
    levels = as_array(sigma, "sigma", real=True, allow_nan=True)
    if (levels < 0).any():
        raise ValueError(f"sigma must not be negative, got {np.nanmin(levels):g}")
    given, series = levels.squeeze().shape, series_shape(shape, asked)
    volume = tuple(size if axis in asked else 1 for axis, size in enumerate(shape))
    thick = [layout.kept[axis] for axis in layout.axes]
    plane = tuple(size if axis in thick else 1 for axis, size in enumerate(shape))
    for fitting in (series, volume, plane, shape):
        if given in ((), _squeezed(fitting)):
            levels = layout.squeeze(levels.reshape(fitting if given else [1] * len(shape)))
            break
    else:
        counts = _squeezed(series)
        each = f", one for each volume, of shape {counts}," if counts else ""
        raise ValueError(
            f"sigma has shape {np.shape(sigma)}, but must be one number{each} or a map of shape "
            f"{_squeezed(volume)}"
        )
    if fitting is series:
        levels = np.broadcast_to(as_array(levels, "sigma"), layout.series).astype(float)
        return per_volume([white_noise(x, magnitudes) for x in levels.flat], layout.series)
    if all(levels.shape[axis] == 1 for axis, size in enumerate(layout.series) if size > 1):
        return _mapped(levels.squeeze(), magnitudes)
    maps = np.broadcast_to(levels, layout.shape)
    return _of_each(lambda each: _mapped(each, magnitudes), layout, maps)


def _mapped(levels: np.ndarray, magnitudes: bool) -> NoiseModel:
    positive = levels[levels > 0]
    if positive.size in (0, levels.size) and not np.ptp(np.nan_to_num(levels)):
        return white_noise(positive.max(initial=0), magnitudes)
    uneven = Uneven.from_map(levels)
    text = f"{white_noise(np.median(positive), magnitudes)}; the noise {uneven}"
    return NoiseChain((uneven, *[Rician(1.0)] * magnitudes), text)


def _camera(gain: Any, offset: Any, noise: str, image: Any) -> tuple[float, float] | None:
    if gain is None:
        if offset:
            raise ValueError("offset belongs to a camera's gain; give gain too")
        return None
    if noise == "rician" or np.iscomplexobj(image):
        raise ValueError("gain describes photon counts, which are neither Rician nor complex")
    return as_number(gain, "gain", positive=True), float(as_array(offset, "offset", real=True))


def _from_repeat(image: Any, repeat: Any, region: Any, layout: Layout, estimator: Estimator) -> Any:
    repeat = as_image(repeat, "repeat")
    if _squeezed(repeat.shape) != _squeezed(image.shape):
        raise ValueError(f"repeat has shape {repeat.shape}, but noisy has {image.shape}")

    if (repeat.reshape(image.shape) == image).all():
        raise ValueError("repeat equals noisy, so it tells nothing; give another acquisition")

    def estimate(first: Any, second: Any, inside: Any) -> Any:
        first = first.astype(np.result_type(first, second, np.float32))
        return estimator.from_noise([(first - second) / math.sqrt(2)], (first + second) / 2, inside)

    return _of_each(estimate, layout, image, repeat.reshape(image.shape), region)


def _from_scan(scan: Any, layout: Layout, noise: str, camera: Any) -> Any:
    scan = np.asarray(as_image(scan, "noise_only")).squeeze()
    if noise == "rician" and not np.iscomplexobj(scan):
        check_magnitudes(scan)
        scan = scan / RAYLEIGH_DEVIATION
    if not np.nanstd(scan):
        raise ValueError("noise_only is constant, so it holds no noise")
    order = len(layout.axes)
    if scan.ndim < order:
        raise ValueError(f"noise_only has shape {scan.shape}, but a volume has {order} axes")
    own = Layout(scan.shape, layout.axes if scan.ndim == len(layout.shape) else range(order))
    volumes = [scan[index] for index in own.volumes()]
    estimator = Estimator(noise, camera, volumes[0].shape == _sides(layout))

    def estimate(*some: np.ndarray) -> NoiseModel:
        return estimator.from_noise(some, camera and np.mean(some, axis=0))

    return _of_each(estimate, layout, scan) if own.series == layout.series else estimate(*volumes)


def _sides(layout: Layout) -> tuple[int, ...]:
    return tuple(layout.shape[axis] for axis in layout.axes)


def _squeezed(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(size for size in shape if size > 1)
