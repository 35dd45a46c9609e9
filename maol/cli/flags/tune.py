"""The flags of `maol tune`."""

import argparse

from maol.cli.flags import add_prior, add_training, count, level


def declare(command: argparse.ArgumentParser) -> None:
    """Tune a prior for the least denoising error on clean volumes."""
    add_training(command, "the prior's .npz file")
    add_prior(command, "the prior to start from (default: the bundled prior)")
    command.add_argument(
        "--sigma",
        type=level,
        nargs="+",
        metavar="S",
        help="the noise levels to tune for (default: 2%% to 20%% of the range)",
    )
    command.add_argument(
        "--iterations", type=count, metavar="N", help="steps (default: as maol.tune)"
    )
