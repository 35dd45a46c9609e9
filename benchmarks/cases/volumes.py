"""The test volumes, and the white noise that every method is scored under."""

import nibabel
import numpy as np

from ..arrays import block_means, stretch
from ..data.folder import data_file

BRAINWEB = "brainweb_t1.nii.gz"
STUDYFORREST = "studyforrest_t1.nii.gz"

# The file and region of each test volume, chosen by hand.
REGIONS = {
    "cube": (BRAINWEB, np.s_[55:125, 73:143, 55:125]),
    "cube-unscaled": (BRAINWEB, np.s_[55:125, 73:143, 55:125]),
    "edge": (BRAINWEB, np.s_[10:74, 70:134, 50:114]),
    "forrest": (STUDYFORREST, np.s_[72:200, 128:256, 170:298]),
}


def read_volume(name: str, region: tuple[slice, ...] = ()) -> np.ndarray:
    """Read a NIfTI file of the data folder, or a region of it. Real values become float64."""
    stored = nibabel.Nifti1Image.from_filename(data_file(name)).dataobj
    values = np.asarray(stored[region])
    if np.iscomplexobj(values):
        return values
    return values.astype(float)


def read_arrays(name: str) -> dict[str, np.ndarray]:
    """Read all arrays of an .npz file of the data folder."""
    with np.load(data_file(name)) as archive:
        return dict(archive)


def load_case(name: str) -> np.ndarray:
    """Return one of the volumes of `REGIONS`.

    `cube` is the middle of BrainWeb, and `edge` its side, with skull and background. `forrest` is
    from the real scan, at half its resolution. All but `cube-unscaled` are stretched to 0..255.
    """
    volume = read_volume(*REGIONS[name])
    if name == "forrest":
        volume = block_means(volume, 2)
    if name != "cube-unscaled":
        volume = stretch(volume)
    return np.ascontiguousarray(volume)


def brain_slab() -> np.ndarray:
    """Return 80×80×48 voxels of BrainWeb around the ventricles: the anatomy of simulated series."""
    return read_volume(BRAINWEB, np.s_[50:130, 70:150, 70:118])


def add_noise(clean: np.ndarray, sigma: float) -> np.ndarray:
    """Add unclipped white Gaussian noise from seed 0."""
    return clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)
