"""The volumes of the experiments."""

import gzip
import zlib
from dataclasses import dataclass
from pathlib import Path

import nibabel
import numpy as np
import skimage.data
from nibabel.orientations import apply_orientation, io_orientation
from tensorly.datasets import load_indian_pines

import maol.atlas
import maol.io

BRAINWEB_SLICE = (217, 181)  # a raw file is a stack of these, with x changing fastest
ATLAS_SHAPE = (197, 233, 189)


@dataclass(frozen=True, eq=False)
class Volumes:
    """What to learn from and what to restore, each with a description for the report."""

    training: np.ndarray
    truth: np.ndarray
    training_source: str
    truth_source: str


def load_volumes(phantom: Path | None, atlas: Path | None, side: int) -> Volumes:
    """Return the atlas, and the central cube of the phantom, stretched to 0..255.

    Without a phantom the cube comes from the atlas, which loses that region and its mirror image.
    """
    training_source = "nilearn's ICBM152 2009a atlas" if atlas is None else f"`{atlas.name}`"
    if phantom is not None:
        volume, truth_source = read_volume(phantom), f"`{phantom.name}`"
        if min(volume.shape) < side:
            raise ValueError(
                f"--phantom {phantom} has shape {volume.shape}, but the experiments need {side} "
                "voxels along each axis; choose BrainWeb's 1 mm slices"
            )
        training = maol.atlas.load_atlas() if atlas is None else read_volume(atlas)
    else:
        training = maol.atlas.load_atlas() if atlas is None else read_volume(atlas)
        if training.shape != ATLAS_SHAPE:
            raise ValueError(
                f"--atlas {atlas} has shape {training.shape}, but a test region can only be held "
                f"out of the 1 mm ICBM152 2009a grid, {ATLAS_SHAPE}; give a --phantom as well"
            )
        volume = training[maol.atlas.HELD_OUT].copy()
        training[maol.atlas.HELD_OUT] = training[::-1][maol.atlas.HELD_OUT] = 0
        truth_source = "an atlas region kept out of training (no --phantom: this is not BrainWeb)"
    cube = central_cube(volume, side)
    if np.ptp(cube) == 0:
        raise ValueError(f"the middle of {phantom or atlas} is constant; give a head or a brain")
    return Volumes(training, stretch(cube), training_source, truth_source)


def read_volume(path: Path) -> np.ndarray:
    """Read BrainWeb's raw bytes or a file that `maol.io` reads, with the axes x, y, z."""
    if path.name.lower().removesuffix(".gz").endswith(".rawb"):
        return _read_raw_bytes(path).astype(float, order="C")
    image = maol.io.read_image(path)
    data = image.data
    if data.ndim > 3 and set(data.shape[3:]) == {1}:
        data = data.reshape(data.shape[:3])
    if data.ndim != 3 or np.iscomplexobj(data) or not np.isfinite(data).all():
        raise ValueError(
            f"{path} holds {data.dtype} values of shape {data.shape}; give one volume with three "
            "axes and finite, real values"
        )
    if image.affine is not None:
        data = apply_orientation(data, io_orientation(image.affine))
    return data.astype(float, order="C")


def _read_raw_bytes(path: Path) -> np.ndarray:
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b\x08"):  # browsers unpack a download and may keep its name
        try:
            content = gzip.decompress(content)
        except (EOFError, OSError, zlib.error) as error:
            raise ValueError(f"cannot read {path}: {error}; download it again") from error
    if not content or len(content) % np.prod(BRAINWEB_SLICE):
        raise ValueError(
            f"cannot read {path}: its {len(content)} bytes are not whole BrainWeb slices of "
            "181×217; download it again as 'raw byte (unsigned)'"
        )
    return np.frombuffer(content, np.uint8).reshape(-1, *BRAINWEB_SLICE).T


def other_orders() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Data that installed packages carry, by name: something to learn from, and to restore."""
    pines = np.asarray(load_indian_pines().tensor)
    series = maol.io.read_image(Path(nibabel.__file__).parent / "tests/data/functional.nii").data
    pairs = {
        "photograph": (skimage.data.astronaut().mean(axis=2), skimage.data.camera()),
        "Indian Pines": (pines[:72], pines[72:]),
        "fMRI series": (series[..., :10], series[..., 10:]),
    }
    return {name: (training, stretch(truth)) for name, (training, truth) in pairs.items()}


def central_cube(volume: np.ndarray, side: int) -> np.ndarray:
    """Return the middle `side` entries along each axis, or all where there are fewer."""
    starts = [max(size - side, 0) // 2 for size in volume.shape]
    return volume[tuple(slice(start, start + side) for start in starts)]


def stretch(region: np.ndarray) -> np.ndarray:
    """Map the minimum to 0 and the maximum to 255."""
    region = np.asarray(region, float)
    return 255 * (region - region.min()) / np.ptp(region)


def add_noise(clean: np.ndarray, sigma: float, seed: int) -> np.ndarray:
    """Add white Gaussian noise, without clipping."""
    return clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)
