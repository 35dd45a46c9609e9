"""Pictures of an operator's filters, and what all the figures share.

The other figures take matplotlib's classes from here, so that one message explains its absence.
"""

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

Factors = Sequence[np.ndarray]  # one matrix for each mode, with a 1-D filter in each row

# Colours and sizes are all chosen by hand.
INK = "#1f2933"
_BLUE = "#2166ac"
_ORANGE = "#e08214"
_PLOT_BACKGROUND = "#eef1f5"
_DOTS_PER_INCH = 130

_MOST_ROW_PLOTS = 16  # a factor with more rows is drawn as one matrix
_MOST_ROWS_AT_FULL_WIDTH = 10  # with more, the plots get narrower and the figure no wider
_INCHES_PER_MODE = 1.1
_INCHES_PER_ROW = 0.95
_LEAST_PLOT_INCHES = 3.0  # the height of all of a term's plots together
_CAPTION_INCHES = 0.8  # the height of a term's title and captions
_LABEL_INCHES = 1.0  # the width of the modes' labels
_MOSAIC_MARGIN_INCHES = 0.7  # a mosaic is square, and so much narrower than its term is high


def draw_filters(terms: Mapping[str, Factors]) -> Figure:
    """Draw named lists of factors: each row, and the 2-D filters that the first two make."""
    mosaics = {name: _captioned_mosaics(factors) for name, factors in terms.items()}
    first_factors = next(iter(terms.values()))
    most_rows = max(_most_rows(factors) for factors in terms.values())
    most_mosaics = max(len(captioned) for captioned in mosaics.values())

    plot_height = max(_INCHES_PER_MODE * len(first_factors), _LEAST_PLOT_INCHES)
    term_height = plot_height + _CAPTION_INCHES
    rows_width = _LABEL_INCHES + _INCHES_PER_ROW * min(most_rows, _MOST_ROWS_AT_FULL_WIDTH)
    mosaic_width = term_height - _MOSAIC_MARGIN_INCHES
    widths = [rows_width] + [mosaic_width] * most_mosaics

    figure = Figure(figsize=(sum(widths), term_height * len(terms)), layout="constrained")
    cells = figure.add_gridspec(len(terms))
    for index, name in enumerate(terms):
        band = figure.add_subfigure(cells[index])
        _draw_term(band, name, terms[name], mosaics[name], widths)
    return figure


def save_figure(figure: Figure, path: PathLike) -> None:
    """Save atomically, in the format that the extension names."""
    file_format = Path(path).suffix.removeprefix(".").lower()
    if file_format not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"cannot write {path}: end its name in .png, .pdf or .svg")
    with atomic_write(path) as scratch:
        figure.savefig(scratch, format=file_format, dpi=_DOTS_PER_INCH, bbox_inches="tight")


def plane_filters(factors: Factors) -> np.ndarray:
    """The outer product of each row a of the first factor and b of the second, as [a, :, b, :]."""
    return np.einsum("ai,bj->aibj", factors[0], factors[1])


def draw_factors(panel: SubFigure, factors: Factors) -> None:
    """Draw one line of small plots for each mode, with a plot for each row of its factor."""
    columns = min(_most_rows(factors), _MOST_ROW_PLOTS)
    grid = panel.add_gridspec(len(factors), columns)
    for mode, factor in enumerate(factors):
        peak = np.abs(factor).max()
        if len(factor) > _MOST_ROW_PLOTS:
            plots = [panel.add_subplot(grid[mode, :])]
            _draw_matrix(plots[0], factor, peak)
        else:
            plots = [panel.add_subplot(grid[mode, row]) for row in range(len(factor))]
            for plot, row in zip(plots, factor, strict=True):
                _draw_bars(plot, row, peak)
        plots[0].set_ylabel(f"mode {mode}", color=INK, fontsize=9)


def draw_mosaic(plot: Axes, filters: np.ndarray) -> None:
    """Tile real filters, indexed as `plane_filters` gives them, with gaps between them."""
    gap_after_each = [(0, 0), (0, 1), (0, 0), (0, 1)]
    spaced = np.pad(filters, gap_after_each, constant_values=np.nan)
    width = spaced.shape[2] * spaced.shape[3]
    mosaic = spaced.reshape(-1, width)
    mosaic = mosaic[:-1, :-1]  # no gap after the last ones
    peak = np.abs(filters).max()
    if peak == 0:
        peak = 1
    plot.imshow(mosaic, cmap="RdBu", vmin=-peak, vmax=peak, interpolation="nearest")
    hide_frame(plot)


def hide_frame(plot: Axes) -> None:
    """Remove a plot's ticks and border, and keep its labels."""
    plot.set(xticks=[], yticks=[])
    plot.spines[:].set_visible(False)


def _draw_term(
    band: SubFigure,
    name: str,
    factors: Factors,
    mosaics: Mapping[str, np.ndarray],
    widths: Sequence[float],
) -> None:
    """Draw a title, the factors' rows in the first column, and a mosaic in each further one."""
    shapes = [f"{factor.shape[0]}×{factor.shape[1]}" for factor in factors]
    title = f"{name}: {' ⊗ '.join(shapes)}"
    band.suptitle(title, color=INK, fontweight="bold", parse_math=False)
    columns = band.add_gridspec(1, len(widths), width_ratios=widths)

    caption = "the rows of each factor"
    if any(np.iscomplexobj(factor) for factor in factors):
        caption += " (blue real, orange imaginary)"
    panel = band.add_subfigure(columns[0])
    panel.supxlabel(caption, color=INK, fontsize=10)
    draw_factors(panel, factors)

    for column, caption in enumerate(mosaics, start=1):
        panel = band.add_subfigure(columns[column])
        panel.supxlabel(caption, color=INK, fontsize=10)
        draw_mosaic(panel.subplots(), mosaics[caption])


def _captioned_mosaics(factors: Factors) -> dict[str, np.ndarray]:
    """The real 2-D filters to be drawn, by caption; none if they would be too many to see."""
    if len(factors) < 2 or _most_rows(factors) > _MOST_ROW_PLOTS:
        return {}
    filters = plane_filters(factors)
    if np.iscomplexobj(filters):
        return {
            "mode 0 × mode 1, real": filters.real,
            "mode 0 × mode 1, imaginary": filters.imag,
        }
    return {"mode 0 × mode 1": filters}


def _draw_bars(plot: Axes, row: np.ndarray, peak: float) -> None:
    """Draw a filter's taps as bars; for a complex one, a real and an imaginary bar for each."""
    parts = _real_parts(row)
    width = 0.8 / len(parts)
    colours = [_BLUE, _ORANGE]
    for index, part in enumerate(parts):
        positions = np.arange(len(part)) + index * width
        plot.bar(positions, part, width, facecolor=colours[index])
    plot.axhline(0, color=INK, linewidth=0.5)
    limit = 1.1 * peak
    plot.set(ylim=(-limit, limit), facecolor=_PLOT_BACKGROUND)
    hide_frame(plot)


def _draw_matrix(plot: Axes, factor: np.ndarray, peak: float) -> None:
    """Draw a factor in colours, with a column for each filter, and any imaginary part below."""
    matrix = np.hstack(_real_parts(factor)).T
    plot.imshow(matrix, cmap="RdBu", vmin=-peak, vmax=peak, aspect="auto")
    hide_frame(plot)


def _real_parts(array: np.ndarray) -> list[np.ndarray]:
    """The real and the imaginary part of a complex array, or a real array alone."""
    if np.iscomplexobj(array):
        return [array.real, array.imag]
    return [array]


def _most_rows(factors: Factors) -> int:
    return max(len(factor) for factor in factors)
