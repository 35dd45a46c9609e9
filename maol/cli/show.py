"""`maol show`: a picture of the filters in an operator's or a prior's file."""

from argparse import Namespace
from pathlib import Path

import maol
from maol.cli.figures import draw_filters, save_figure
from maol.cli.files import check_destination


def run(options: Namespace) -> None:
    """Draw a saved operator, or each term of a saved prior."""
    check_destination(options.output, [options.input])
    saved = maol.load(options.input)
    name = Path(options.input).name
    factors_by_title = {}
    if isinstance(saved, maol.Prior):
        for index, term in enumerate(saved.terms):
            factors_by_title[f"{name}, term {index}"] = term.filters
    else:
        factors_by_title[name] = saved.factors
    figure = draw_filters(factors_by_title)
    save_figure(figure, options.output)
