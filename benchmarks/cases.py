"""The real test volumes, and the noise that every method is scored under."""

import os
from pathlib import Path

import numpy as np

DATA = Path(os.environ.get("MAOL_DATA", Path(__file__).parents[2] / "shared" / "data"))
CASES = ("cube", "cube-unscaled", "edge", "forrest")


def load_case(name: str) -> np.ndarray:
    """Return one of `CASES`; all but `cube-unscaled` are stretched to 0..255."""
    import nibabel

    file = "studyforrest_t1.nii.gz" if name == "forrest" else "brainweb_t1.nii.gz"
    stored = nibabel.Nifti1Image.from_filename(DATA / file).dataobj
    if name == "forrest":
        region = np.asarray(stored[72:200, 128:256, 170:298], float)
        region = region.reshape(64, 2, 64, 2, 64, 2).mean(axis=(1, 3, 5))
    elif name == "edge":
        region = np.asarray(stored[10:74, 70:134, 50:114], float)
    else:
        region = np.asarray(stored[55:125, 73:143, 55:125], float)
    if name != "cube-unscaled":
        region = 255 * (region - region.min()) / np.ptp(region)
    return np.ascontiguousarray(region)


def add_noise(clean: np.ndarray, sigma: float) -> np.ndarray:
    """Add unclipped white Gaussian noise from seed 0."""
    return clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)
