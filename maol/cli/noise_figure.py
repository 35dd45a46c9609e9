"""The picture of `maol denoise --report`: what was removed, and what noise was assumed."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from maol.cli.figures import Axes, Figure
from maol.layout import Layout, thick_modes
from maol.noise.base import FREQUENCIES, NoiseModel

_SLAB = 32  # slices around the one that is drawn, for the spectrum along the third axis


def draw_noise(
    noisy: np.ndarray, clean: np.ndarray, noise: NoiseModel, axes: Sequence[int]
) -> Figure:
    """Draw the middle slice of the first volume, across its two longest axes."""
    layout = Layout(noisy.shape, axes)
    plane = sorted(sorted(layout.axes, key=lambda axis: -layout.shape[axis])[:2])
    thick = [layout.axes[mode] for mode in thick_modes(layout.shape, layout.axes)]
    index = tuple(
        _around(size, size if axis in plane else _SLAB) if axis in thick else 0
        for axis, size in enumerate(layout.shape)
    )
    noisy, clean = (layout.squeeze(array)[index] for array in (noisy, clean))
    noise = noise.part(layout.shape, index)
    removed, levels = np.nan_to_num(noisy - clean), noise.levels(np.nan_to_num(clean).real)
    middle = tuple(
        slice(None) if axis in plane else size // 2
        for axis, size in zip(thick, noisy.shape, strict=True)
    )

    figure = Figure(figsize=(13, 8.4), layout="constrained")
    panels = figure.subplot_mosaic([["input", "result", "removed"], ["level", "power", "power"]])
    figure.suptitle(str(noise), wrap=True)
    shown = [abs(x[middle]) if np.iscomplexobj(x) else x[middle] for x in (noisy, clean)]
    low, high = np.nanquantile(shown[1], [0.002, 0.998])
    reach = 3 * float(np.quantile(abs(removed[middle]), 0.8)) or 1.0
    _draw(panels["input"], shown[0], "input", "gray", low, high)
    _draw(panels["result"], shown[1], "result", "gray", low, high)
    caption = "removed, which should show no anatomy"
    _draw(panels["removed"], removed[middle].real, caption, "gray", -reach, reach)
    _draw(panels["level"], levels[middle], "the noise's level", "viridis", 0, levels[middle].max())

    relative = removed / np.where(levels > 0, levels, np.inf) / (1 + np.iscomplexobj(noisy)) ** 0.5
    relative /= np.sqrt(np.mean(removed != 0) or 1)  # padding and masked voxels hold no noise
    for own, axis in enumerate(thick):
        power = abs(scipy.fft.dct(np.moveaxis(relative, own, -1), norm="ortho")) ** 2
        size, colour = power.shape[-1], f"C{own}"
        power = uniform_filter1d(power.reshape(-1, size).mean(axis=0), 1 + size // 50)
        label = f"axis {layout.kept[axis]}"
        panels["power"].plot(np.arange(size) / (2 * size), power, colour, label=f"{label}: removed")
        panels["power"].plot(FREQUENCIES, noise.spectrum(own), f"{colour}--", label="assumed")
    panels["power"].set(title="spectrum", xlabel="cycles per voxel", xlim=(0, 0.5), ylim=0)
    panels["power"].set(ylabel="power over the level squared")
    panels["power"].legend(ncols=len(thick), frameon=False)
    return figure


def _around(size: int, count: int) -> slice:
    first = max(0, (size - count) // 2)
    return slice(first, min(first + count, size))


def _draw(
    panel: Axes, values: np.ndarray, title: str, colours: str, low: float, high: float
) -> None:
    panel.set_title(title)
    if values.ndim == 1:
        panel.plot(values, linewidth=0.6)
        return
    picture = panel.imshow(values, cmap=colours, vmin=low, vmax=high)
    panel.set(xticks=[], yticks=[])
    panel.figure.colorbar(picture, ax=panel, shrink=0.7)
