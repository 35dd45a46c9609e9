"""`maol show`."""

from argparse import Namespace
from pathlib import Path

import maol
from maol.cli.figures import draw_filters, save_figure
from maol.cli.files import check_destination


def run(options: Namespace) -> None:
    """Draw a saved operator or prior."""
    check_destination(options.output, [options.input])
    saved, name = maol.load(options.input), Path(options.input).name
    if isinstance(saved, maol.Prior):
        terms = {f"{name}, term {index}": term.filters for index, term in enumerate(saved.terms)}
    else:
        terms = {name: saved.factors}
    save_figure(draw_filters(terms), options.output)
