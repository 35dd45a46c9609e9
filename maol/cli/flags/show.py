"""The flags of `maol show`."""

import argparse

from maol.cli.flags import add_output


def declare(command: argparse.ArgumentParser) -> None:
    """Draw the filters of an operator or a prior."""
    command.add_argument("input", metavar="FILE", help="an .npz file from learn or tune")
    add_output(command, "the picture: .png, .pdf or .svg")
