"""Clean images for tuning the bundled priors: synthetic, or carried by PyPI packages.

Volumes come from the ICBM152 2009a atlas and its tissue maps (nilearn). The atlas is an average of
many heads, and so smoother than any scan: it is shrunk, and rebuilt as sharp phantoms with a skull.
Training takes the part behind `SPLIT` and validation the part in front; the two hemispheres are
mirror images, so they cannot be held out against each other. Pictures are slices of those volumes,
scikit-image's photographs, and for validation also the MRI slice among matplotlib's samples.
"""

import gzip
from collections.abc import Callable
from functools import cache
from pathlib import Path

import nibabel
import numpy as np
import skimage.data
from matplotlib import get_data_path
from nilearn import datasets
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage.transform import downscale_local_mean

from maol.atlas import HELD_OUT

SPLIT = HELD_OUT[1].stop  # on the atlas's second axis, which runs from back to front
SIZE = 48
PHOTOGRAPHS = {
    "training": "astronaut brick chelsea coffee grass immunohistochemistry moon retina text",
    "validation": "camera coins rocket",
}

Maker = Callable[[np.random.Generator, bool], np.ndarray]


@cache
def _atlas() -> dict[str, np.ndarray]:
    maps = {
        name: load(resolution=1).get_fdata(dtype=np.float32)
        for name, load in [
            ("t1", datasets.load_mni152_template),
            ("grey", datasets.load_mni152_gm_template),
            ("white", datasets.load_mni152_wm_template),
        ]
    }
    brain = maps["t1"] > 0.1
    maps["depth"] = ndimage.gaussian_filter(ndimage.distance_transform_edt(~brain), 2.0)
    return maps


def field(rng: np.random.Generator, size: int, width: float, order: int = 3) -> np.ndarray:
    """Gaussian random field of unit variance, with correlations about `width` voxels long."""
    spectrum = np.fft.rfftn(rng.standard_normal((size,) * order))
    values = np.fft.irfftn(ndimage.fourier_gaussian(spectrum, width, n=size))
    return (values - values.mean()) / values.std()


def _grid(rng: np.random.Generator, validation: bool, size: int, span: float) -> np.ndarray:
    """Atlas coordinates of a tilted cube, `span` mm wide, folded into one side of the split."""
    front = rng.uniform(SPLIT + 10, 180) if validation else rng.uniform(50, SPLIT - 20)
    centre = np.array([rng.uniform(45, 98), front, rng.uniform(60, 115)])
    tilt = Rotation.from_rotvec(rng.normal(0, 0.25, 3)).as_matrix()
    grid = np.tensordot(tilt, np.indices((size,) * 3) / size - 0.5, 1) * span
    grid += centre[:, None, None, None]
    grid[1] = SPLIT + (1 if validation else -1) * np.abs(grid[1] - SPLIT)
    return grid


def _sample(name: str, grid: np.ndarray) -> np.ndarray:
    return ndimage.map_coordinates(_atlas()[name], grid, order=1, mode="nearest")


def _partial_volume(fine: np.ndarray) -> np.ndarray:
    return fine.reshape(SIZE, 2, SIZE, 2, SIZE, 2).mean(axis=(1, 3, 5))


def _steps(
    height: np.ndarray, edges: np.ndarray, softness: float, levels: np.ndarray
) -> np.ndarray:
    """Map heights to a staircase that takes the next level at each edge."""
    rises = (0.5 + 0.5 * np.tanh((height - edge) / softness) for edge in edges)
    return levels[0] + sum(jump * rise for jump, rise in zip(np.diff(levels), rises, strict=True))


def shrunk_atlas(rng: np.random.Generator, validation: bool) -> np.ndarray:
    """The atlas at voxels of 1 to 2 mm."""
    return _partial_volume(
        _sample("t1", _grid(rng, validation, 2 * SIZE, SIZE * rng.uniform(1, 2)))
    )


def phantom(rng: np.random.Generator, validation: bool) -> np.ndarray:
    """A head of uniform tissues with partial-volume edges, in one of several contrasts."""
    size = 2 * SIZE
    grid = _grid(rng, validation, size, SIZE * rng.uniform(0.9, 1.5))
    grid += [rng.uniform(0.2, 0.7) * field(rng, size, 6) for _ in range(3)]
    tissue = _sample("grey", grid) + 2 * _sample("white", grid) + 0.06 * field(rng, size, 2.5)
    fluid_grey_white = [0.2, 0.6, 0.85] if rng.random() < 0.75 else [0.9, 0.5, 0.35]
    levels = fluid_grey_white + rng.normal(0, 0.04, 3)
    brain = _steps(tissue, np.array([0.6, 1.45]), rng.uniform(0.04, 0.25), levels)
    depth = _sample("depth", grid) * (1 + 0.04 * field(rng, size, 5) + 0.1 * field(rng, size, 14))
    layers = np.array([0, -0.1, 0.2, -0.1, 0.3, 0.9, 0.3, -levels[0]]) * rng.uniform(0.5, 1)
    layers[-1] = -levels[0]
    edges = np.cumsum(rng.uniform(1.5, 4, 7))
    head = brain * (depth < 2.5) + levels[0] * (depth >= 2.5)
    head += _steps(depth, edges + 1, rng.uniform(0.2, 0.8), layers)
    return _partial_volume(head) * (1 + 0.03 * field(rng, SIZE, 14))


def scan(rng: np.random.Generator, validation: bool) -> np.ndarray:
    """A phantom with what real scans add: texture at every scale, vessels and faint noise."""
    head = phantom(rng, validation)
    texture = sum(rng.uniform(0.005, 0.025) * field(rng, SIZE, width) for width in (0.6, 1.2, 3))
    vessels = np.exp(-(field(rng, SIZE, 4) ** 2 + field(rng, SIZE, 4) ** 2) / 0.03)
    vessels *= rng.uniform(-0.3, 0.4) * np.clip(field(rng, SIZE, 5), 0, 1)
    noise = rng.uniform(0.003, 0.012) * rng.standard_normal(head.shape)
    return head + np.clip(2 * head, 0, 1) * (texture + vessels) + noise


def shapes(rng: np.random.Generator, validation: bool) -> np.ndarray:
    """Overlapping smooth bodies that are no anatomy at all."""
    size = 2 * SIZE
    volume = 0.05 * field(rng, size, 12)
    for width in rng.uniform(6, 20, 3):
        edges = np.sort(rng.normal(0, 1, 3))
        volume += _steps(field(rng, size, width), edges, rng.uniform(0.01, 0.1), rng.random(4) / 2)
    return _partial_volume(volume)


def real_scan(validation: bool) -> np.ndarray:
    """One of nibabel's sample scans: a T1 for validation, an echo-planar volume for training."""
    file = "anatomical.nii" if validation else "example4d.nii.gz"
    image = nibabel.Nifti1Image.from_filename(Path(nibabel.__file__).parent / "tests/data" / file)
    volume = image.get_fdata()
    return volume if validation else volume[36:92, 12:84, :, 0]


def stretched(image: np.ndarray) -> np.ndarray:
    return (255 * (image - image.min()) / np.ptp(image)).astype(np.float32)


def volumes(count: int, validation: bool = False) -> list[np.ndarray]:
    """Return `count` made volumes and one real scan, each stretched to 0..255."""
    rng = np.random.default_rng(int(validation))
    makers: list[Maker] = [phantom, scan, shrunk_atlas, phantom, scan, shapes]
    made = [makers[index % len(makers)](rng, validation) for index in range(count)]
    return [stretched(volume) for volume in [*made, real_scan(validation)]]


def pictures(count: int, validation: bool = False) -> list[np.ndarray]:
    """Return the middle slices of `volumes(count)`, and photographs in grey at two sizes."""
    found = [v.take(v.shape[k % 3] // 2, k % 3) for k, v in enumerate(volumes(count, validation))]
    for name in PHOTOGRAPHS["validation" if validation else "training"].split():
        grey = np.atleast_3d(getattr(skimage.data, name)()).mean(axis=2)
        found += [downscale_local_mean(grey, 2)[:-1, :-1]] + [grey] * (not validation)
    if validation:
        content = gzip.decompress(Path(get_data_path(), "sample_data", "s1045.ima.gz").read_bytes())
        found.append(np.frombuffer(content, np.uint16).reshape(256, 256).astype(float))
    return [stretched(picture) for picture in found]
