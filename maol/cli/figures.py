"""Pictures of operators, and the demo's figure. Only this module needs matplotlib."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from maol.storage import PathLike, atomic_write

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure
except ImportError as error:
    raise ImportError(
        "drawing needs matplotlib, from maol's 'demo' extra; run `pip install matplotlib`"
    ) from error

_BLUE, _ORANGE, _INK, _FAINT = "#2166ac", "#e08214", "#1f2933", "#eef1f5"
_MOST_PLOTS = 16  # a factor with more rows is drawn as one matrix


def draw_filters(terms: Mapping[str, Sequence[np.ndarray]]) -> Figure:
    """Draw named lists of factors: each row, and the 2-D filters that the first two make."""
    mosaics = {name: _mosaics(factors) for name, factors in terms.items()}
    everything = list(terms.values())
    height = max(1.1 * len(everything[0]), 3.0) + 0.8
    rows = max(len(factor) for factors in everything for factor in factors)
    widths = [1.0 + 0.95 * min(rows, 10)] + [height - 0.7] * max(map(len, mosaics.values()))
    figure = Figure(figsize=(sum(widths), height * len(terms)), layout="constrained")
    cells = figure.add_gridspec(len(terms))
    for index, (name, factors) in enumerate(terms.items()):
        band = figure.add_subfigure(cells[index])
        shapes = " ⊗ ".join("×".join(map(str, factor.shape)) for factor in factors)
        band.suptitle(f"{name}: {shapes}", color=_INK, fontweight="bold", parse_math=False)
        grid = band.add_gridspec(1, len(widths), width_ratios=widths)
        left = band.add_subfigure(grid[0])
        legend = " (blue real, orange imaginary)" if any(map(np.iscomplexobj, factors)) else ""
        left.supxlabel(f"the rows of each factor{legend}", color=_INK, fontsize=10)
        _draw_factors(left, factors)
        for column, (caption, filters) in enumerate(mosaics[name].items(), start=1):
            panel = band.add_subfigure(grid[column])
            panel.supxlabel(caption, color=_INK, fontsize=10)
            _draw_mosaic(panel.subplots(), filters)
    return figure


def draw_demo(
    truth: np.ndarray,
    mask: np.ndarray,
    sigma: float,
    denoised: Mapping[str, np.ndarray],
    reconstructed: Mapping[str, np.ndarray],
    factors: Sequence[np.ndarray],
    lessons: Mapping[str, tuple[np.ndarray, Mapping[str, np.ndarray]]],
) -> Figure:
    """Draw a slice of each named image (0..255) with its PSNR, and the factors.

    Each of `lessons` has a clean image, and what became of its noisy form.
    """
    from maol.metrics import psnr

    figure = Figure(figsize=(12.6, 8.2), layout="constrained")
    top, paper = figure.subfigures(2, 1, height_ratios=[1, 2.15], hspace=0.04, squeeze=False).flat
    panels = top.subfigures(1, len(lessons), wspace=0.04, squeeze=False).flat
    for panel, (heading, (clean, images)) in zip(panels, lessons.items(), strict=True):
        panel.suptitle(heading, color=_INK, fontsize=13, fontweight="bold")
        for axes, (name, image) in zip(panel.subplots(1, len(images)), images.items(), strict=True):
            plane = np.atleast_3d(image)[..., np.atleast_3d(image).shape[2] // 2]
            _draw_picture(axes, plane, f"{name}, {psnr(clean, image):.1f} dB", 255)

    left, right = paper.subfigures(1, 2, width_ratios=[1.02, 4], wspace=0.04, squeeze=False).flat
    for panel, heading in [(left, "Learn on clean patches"), (right, "Restore")]:
        panel.suptitle(heading, color=_INK, fontsize=13, fontweight="bold")
    upper, lower = left.subfigures(2, 1, squeeze=False).flat
    upper.supxlabel("three 6×5 factors", color=_INK, fontsize=11)
    _draw_factors(upper, factors)
    lower.supxlabel("mode 0 × mode 1", color=_INK, fontsize=11)
    _draw_mosaic(lower.subplots(), *_mosaics(factors).values())

    middle = truth.shape[2] // 2
    grid = right.subplots(2, 1 + len(denoised))
    _draw_picture(grid[0, 0], truth[..., middle], "original", 255)
    _draw_picture(grid[1, 0], mask, "samples in each slice", 1)
    tasks = {f"noise of σ = {sigma:g}": denoised, f"{mask.mean():.0%} of k-space": reconstructed}
    for row, (task, volumes) in zip(grid, tasks.items(), strict=True):
        row[0].set_ylabel(task, color=_INK, fontsize=12)
        for axes, (name, volume) in zip(row[1:], volumes.items(), strict=True):
            caption = f"{name}, {psnr(truth, volume):.1f} dB"
            _draw_picture(axes, volume[..., middle], caption, 255)
    return figure


def save_figure(figure: Figure, path: PathLike) -> None:
    """Save atomically, in the format that the extension names."""
    kind = Path(path).suffix[1:].lower()
    if kind not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"cannot write {path}: end its name in .png, .pdf or .svg")
    with atomic_write(path) as scratch:
        figure.savefig(scratch, format=kind, dpi=130, bbox_inches="tight")


def _mosaics(factors: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """The outer products of the rows of the first two factors, by caption."""
    if len(factors) < 2 or max(map(len, factors)) > _MOST_PLOTS:
        return {}
    filters = np.einsum("ai,bj->aibj", *factors[:2])
    if np.iscomplexobj(filters):
        return {"mode 0 × mode 1, real": filters.real, "mode 0 × mode 1, imaginary": filters.imag}
    return {"mode 0 × mode 1": filters}


def _draw_factors(panel: SubFigure, factors: Sequence[np.ndarray]) -> None:
    """One line of small plots for each mode."""
    columns = min(max(len(factor) for factor in factors), _MOST_PLOTS)
    grid = panel.add_gridspec(len(factors), columns)
    for mode, factor in enumerate(factors):
        peak = np.abs(factor).max()
        parts = [factor.real, factor.imag] if np.iscomplexobj(factor) else [factor]
        if len(factor) > _MOST_PLOTS:
            plots = [panel.add_subplot(grid[mode, :])]
            matrix = np.hstack(parts).T
            plots[0].imshow(matrix, cmap="RdBu", vmin=-peak, vmax=peak, aspect="auto")
        else:
            plots = [panel.add_subplot(grid[mode, row]) for row in range(len(factor))]
            for row, axes in enumerate(plots):
                width = 0.8 / len(parts)
                for index, (part, colour) in enumerate(zip(parts, [_BLUE, _ORANGE], strict=False)):
                    axes.bar(np.arange(len(part[row])) + index * width, part[row], width, fc=colour)
                axes.axhline(0, color=_INK, linewidth=0.5)
                axes.set(ylim=(-1.1 * peak, 1.1 * peak), facecolor=_FAINT)
        for axes in plots:
            _strip(axes)
        plots[0].set_ylabel(f"mode {mode}", color=_INK, fontsize=9)


def _draw_mosaic(axes: Axes, filters: np.ndarray) -> None:
    """Tile filters indexed [row, y, column, x], with gaps between them."""
    spaced = np.pad(filters, [(0, 0), (0, 1), (0, 0), (0, 1)], constant_values=np.nan)
    mosaic = spaced.reshape(-1, spaced.shape[2] * spaced.shape[3])[:-1, :-1]
    peak = np.abs(filters).max() or 1
    axes.imshow(mosaic, cmap="RdBu", vmin=-peak, vmax=peak, interpolation="nearest")
    _strip(axes)


def _draw_picture(axes: Axes, plane: np.ndarray, caption: str, white: float) -> None:
    axes.imshow(plane.T, cmap="gray", vmin=0, vmax=white, origin="lower", interpolation="nearest")
    axes.set_xlabel(caption, color=_INK, fontsize=11)
    _strip(axes)


def _strip(axes: Axes) -> None:
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
