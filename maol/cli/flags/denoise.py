"""The flags of `maol denoise`."""

import argparse

from maol.cli.flags import add_axes, add_limit, add_prior, add_restored_output, level


def declare(command: argparse.ArgumentParser) -> None:
    """Remove the noise from an image, a volume or a series."""
    command.add_argument("inputs", nargs="+", metavar="IN", help="the noisy images")
    add_restored_output(command, "; or a folder, which takes the results under the inputs' names")
    command.add_argument(
        "--sigma",
        type=level,
        nargs="+",
        metavar="S",
        help="the noise's standard deviation, in the image's units: one, or one for each volume "
        "of a series (default: estimated)",
    )
    command.add_argument(
        "--noise",
        choices=("gaussian", "rician"),
        default="gaussian",
        help="rician also removes the bias of magnitude MRI (default: %(default)s)",
    )
    command.add_argument("--mask", metavar="FILE", help="denoise only where this is not zero")
    add_axes(command, "the axes to filter along, from 0 (default: the spatial axes)")
    add_prior(command, "the operator or prior to use (default: the bundled prior)")
    command.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run on the Dask cluster of this scheduler, such as tcp://127.0.0.1:8786 (default: on "
        "this machine)",
    )
    add_limit(command)
