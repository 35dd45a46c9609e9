"""Examples from clean images: random crops, with noise added."""

from collections.abc import Sequence

import numpy as np

from maol.tuning.loss import Example

CROPS = {1: (4096,), 2: (96, 96), 3: (24, 24, 32), 4: (10, 10, 10, 16)}  # by order


class CleanImages:
    """Clean images, and the noise levels to train for: by default 2% to 20% of an image's range."""

    def __init__(self, images: Sequence[np.ndarray], sigmas: Sequence[float] | None) -> None:
        if not all(_range(image) > 0 for image in images):
            raise ValueError("one of the volumes is constant or all NaN; leave it out")
        self._images, self._sigmas = images, sigmas
        self._ranges = [np.ptp(np.nanpercentile(x, [0.1, 99.9])) or _range(x) for x in images]

    def example(self, rng: np.random.Generator) -> Example:
        """A clean and a noisy crop in units of the noise; flat and incomplete ones are skipped."""
        for _ in range(2000):
            index = int(rng.integers(len(self._images)))
            image, span = self._images[index], self._ranges[index]
            sides = np.minimum(image.shape, CROPS[image.ndim])
            corner = rng.integers(image.shape - sides + 1)
            crop = image[tuple(map(slice, corner, corner + sides))].astype(float)
            if crop.std() > 0.02 * span:
                sigma = (
                    rng.choice(self._sigmas) if self._sigmas else span * 0.02 * 10 ** rng.random()
                )
                clean = np.ascontiguousarray((crop - crop.mean()) / sigma, np.float32)
                return clean, clean + rng.standard_normal(clean.shape, np.float32)
        raise ValueError("volumes are flat or NaN nearly everywhere; crop them to their content")


def _range(image: np.ndarray) -> float:
    return float(np.fmax.reduce(image, None)) - float(np.fmin.reduce(image, None))
