"""`maol show`."""

from argparse import Namespace
from pathlib import Path

import maol
from maol.cli.files import check_destination
from maol.figures import draw_filters, save_figure


def run(options: Namespace) -> None:
    """Draw a saved operator or prior."""
    check_destination(options.output, [options.input])
    figure = draw_filters(maol.load(options.input).factors, title=Path(options.input).name)
    save_figure(figure, options.output)
