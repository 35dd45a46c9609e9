"""The masks that undersample the real scans.

They are not MAOL's own masks, so that a change to those cannot change a case. Each keeps a centre
of k-space whole, for finding coil maps.
"""

import numpy as np

POISSON_DISC_GROWTH = 1.6  # of the discs' radius; chosen by hand, and keeps a seventh of k-space


def central(size: int, count: int) -> np.ndarray:
    """Mark `count` lines around the centre, which is at `size // 2`."""
    offsets = np.arange(size) - size // 2
    return (-count // 2 <= offsets) & (offsets < count // 2)


def regular_lines(size: int, acceleration: int, calibration: int) -> np.ndarray:
    """Mark the central lines, and evenly spaced ones of which one goes through the centre."""
    offsets = np.arange(size) - size // 2
    return (offsets % acceleration == 0) | central(size, calibration)


def random_lines(size: int, acceleration: int, calibration: int, width: float) -> np.ndarray:
    """Mark the central lines, and others drawn with weight 1 / (1 + (r / width)²).

    The distance r from the centre is 1 at the ends. In all, one line in `acceleration` is kept.
    """
    lines = central(size, calibration)
    others = np.flatnonzero(~lines)
    distances = abs(others - size // 2) / (size / 2)
    weights = 1 / (1 + (distances / width) ** 2)
    count = size // acceleration - calibration
    rng = np.random.default_rng(0)
    lines[rng.choice(others, count, replace=False, p=weights / weights.sum())] = True
    return lines


def poisson_disc(shape: tuple[int, int], calibration: int) -> np.ndarray:
    """Mark a central square, and points that lie further apart away from the centre.

    Points are visited in random order. One that is still free is kept, and blocks a disc of radius
    1 + 1.6 r around itself, where r is 1 at the middle of each side.
    """
    height, width = shape
    rows, columns = np.ogrid[:height, :width]
    vertical = (rows - height // 2) / (height / 2)
    horizontal = (columns - width // 2) / (width / 2)
    radii = 1 + POISSON_DISC_GROWTH * np.hypot(vertical, horizontal)
    kept = np.zeros(shape, bool)
    blocked = np.zeros(shape, bool)
    for index in np.random.default_rng(0).permutation(kept.size):
        row, column = divmod(index, width)
        if not blocked[row, column]:
            kept[row, column] = True
            squared_distances = (rows - row) ** 2 + (columns - column) ** 2
            blocked |= squared_distances < radii[row, column] ** 2
    square = np.outer(central(height, calibration), central(width, calibration))
    return kept | square
