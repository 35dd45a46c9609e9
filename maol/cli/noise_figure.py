"""The picture of `maol denoise --report`: what was removed, and what noise was assumed.

If the noise model is right, then what was removed shows no anatomy, and its spectrum, once it is
divided by the model's level, follows the model's spectrum along each axis.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from maol.cli.figures import Axes, Figure
from maol.layout import Layout, thick_modes
from maol.noise.base import FREQUENCIES, NoiseModel
from maol.typing import Index

_SLAB_SLICES = 32  # a budget: slices around the drawn one, for the spectrum along the third axis

# These are chosen by hand.
_GREY_SCALE_QUANTILES = (0.002, 0.998)  # of the result, which become black and white
_REMOVED_QUANTILE = 0.8  # of the magnitude of what was removed; its scale is a multiple of that
_REMOVED_SCALE_MULTIPLE = 3
_SPECTRUM_BANDS = 50  # a spectrum is averaged over about one such part of its length


def draw_noise(
    noisy: np.ndarray, clean: np.ndarray, noise: NoiseModel, axes: Sequence[int]
) -> Figure:
    """Draw the middle slice of the first volume, across its two longest axes."""
    layout = Layout(noisy.shape, axes)
    longest_first = sorted(layout.axes, key=lambda axis: -layout.shape[axis])
    plane_axes = longest_first[:2]
    slab_axes = [layout.axes[mode] for mode in thick_modes(layout.shape, layout.axes)]

    slab = _slab_index(layout.shape, slab_axes, plane_axes)
    noisy = layout.squeeze(noisy)[slab]
    clean = layout.squeeze(clean)[slab]
    noise = noise.part(layout.shape, slab)
    removed = np.nan_to_num(noisy - clean)
    levels = noise.levels(np.nan_to_num(clean).real)

    figure = Figure(figsize=(13, 8.4), layout="constrained")
    plots = figure.subplot_mosaic(
        [
            ["input", "result", "removed"],
            ["level", "power", "power"],
        ]
    )
    figure.suptitle(str(noise), wrap=True)
    middle = _middle_index(noisy.shape, slab_axes, plane_axes)
    _draw_before_and_after(plots["input"], plots["result"], noisy[middle], clean[middle])
    _draw_removed(plots["removed"], removed[middle])
    _draw_levels(plots["level"], levels[middle])
    axis_numbers = [layout.kept[axis] for axis in slab_axes]
    _draw_spectra(plots["power"], _in_units_of_noise(removed, levels), noise, axis_numbers)
    return figure


def _slab_index(shape: Sequence[int], slab_axes: Sequence[int], plane_axes: Sequence[int]) -> Index:
    """Pick the whole plane, some central slices across it, and the first entry of other axes."""
    index: list[int | slice] = []
    for axis, size in enumerate(shape):
        if axis not in slab_axes:
            index.append(0)
        elif axis in plane_axes:
            index.append(slice(0, size))
        else:
            first = max(0, (size - _SLAB_SLICES) // 2)
            index.append(slice(first, min(first + _SLAB_SLICES, size)))
    return tuple(index)


def _middle_index(
    slab_shape: Sequence[int], slab_axes: Sequence[int], plane_axes: Sequence[int]
) -> Index:
    """Pick the middle plane of the slab."""
    index: list[int | slice] = []
    for axis, size in zip(slab_axes, slab_shape, strict=True):
        if axis in plane_axes:
            index.append(slice(None))
        else:
            index.append(size // 2)
    return tuple(index)


def _in_units_of_noise(removed: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Scale what was removed, so that noise of the assumed level has a mean power of 1."""
    relative = removed / np.where(levels > 0, levels, np.inf)
    if np.iscomplexobj(removed):  # the level is that of each of the two parts
        relative /= 2**0.5
    share_with_noise = np.mean(removed != 0)  # padding and masked voxels hold none
    if share_with_noise > 0:
        relative /= np.sqrt(share_with_noise)
    return relative


def _power_spectrum(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean squared DCT coefficient at each frequency along an axis, slightly smoothed."""
    rows = np.moveaxis(values, axis, -1)
    length = rows.shape[-1]
    power = abs(scipy.fft.dct(rows, norm="ortho")) ** 2
    mean_power = power.reshape(-1, length).mean(axis=0)
    return uniform_filter1d(mean_power, 1 + length // _SPECTRUM_BANDS)


def _draw_spectra(
    plot: Axes, relative: np.ndarray, noise: NoiseModel, axis_numbers: Sequence[int]
) -> None:
    """Draw the measured and the assumed spectrum along each axis, named by its number in a file."""
    for axis, number in enumerate(axis_numbers):
        power = _power_spectrum(relative, axis)
        frequencies = np.arange(len(power)) / (2 * len(power))
        colour = f"C{axis}"
        plot.plot(frequencies, power, colour, label=f"axis {number}: removed")
        plot.plot(FREQUENCIES, noise.spectrum(axis), f"{colour}--", label="assumed")
    plot.set(
        title="spectrum",
        xlabel="cycles per voxel",
        ylabel="power over the level squared",
        xlim=(0, 0.5),
        ylim=0,
    )
    plot.legend(ncols=len(axis_numbers), frameon=False)


def _draw_before_and_after(before: Axes, after: Axes, noisy: np.ndarray, clean: np.ndarray) -> None:
    """Draw the input and the result on one grey scale; of complex ones, the magnitude."""
    if np.iscomplexobj(noisy):
        noisy = abs(noisy)
    if np.iscomplexobj(clean):
        clean = abs(clean)
    black, white = np.nanquantile(clean, _GREY_SCALE_QUANTILES)
    _draw_plane(before, noisy, "input", "gray", black, white)
    _draw_plane(after, clean, "result", "gray", black, white)


def _draw_removed(plot: Axes, removed: np.ndarray) -> None:
    """Draw the real part of what was removed, with zero as the middle grey."""
    typical = float(np.quantile(abs(removed), _REMOVED_QUANTILE))
    limit = _REMOVED_SCALE_MULTIPLE * typical
    if limit == 0:
        limit = 1.0
    title = "removed, which should show no anatomy"
    _draw_plane(plot, removed.real, title, "gray", -limit, limit)


def _draw_levels(plot: Axes, levels: np.ndarray) -> None:
    _draw_plane(plot, levels, "the noise's level", "viridis", 0, levels.max())


def _draw_plane(
    plot: Axes, values: np.ndarray, title: str, colour_map: str, low: float, high: float
) -> None:
    """Draw a picture with a colour bar from `low` to `high`, or a 1-D signal as a curve."""
    plot.set_title(title)
    if values.ndim == 1:
        plot.plot(values, linewidth=0.6)
        return
    picture = plot.imshow(values, cmap=colour_map, vmin=low, vmax=high)
    plot.set(xticks=[], yticks=[])
    plot.figure.colorbar(picture, ax=plot, shrink=0.7)
