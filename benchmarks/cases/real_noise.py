"""Real acquisitions with their own noise, scored against other acquisitions of the same object."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .scores import Acquisition, Case, Hints
from .volumes import read_arrays, read_volume

# The acquisition that is denoised: the middle one of each scan.
NOISY_REPEAT = {"perfusion": 25, "b0": 2, "epi": 8, "phantom": 7, "low_field": 1}


def microscopy() -> Iterator[Case]:
    """Yield FMD's 48 micrographs, one exposure against the mean of 50, named by the microscope."""
    fmd = read_arrays("pictures/fmd.npz")
    for name, noisy, truth in zip(fmd["names"], fmd["noisy"], fmd["ref"], strict=True):
        microscope = name.split("_")[0].lower()
        yield Case(microscope, noisy, truth.astype(float))


def read_repeats(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a repeated MRI scan, with the repeats on its last axis, and the mask of its object."""
    acquisitions = read_volume(f"repeats/{name}.nii.gz")
    mask = read_volume(f"repeats/{name}_mask.nii.gz") > 0
    return acquisitions, mask


def repeats() -> Iterator[Acquisition]:
    """Yield one acquisition of each of five MRI scans, against the mean of the others."""
    for name, index in NOISY_REPEAT.items():
        acquisitions, mask = read_repeats(name)
        hints: Hints = {}
        if name == "low_field":
            hints["axes"] = (0, 1)  # its slices are far apart
        noisy = acquisitions[..., index]
        others = np.delete(acquisitions, index, axis=-1).mean(axis=-1)
        yield Acquisition(name, noisy, others, hints, mask=mask, repeats=acquisitions.shape[-1])


def masked() -> Iterator[Case]:
    """Yield the cases of `repeats`, with the mask of the object given."""
    for case in repeats():
        yield replace(case, hints=case.hints | {"mask": case.mask})


def instruments() -> Iterator[Case]:
    """Yield three slices of low-dose CT, and an electron micrograph with scan-line noise."""
    ct = read_arrays("pictures/ct.npz")
    for noisy, reference, body in zip(ct["noisy"], ct["reference"], ct["mask"], strict=True):
        yield Acquisition("CT", noisy, reference.astype(float), mask=body)

    stem = read_arrays("pictures/stem.npz")
    everywhere = np.ones(stem["noisy"].shape, bool)
    yield Acquisition("electrons", stem["noisy"], stem["reference"], mask=everywhere)


def even_against_odd(name: str, frames: np.ndarray, mask: np.ndarray) -> Case:
    """Return the even frames of a still scene as a series, against the mean of the odd ones."""
    even = frames[..., 0::2].astype(np.float32)
    odd = frames[..., 1::2].astype(np.float32)
    hints = {"joint": True, "axes": tuple(range(mask.ndim))}
    return Acquisition(name, even, odd.mean(axis=-1, keepdims=True), hints, mask=mask)


def real_series() -> Iterator[Case]:
    """Yield three series of MRI volumes and a bright-field movie, to be denoised jointly."""
    for name in ("labelling", "bead"):
        scan = read_arrays(f"series/{name}.npz")
        yield even_against_odd(name, scan["repeats"], scan["mask"])
    for name in ("perfusion", "epi"):
        yield even_against_odd(name, *read_repeats(name))
