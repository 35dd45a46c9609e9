"""The flags of `maol reconstruct`."""

import argparse

from maol.cli.flags import add_axes, add_limit, add_prior, add_restored_output, level


def declare(command: argparse.ArgumentParser) -> None:
    """Reconstruct an image from undersampled Cartesian k-space."""
    command.add_argument("input", metavar="KSPACE", help="centred k-space on the full grid")
    add_restored_output(command)
    command.add_argument(
        "--mask", metavar="FILE", help="not zero where sampled (default: where KSPACE is not zero)"
    )
    add_axes(command, "the Fourier-encoded axes of KSPACE, from 0 (default: the mask's, or all)")
    command.add_argument(
        "--coil-axis", type=int, metavar="K", help="the axis of the coils (default: 3 in a .cfl)"
    )
    command.add_argument(
        "--coil-maps", metavar="FILE", help="sensitivities, shaped as KSPACE (default: estimated)"
    )
    command.add_argument(
        "--sigma",
        type=level,
        metavar="S",
        help="the standard deviation of the samples' noise, in each of the real and imaginary "
        "parts (default: estimated if there are several coils, else 0)",
    )
    command.add_argument("--real", action="store_true", help="the image has no phase")
    add_prior(command, "the operator or prior to use (default: the bundled prior)")
    add_limit(command)
