"""Finding the rare signals of a series in what denoising took out of it.

A few voxels do not move an eigenvalue of the whole series, so the learned factor misses them. In a
window of their own size they stand far above the noise. This is matching pursuit over Gaussian
windows, each with a time course that is either free or confined to one volume.
"""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np
from scipy import ndimage
from scipy.special import chdtri

_WIDTHS = (0.0, 0.7, 1.2, 2.2, 4.0)  # standard deviations, in voxels; a signal between loses 10%
_FALSE_ALARM_RATE = 1e-6  # that a window of pure noise passes: 4.9σ in one volume
_RADIUS = 2.5  # of a window, in widths
_FEW, _LEFT = 0.02, 0.4  # a rare signal's share of the voxels, and what it leaves of the excess
WINDOW_REACH = math.ceil(_RADIUS * _WIDTHS[-1])


def spare_rare_signals(removed: np.ndarray, valid: np.ndarray) -> None:
    """Take out of `removed`, in place, whatever is too strong for white noise of level 1.

    Args:
        removed: The volumes along the first axis, with 0 where a voxel is not valid.
        valid: True for the voxels of one volume that hold data.
    """
    windows = [_Window(width, valid) for width in _WIDTHS]
    _pursue(removed, windows)
    for volume in removed:
        _pursue(volume[None], windows)


def is_rare(component: np.ndarray, valid: np.ndarray) -> bool:
    """Whether an image holds nothing but noise and rare signals, which a prior would blur."""
    rest = np.where(valid, component - component.mean(where=valid), 0)[None]
    if np.mean(abs(rest[0][valid]) ** 2) > 2 * (parts := 1 + np.iscomplexobj(rest)):
        return False
    windows, start = [_Window(width, valid) for width in _WIDTHS[:-1]], rest.copy()
    _pursue(rest, windows)
    before, after = (windows[2].energies(a).mean(where=valid) - parts for a in (start, rest))
    return bool(after < _LEFT * before and np.sum(abs(rest - start) > 1) < _FEW * valid.sum())


class _Window:
    """A Gaussian of unit norm over the valid voxels, at each point of a grid about as fine."""

    def __init__(self, width: float, valid: np.ndarray) -> None:
        self.radius, self.stride = math.ceil(_RADIUS * width), max(int(width), 1)
        self.taps = np.exp(-0.5 * (np.arange(-self.radius, self.radius + 1) / (width or 1)) ** 2)
        self.valid = valid
        norms = self._filter(valid.astype(np.float32), self.taps**2)
        self._usable = norms > 0.1 * norms.max()
        self._scales = self._usable / np.maximum(norms, 1e-9)

    def energies(self, stack: np.ndarray) -> np.ndarray:
        """The squared response at each point of the grid, summed over the volumes."""
        return self._scales * sum(abs(self._filter(volume, self.taps)) ** 2 for volume in stack)

    def typical(self, energies: np.ndarray) -> float:
        """The median; 0 if there are too few windows to tell."""
        usable = energies[self._usable]
        return float(np.median(usable[:: usable.size // 9973 + 1])) if usable.size >= 100 else 0

    def at(self, point: np.ndarray) -> tuple[tuple[slice, ...], np.ndarray]:
        """The box of the window at a point of the grid, and its values."""
        starts = point * self.stride - self.radius
        box = tuple(slice(max(start, 0), start + len(self.taps)) for start in starts)
        cuts = zip(starts, self.valid.shape, strict=True)
        taps = [self.taps[max(-start, 0) : size - start] for start, size in cuts]
        values = reduce(np.multiply.outer, taps) * self.valid[box]
        return box, values / np.linalg.norm(values)

    def _filter(self, volume: np.ndarray, taps: np.ndarray) -> np.ndarray:
        for axis in reversed(range(volume.ndim if self.radius else 0)):
            volume = ndimage.correlate1d(volume, taps, axis, mode="constant")
            volume = volume[(slice(None),) * axis + (slice(None, None, self.stride),)]
        return volume


def _pursue(stack: np.ndarray, windows: list[_Window]) -> None:
    """Visit the windows that stand out, the strongest first, and take out what each still holds."""
    found = [each for window in windows for each in _outstanding(stack, window)]
    for _, threshold, window, point in sorted(found, key=lambda each: -each[0]):
        box, shape = window.at(point)
        block = stack[(slice(None), *box)]
        course = np.tensordot(block, shape, shape.ndim)
        if (strength := np.linalg.norm(course)) ** 2 > threshold:
            course /= strength
            amplitude = np.tensordot(course.conj(), block, 1)
            rest = amplitude - strength * shape
            block -= np.multiply.outer(course, strength * shape + _gain(amplitude, rest) * rest)


def _gain(amplitude: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """How much to keep of what the window's shape leaves over: the signal has a shape of its own.

    Twice Wiener's gain keeps the most that can be kept at no greater error than leaving it out.
    """
    near = (ndimage.uniform_filter(abs(part) ** 2, 3) for part in (amplitude, rest))
    noise = (1 + np.iscomplexobj(rest)) * (1 + math.sqrt(2 / 3**rest.ndim))  # with its scatter
    return np.minimum(2 * (1 - noise / np.maximum(np.maximum(*near), noise)), 1)


def _outstanding(stack: np.ndarray, window: _Window) -> Iterator[tuple]:
    """The energy of noise is χ². Where most windows have more, so does the noise."""
    freedom = len(stack) * (1 + np.iscomplexobj(stack))
    energies = window.energies(stack)
    level = max(1, window.typical(energies) / chdtri(freedom, 0.5))
    threshold = level * chdtri(freedom, _FALSE_ALARM_RATE)
    for point in np.argwhere(energies > threshold):
        yield energies[tuple(point)] / threshold, threshold, window, point
