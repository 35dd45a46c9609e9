"""From the arguments `noise` and `sigma` to one `NoiseModel`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..layout import Layout, series_shape
from ..validation import as_array
from .base import NoiseModel, call, per_volume
from .gaussian import Gaussian
from .rician import Rician
from .sigma import white_level

WHITE = {"gaussian": Gaussian, "rician": Rician}


def as_noise_model(
    noise: Any, sigma: Any, image: Any, region: Any, layout: Layout, asked: Sequence[int]
) -> Any:
    """Return the model of the squeezed image; for a Dask array, it may be a `Delayed`."""
    if not isinstance(noise, NoiseModel) and not (isinstance(noise, str) and noise in WHITE):
        raise ValueError(f"noise must be 'gaussian', 'rician' or a NoiseModel, got {noise!r}")
    if sigma is not None:
        if isinstance(noise, NoiseModel):
            raise ValueError("noise is a model with a level of its own; leave out sigma")
        levels = _one_per_volume(sigma, series_shape(image.shape, asked))
        levels = np.broadcast_to(layout.squeeze(levels), layout.series)
        return per_volume([WHITE[noise](level) for level in levels.ravel().tolist()], layout.series)
    image, region = layout.squeeze(image), layout.squeeze(region)

    def estimate(volume: Any, inside: Any) -> Any:
        if isinstance(noise, NoiseModel):
            return noise.for_volume(volume, inside)
        return call(WHITE[noise], white_level(volume, range(volume.ndim), inside, noise))

    models = [estimate(image[i], None if region is None else region[i]) for i in layout.volumes()]
    return call(per_volume, models, layout.series)


def _one_per_volume(sigma: Any, series: tuple[int, ...]) -> np.ndarray:
    sigmas = as_array(sigma, "sigma", real=True).astype(float)
    if sigmas.min() < 0:
        raise ValueError(f"sigma must not be negative, got {sigmas.min():g}")
    if sigmas.size == 1:
        return np.full(series, sigmas.item())
    if sigmas.squeeze().shape != (counts := tuple(size for size in series if size > 1)):
        each = f" or one for each volume, of shape {counts}" if counts else ""
        raise ValueError(f"sigma has shape {sigmas.shape}, but must be one number{each}")
    return sigmas.reshape(series)
