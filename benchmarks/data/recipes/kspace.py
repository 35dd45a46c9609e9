"""Recipes for real k-space.

A Cartesian scan holds its centred `kspace` with the coils first, the pixels `inside` its object,
and a `mask_...` for each way in which it is undersampled.
"""

from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.io import loadmat

from ...arrays import centred_ifft
from .formats import Output, read_hdf5, read_siemens_lines
from .sampling import poisson_disc, random_lines, regular_lines

BRICKS_SIDE = 256
BRICKS_ECHOES = 3
BRICKS_SCALE = 1e5  # brings the scanner's units to values of about 1


def outline(kspace: np.ndarray, blur: float, level: float, closing: int = 0) -> np.ndarray:
    """Mark the object in a fully sampled scan, with its holes filled.

    Args:
        kspace: The scan, with its coils first.
        blur: The width of a Gaussian that smooths its root sum of squares.
        level: The threshold, as a share of that image's 99th percentile.
        closing: Gaps of up to twice this many pixels are closed; so many at the border are dropped.
    """
    image = np.linalg.norm(centred_ifft(kspace), axis=0)
    bright = ndimage.gaussian_filter(image, blur) > level * np.percentile(image, 99)
    if closing:
        bright = ndimage.binary_closing(bright, iterations=closing)
    return ndimage.binary_fill_holes(bright)


def cartesian_scan(
    kspace: np.ndarray, inside: np.ndarray, **masks: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the arrays of a scan. A mask of one row or one column is repeated over k-space."""
    arrays = {"kspace": kspace.astype(np.complex64), "inside": inside}
    for name, mask in masks.items():
        arrays[f"mask_{name}"] = np.broadcast_to(mask, inside.shape)
    return arrays


def brain(files: list[Path]) -> list[Output]:
    """Return a brain slice with 8 coils, from BART's format."""
    rows = 230
    columns = 180
    kspace = np.fromfile(files[0], "<c8").reshape(-1, columns, rows).swapaxes(1, 2)
    scan = cartesian_scan(
        kspace,
        outline(kspace, blur=1.5, level=0.1203),
        R2=regular_lines(columns, 2, calibration=24),
        R4=regular_lines(columns, 4, calibration=24),
        poisson=poisson_disc((rows, columns), calibration=24),
    )
    return [scan]


def folded_and_spiral(files: list[Path]) -> list[Output]:
    """Return a head that is wider than its field of view, and a spiral scan; both have 8 coils.

    The spiral's trajectory is in cycles per pixel.
    """
    folded_file, spiral_file = files
    padded = np.moveaxis(loadmat(folded_file)["DATA"], -1, 0)
    kspace = padded[..., 44:212]  # the other columns are zero
    folded = cartesian_scan(
        kspace,
        outline(kspace, blur=2, level=0.1415, closing=3),
        R2=regular_lines(kspace.shape[2], 2, calibration=24),
    )

    stored = loadmat(spiral_file)
    points = stored["k"].T
    spiral = {
        "kspace": stored["data"].T.astype(np.complex64),
        "trajectory": np.stack([points.real, points.imag], axis=-1).astype(np.float32),
        "density": stored["w"].T.astype(np.float32),
    }
    return [folded, spiral]


def ball(files: list[Path]) -> list[Output]:
    """Return a round phantom with 8 coils."""
    kspace = read_hdf5(files[0], "ycart")
    inside = outline(kspace, blur=2, level=0.1672)
    rows = regular_lines(kspace.shape[1], 3, calibration=24)
    return [cartesian_scan(kspace, inside, R3=rows[:, None])]


def knee(files: list[Path]) -> list[Output]:
    """Return a noisy knee with one coil."""
    kspace = loadmat(files[0])["dat"][None]
    inside = outline(kspace, blur=2, level=0.17686, closing=3)
    columns = random_lines(kspace.shape[2], 3, calibration=24, width=1 / 3)
    return [cartesian_scan(kspace, inside, random3=columns)]


def brain16(files: list[Path]) -> list[Output]:
    """Return a brain slice with 16 coils."""
    kspace = read_hdf5(files[0], "raw")[:, 0]
    inside = outline(kspace, blur=1.5, level=0.15)
    rows = regular_lines(kspace.shape[1], 4, calibration=16)
    return [cartesian_scan(kspace, inside, R4=rows[:, None])]


def bricks(files: list[Path]) -> list[Output]:
    """Return bricks in water with one coil: a scan's first echo, and another scan as reference."""
    reference_file, echoes_file = files
    other_scan = BRICKS_SCALE * read_siemens_lines(reference_file, BRICKS_SIDE, BRICKS_SIDE)
    echoes = read_siemens_lines(echoes_file, BRICKS_ECHOES * BRICKS_SIDE, BRICKS_SIDE)
    kspace = BRICKS_SCALE * echoes[None, ::BRICKS_ECHOES]
    inside = outline(other_scan[None], blur=1.5, level=0.15)
    rows = random_lines(BRICKS_SIDE, 3, calibration=20, width=1 / 4)
    scan = cartesian_scan(kspace, inside, random3=rows[:, None])
    scan["reference"] = abs(centred_ifft(other_scan))
    return [scan]
