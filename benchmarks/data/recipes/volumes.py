"""Recipes for MRI images: two heads, and scans that were repeated, with the repeats last."""

from pathlib import Path

import numpy as np
from nibabel import Nifti1Image
from scipy import ndimage
from scipy.io import loadmat

from ...arrays import centred_ifft
from .formats import Output, read_dicom

BRAINWEB_ORIGIN = (-90, -126, -72)  # mm: the first voxel in the space of the MNI

MOSAIC_TILES = 5  # on each side of a frame of the spin-labelling scan
MOSAIC_SLICES = 20  # the tiles that are filled
EPI_FRAMES = np.s_[13:45:2]  # 16 of its control frames

# Thresholds of masks, as shares of an image's 99th percentile.
OBJECT_LEVEL = 0.2
LOW_FIELD_LEVEL = 0.3263
LABELLING_LEVEL = 0.25


def with_voxel_sizes(values: np.ndarray, sizes: tuple[float, float, float]) -> Nifti1Image:
    """Return an image that knows its voxel sizes in mm, but not its place in the scanner."""
    return Nifti1Image(values, np.diag([*sizes, 1]))


def with_mask(
    repeats: np.ndarray, mask: np.ndarray, sizes: tuple[float, float, float]
) -> list[Output]:
    """Return the two images of a repeated scan."""
    return [with_voxel_sizes(repeats, sizes), with_voxel_sizes(mask.astype(np.uint8), sizes)]


def object_mask(repeats: np.ndarray) -> np.ndarray:
    """Mark where the blurred mean of the repeats exceeds a fifth of its 99th percentile."""
    mean = repeats.mean(axis=-1)
    blurred = ndimage.gaussian_filter(mean, 0.7)
    return blurred > OBJECT_LEVEL * np.percentile(mean, 99)


def upright(pixels: np.ndarray) -> np.ndarray:
    """Turn DICOM's rows and columns, on the first two axes, into NIfTI's usual x and y."""
    return np.rot90(pixels, -1).astype(np.int16)


def brainweb(files: list[Path]) -> list[Output]:
    """Return the simulated head, from the array of an R package."""
    import rdata

    values = rdata.read_rda(files[0])["neuro"]
    affine = np.eye(4)
    affine[:3, 3] = BRAINWEB_ORIGIN
    return [Nifti1Image(np.asarray(values, np.uint8), affine)]


def studyforrest(files: list[Path]) -> list[Output]:
    """Return the real head, stacked from its slices, at its oblique place in the scanner."""
    slices = [read_dicom(file) for file in files]
    values = np.stack([each.pixel_array.T for each in slices], axis=-1)

    first = slices[0]
    row_spacing, column_spacing = np.array(first.PixelSpacing, float)
    along_row, along_column = np.array(first.ImageOrientationPatient, float).reshape(2, 3)
    origin = np.array(first.ImagePositionPatient, float)
    end = np.array(slices[-1].ImagePositionPatient, float)
    affine = np.eye(4)
    affine[:3, 0] = along_row * column_spacing
    affine[:3, 1] = along_column * row_spacing
    affine[:3, 2] = (end - origin) / (len(slices) - 1)
    affine[:3, 3] = origin
    affine[:2] *= -1  # DICOM's axes point left and back, and NIfTI's right and forward
    return [Nifti1Image(values, affine)]


def mosaic_volume(mosaic: np.ndarray) -> np.ndarray:
    """Cut one of Siemens's mosaics, which tile a volume's slices row by row, into that volume."""
    slices = []
    for row_of_tiles in np.vsplit(mosaic, MOSAIC_TILES):
        slices += np.hsplit(row_of_tiles, MOSAIC_TILES)
    return upright(np.stack(slices[:MOSAIC_SLICES], axis=-1))


def perfusion_and_epi(files: list[Path]) -> list[Output]:
    """Return two scans from one spin-labelling series, whose frames alternate label and control.

    `perfusion` is each control less its label, and `epi` is some of the controls themselves. The
    mask of `perfusion` leaves out the scalp and the edge of the brain.
    """
    mosaics = [read_dicom(file).pixel_array for file in files]
    frames = np.stack([mosaic_volume(mosaic) for mosaic in mosaics], axis=-1)
    labels = frames[..., 0::2]
    controls = frames[..., 1::2]
    head = ndimage.binary_fill_holes(object_mask(controls))
    brain = ndimage.binary_erosion(head, np.ones((3, 3, 1)), iterations=2)
    epi = frames[..., EPI_FRAMES]
    sizes = (3, 3, 6)
    return [*with_mask(controls - labels, brain, sizes), *with_mask(epi, object_mask(epi), sizes)]


def b0(files: list[Path]) -> list[Output]:
    """Return the five unweighted volumes of a diffusion scan, whose files go slice by slice."""
    slices = [read_dicom(file).pixel_array for file in files]
    images = upright(np.stack(slices, axis=-1))
    repeats = images.reshape(*images.shape[:2], -1, 5)
    return with_mask(repeats, object_mask(repeats), (2, 2, 2))


def phantom(files: list[Path]) -> list[Output]:
    """Return an echo-planar series of a phantom, without 3 frames in which it still settles."""
    series = Nifti1Image.from_filename(files[0], mmap=False)
    repeats = np.asarray(series.dataobj)[..., 3:]
    return with_mask(repeats, object_mask(repeats), (3.375, 3.375, 2.4))


def low_field(files: list[Path]) -> list[Output]:
    """Return four complex slices at 0.055 T, acquired twice. The file gives no voxel sizes."""
    repeats = centred_ifft(loadmat(files[0])["ksp"], axes=(0, 1)).astype(np.complex64)
    magnitude = abs(repeats).mean(axis=-1)
    blurred = ndimage.gaussian_filter(magnitude, (1.5, 1.5, 0))
    head = blurred > LOW_FIELD_LEVEL * np.percentile(magnitude, 99)
    return with_mask(repeats, head, (1, 1, 1))


def labelling(files: list[Path]) -> list[Output]:
    """Return 30 volumes of 8 slices through a phantom, whose files go volume by volume."""
    images = np.stack([read_dicom(file).pixel_array for file in files])
    volumes = images.reshape(30, 8, *images.shape[1:])
    repeats = volumes.T[24:104, 24:104]
    mean = repeats.mean(axis=-1)
    bright = mean > LABELLING_LEVEL * np.percentile(mean, 99)
    inside = ndimage.binary_erosion(bright)
    return [{"repeats": repeats, "mask": inside}]
