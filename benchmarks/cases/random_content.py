"""What the sweep's cases show: regions of nearly clean images, and series made from them.

Every size and range here was chosen by hand. Changing one, or the order of the random draws,
changes the cases of every seed.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import skimage.data
from scipy import ndimage

from ..arrays import PEAK, block_means, stretch
from .simulated_series import diffusion_phantom
from .volumes import BRAINWEB, STUDYFORREST, read_arrays, read_volume

Option = TypeVar("Option")
# Nearly clean images, by their kind.
Content = dict[str, list[np.ndarray]]

LEAST_CONTRAST = 0.4  # of a region, over that of its image; less is taken for background


def load_content() -> Content:
    """Read the images that cases are cut from. Block means take out most of their own noise."""
    photographs = [
        *read_arrays("pictures/set12.npz").values(),
        *read_arrays("pictures/bsd68.npz").values(),
    ]
    micrographs = read_arrays("pictures/fmd.npz")["ref"][::4]
    textures = [skimage.data.grass(), skimage.data.gravel(), skimage.data.brick()]
    brainweb = read_volume(BRAINWEB)
    forrest = read_volume(STUDYFORREST)
    return {
        "photograph": [block_means(image, 2) for image in photographs],
        "micrograph": [block_means(image, 2) for image in micrographs],
        "head": [brainweb, block_means(forrest, 2)],
        "coarse head": [block_means(brainweb, 3), block_means(forrest, 4)],
        "texture": [block_means(image, 2) for image in textures],
    }


def pick(rng: np.random.Generator, options: Sequence[Option]) -> Option:
    """Return one of the options, each as likely as any other."""
    return options[int(rng.integers(len(options)))]


def random_region(
    rng: np.random.Generator, image: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Cut out a region that is not mostly background, and stretch it to 0..255."""
    least_deviation = LEAST_CONTRAST * image.std()
    while True:
        slices = []
        for size, side in zip(image.shape, shape, strict=True):
            start = rng.integers(max(size - side, 0) + 1)
            slices.append(slice(start, start + side))
        region = image[tuple(slices)]
        if region.std() > least_deviation:
            return stretch(region)


def random_field(
    rng: np.random.Generator, shape: tuple[int, ...], width: float | Sequence[float]
) -> np.ndarray:
    """Return white noise, blurred by a Gaussian of this width, with a standard deviation of 1."""
    values = ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return values / values.std()


def clean_image(rng: np.random.Generator, content: Content) -> tuple[str, np.ndarray]:
    """Return a name, and a picture or volume. Textures come half as often as each other kind."""
    common_kinds = [kind for kind in content if kind != "texture"]
    kind = pick(rng, [*content, *common_kinds])
    source = pick(rng, content[kind])
    shapes: dict[int, list[tuple[int, ...]]] = {
        2: [(64, 64), (128, 128), (200, 200)],
        3: [(64, 64, 8), (64, 64, 24), (40, 40, 40)],
    }
    image = random_region(rng, source, pick(rng, shapes[source.ndim]))
    return f"{kind} {image.shape}", image


def movie(rng: np.random.Generator, content: Content, count: int, drift: float) -> np.ndarray:
    """Return a micrograph in which four sets of cells flicker, drifting by `drift` pixels."""
    scene = random_region(rng, pick(rng, content["micrograph"]), (96, 96))
    cell_sets = [random_field(rng, scene.shape, 4) > 1.5 for _ in range(4)]
    amplitudes = np.where(np.stack(cell_sets, axis=-1), 0.3, 0.0)
    courses = rng.random((len(cell_sets), count))
    still = scene[..., None] * (1 + amplitudes @ courses)
    frames = []
    for index, shift in enumerate(np.linspace(0, drift, count)):
        frames.append(ndimage.shift(still[..., index], shift, order=1, mode="nearest"))
    return np.stack(frames, axis=-1)


def head_series(rng: np.random.Generator, content: Content, count: int, kind: str) -> np.ndarray:
    """Return "echoes" that decay faster where the head is dark, or a "functional" series."""
    head = random_region(rng, pick(rng, content["coarse head"]), (48, 48, 12))[..., None]
    fluctuation = random_field(rng, (*head.shape[:3], count), (3, 3, 2, 1))
    if kind == "functional":
        return head * (1 + 0.01 * fluctuation)
    decay_rate = 1.5 - head / PEAK
    return head * np.exp(-np.linspace(0, 2, count) * decay_rate)


def clean_series(rng: np.random.Generator, content: Content) -> tuple[str, np.ndarray]:
    """Return a name, and a series along the last axis."""
    kind = pick(rng, ["diffusion", "echoes", "functional", "movie", "drifting movie"])
    count = pick(rng, [6, 12, 30])
    if kind == "movie":
        series = movie(rng, content, count, drift=0)
    elif kind == "drifting movie":
        series = movie(rng, content, count, drift=3)
    elif kind == "diffusion":
        anatomy = random_region(rng, pick(rng, content["head"]), (80, 80, 24))
        series = diffusion_phantom(anatomy, count, seed=int(rng.integers(99)))
    else:
        series = head_series(rng, content, count, kind)
    return f"{kind} of {count}", series
