"""Recipes for photographs, micrographs, CT slices and a movie."""

from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.io import loadmat

from .formats import Output, read_hdf5, read_picture

WATER_ATTENUATION = 0.0192  # per mm: 0 on Hounsfield's scale, in the units of the CT slices
LEAST_BODY_DENSITY = -400  # Hounsfield units: between lung and fat

# The corner of one region of the crystal in each frame, which drifts. The middle frame is the noisy
# one, and each other corner is where that frame correlates best with the reference.
STEM_CORNERS = ((130, 122), (129, 125), (128, 128), (126, 129), (127, 130))
STEM_SIDE = 256

BEAD_REGION = np.s_[60:252, 190:382]
LEAST_BEAD_DEVIATION = 3.2  # grey levels over time; the still background has about 1.9


def pictures_in(folder_name: str, files: list[Path]) -> dict[str, np.ndarray]:
    """Read those of the files that lie in a folder of this name, by their stems."""
    return {file.stem: read_picture(file) for file in files if file.parent.name == folder_name}


def photographs(files: list[Path]) -> list[Output]:
    """Return Set12 and BSD68."""
    return [pictures_in("Set12", files), pictures_in("BSD68", files)]


def fmd(files: list[Path]) -> list[Output]:
    """Return the single exposures, the means of 50, and their names."""
    exposures = pictures_in("raw", files)
    means = pictures_in("gt", files)
    arrays = {
        "noisy": np.stack(list(exposures.values())),
        "ref": np.stack([means[name] for name in exposures]),
        "names": np.array(list(exposures)),
    }
    return [arrays]


def hounsfield_units(attenuation: np.ndarray) -> np.ndarray:
    """Return 1000 (μ/μ_water − 1), rounded."""
    return np.round((attenuation / WATER_ATTENUATION - 1) * 1000).astype(np.int16)


def body_outline(density: np.ndarray) -> np.ndarray:
    """Mark the body in a CT slice, with its lungs, and without the thin table under it."""
    thick_parts = ndimage.binary_opening(density > LEAST_BODY_DENSITY, iterations=3)
    return ndimage.binary_fill_holes(thick_parts)


def ct(files: list[Path]) -> list[Output]:
    """Return the slices at a quarter of the dose and at all of it, and the body in each."""
    slices = [loadmat(file) for file in files]
    noisy = hounsfield_units(np.stack([each["quarter_dose"] for each in slices]))
    reference = hounsfield_units(np.stack([each["routine_dose"] for each in slices]))
    mask = np.stack([body_outline(each) for each in reference])
    return [{"noisy": noisy, "reference": reference, "mask": mask}]


def stem(files: list[Path]) -> list[Output]:
    """Return the middle one of five aligned frames, and the mean of the others."""
    frames = read_hdf5(files[0], "Experiments/004_ABF_movie_21/data")
    aligned = []
    for frame, (top, left) in zip(frames, STEM_CORNERS, strict=True):
        aligned.append(frame[top : top + STEM_SIDE, left : left + STEM_SIDE])
    noisy = aligned.pop(len(aligned) // 2)
    reference = np.mean(aligned, axis=0).astype(np.float32)
    return [{"noisy": noisy, "reference": reference}]


def bead(files: list[Path]) -> list[Output]:
    """Return the frames of a bright-field movie, and a mask that leaves out its moving bead."""
    frames = np.stack([read_picture(file)[BEAD_REGION] for file in files], axis=-1)
    moving = frames.std(axis=-1) > LEAST_BEAD_DEVIATION
    still = ~ndimage.binary_dilation(moving, iterations=4)
    return [{"repeats": frames, "mask": still}]
