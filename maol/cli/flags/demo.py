"""The flags of `maol demo`."""

import argparse


def declare(command: argparse.ArgumentParser) -> None:
    """Learn from noisy data and from a brain atlas, restore, and draw the results."""
    command.add_argument(
        "-o", "--output", default="maol-demo", metavar="DIR", help="folder (default: %(default)s)"
    )
