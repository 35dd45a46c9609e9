"""Made-up and bundled content for the random sweep, on which blind denoising is calibrated.

None of it is test data. It is rich in even textures, whose finest detail passes for noise.
"""

import numpy as np
import skimage.data
from scipy import ndimage

from benchmarks.arrays import block_means
from benchmarks.cases.random_content import Content

from .noise_cases import head, micrograph
from .training_data import volumes

_PHOTOGRAPHS = "astronaut chelsea coffee coins moon page text immunohistochemistry"
_TEXTURE_SIDE = 432  # pixels, before the texture is halved
_LEAF_REACH = 40  # pixels from a leaf's centre


def dead_leaves(rng: np.random.Generator, radius: float, elongation: float) -> np.ndarray:
    """Return shaded ellipses that cover each other, as pebbles or blades of grass do."""
    image = np.zeros((_TEXTURE_SIDE + 2 * _LEAF_REACH,) * 2)
    x, y = np.ogrid[-_LEAF_REACH:_LEAF_REACH, -_LEAF_REACH:_LEAF_REACH]
    for _ in range(int(4 * image.size / (3 * radius**2 * elongation))):
        size = radius * np.exp(0.4 * rng.normal())
        angle = rng.uniform(0, np.pi)
        along = (x * np.cos(angle) + y * np.sin(angle)) / elongation
        across = y * np.cos(angle) - x * np.sin(angle)
        distances = (along**2 + across**2) / size**2
        row, column = rng.integers(0, _TEXTURE_SIDE, 2)
        box = image[row : row + 2 * _LEAF_REACH, column : column + 2 * _LEAF_REACH]
        np.copyto(box, rng.random() * (1 - distances / 2), where=distances < 1)
    covered = image[_LEAF_REACH:-_LEAF_REACH, _LEAF_REACH:-_LEAF_REACH]
    return block_means(ndimage.gaussian_filter(covered, 0.6), 2)


def fractal(rng: np.random.Generator, knee: float, exponent: float) -> np.ndarray:
    """Return a nearly Gaussian field whose amplitude falls as a power of the frequency."""
    frequencies = np.fft.fftfreq(_TEXTURE_SIDE)
    squares = np.add.outer(frequencies**2, frequencies**2)
    spectrum = np.fft.fft2(rng.normal(size=squares.shape)) * (squares + knee**2) ** (-exponent / 2)
    values = np.fft.ifft2(spectrum).real
    strength = ndimage.gaussian_filter(rng.normal(size=squares.shape), 3)
    values *= np.exp(0.3 * strength / strength.std()) / values.std()
    return block_means(np.tanh(values / 2), 2)


def made_up_content() -> Content:
    """Return images of the sweep's five kinds."""
    rng = np.random.default_rng(0)

    def grey(name: str, factor: int) -> np.ndarray:
        return block_means(np.atleast_3d(getattr(skimage.data, name)()).mean(axis=2), factor)

    photographs = [
        "astronaut",
        "chelsea",
        "coffee",
        "coins",
        "moon",
        "page",
        "text",
        "immunohistochemistry",
    ]
    heads = [volume.astype(float) for volume in volumes(6, validation=True)]
    leaves = [dead_leaves(rng, *shape) for shape in ((5, 1.3), (2, 6), (10, 1), (3, 3))]
    fractals = [fractal(rng, *shape) for shape in ((0.03, 1.2), (0.08, 1.5), (0.05, 2))]
    micrographs = [micrograph(seed, blur) for seed, blur in enumerate((0.5, 0.7, 1, 1.5))]
    return {
        "photograph": [grey(name, 2) for name in photographs],
        "micrograph": [*micrographs, grey("cell", 2), grey("hubble_deep_field", 3)],
        "head": [heads[0], heads[1], heads[3], heads[4], head(0, 2)],
        "coarse head": [head(0, 3), head(1, 3), head(2, 4), heads[6]],
        "texture": leaves + fractals,
    }
