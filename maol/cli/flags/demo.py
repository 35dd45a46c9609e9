"""The flags of `maol demo`."""

import argparse


def declare(command: argparse.ArgumentParser) -> None:
    """Learn on a brain atlas, restore a region of it, and draw the result."""
    command.add_argument(
        "-o", "--output", default="maol-demo", metavar="DIR", help="folder (default: %(default)s)"
    )
