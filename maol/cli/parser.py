"""The arguments of every subcommand. Nothing heavy is imported, so that --help is instant."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from maol.io.formats import DTYPES, MAX_VOXELS

_FILES = """Files: .nii(.gz), .hdr/.img, .mgz, .tif, .png, .npy, .npz, .mat and .cfl; as input also
MINC, PAR/REC, AFNI and ECAT. FILE:NAME chooses among several arrays, as in scan.mat:kspace."""
_LIST_FLAGS = ("--sigma", "--axes", "--patch", "--rows")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"maol: error: {message}; see {self.prog} --help\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print("maol", version("pymanopt-maol"))
        parser.exit()


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Parse a command line, or exit with one line that says what is wrong."""
    return build_parser().parse_args(_lists_last(arguments) or ["--help"])


def build_parser() -> argparse.ArgumentParser:
    """Declare the subcommands and their flags."""
    parser = _Parser(
        prog="maol",
        description="Learn separable analysis operators, and restore images with them.",
        epilog="Try `maol demo`, or `maol denoise scan.nii.gz -o clean.nii.gz`.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for declare in (_demo, _denoise, _reconstruct, _learn, _tune, _show):
        summary = declare.__doc__ or ""
        command = commands.add_parser(declare.__name__[1:], help=summary, description=summary)
        declare(command)
        command.add_argument(
            "--threads", type=_count, metavar="N", help="threads to use (default: all cores)"
        )
        command.add_argument("-q", "--quiet", action="store_true", help="no notes or progress bars")
    return parser


def _demo(command: argparse.ArgumentParser) -> None:
    """Learn on a brain atlas, restore a region of it, and draw the result."""
    command.add_argument(
        "-o", "--output", default="maol-demo", metavar="DIR", help="folder (default: %(default)s)"
    )


def _denoise(command: argparse.ArgumentParser) -> None:
    """Remove the noise from an image, a volume or a series."""
    command.add_argument("input", metavar="IN", help="the noisy image")
    _add_restored_output(command)
    command.add_argument(
        "--sigma",
        type=_level,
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
    _add_axes(command, "the axes to filter along, from 0 (default: the spatial axes)")
    _add_prior(command, "the operator or prior to use (default: the bundled prior)")
    _add_limit(command)


def _reconstruct(command: argparse.ArgumentParser) -> None:
    """Reconstruct an image from undersampled Cartesian k-space."""
    command.add_argument("input", metavar="KSPACE", help="centred k-space on the full grid")
    _add_restored_output(command)
    command.add_argument(
        "--mask", metavar="FILE", help="not zero where sampled (default: where KSPACE is not zero)"
    )
    _add_axes(command, "the Fourier-encoded axes of KSPACE, from 0 (default: the mask's, or all)")
    command.add_argument(
        "--coil-axis", type=int, metavar="K", help="the axis of the coils (default: 3 in a .cfl)"
    )
    command.add_argument(
        "--coil-maps", metavar="FILE", help="sensitivities, shaped as KSPACE (default: estimated)"
    )
    command.add_argument(
        "--sigma",
        type=_level,
        metavar="S",
        help="the standard deviation of the samples' noise, in each of the real and imaginary "
        "parts (default: estimated if there are several coils, else 0)",
    )
    command.add_argument("--real", action="store_true", help="the image has no phase")
    _add_prior(command, "the operator or prior to use (default: the bundled prior)")
    _add_limit(command)


def _learn(command: argparse.ArgumentParser) -> None:
    """Learn a separable operator from clean volumes, as in the paper."""
    _add_training(command, "the operator's .npz file")
    command.add_argument(
        "--patch",
        type=_count,
        nargs="+",
        metavar="N",
        help="the patch length: one, or one for each axis (default: 5)",
    )
    command.add_argument(
        "--rows",
        type=_count,
        nargs="+",
        metavar="N",
        help="the rows of each factor (default: one more than the patch length)",
    )
    command.add_argument(
        "--count", type=_count, default=20_000, metavar="N", help="patches (default: %(default)s)"
    )


def _tune(command: argparse.ArgumentParser) -> None:
    """Tune a prior for the least denoising error on clean volumes."""
    _add_training(command, "the prior's .npz file")
    _add_prior(command, "the prior to start from (default: the bundled prior)")
    command.add_argument(
        "--sigma",
        type=_level,
        nargs="+",
        metavar="S",
        help="the noise levels to tune for (default: 2%% to 20%% of the range)",
    )
    command.add_argument(
        "--iterations", type=_count, metavar="N", help="steps (default: as maol.tune)"
    )


def _show(command: argparse.ArgumentParser) -> None:
    """Draw the filters of an operator or a prior."""
    command.add_argument("input", metavar="FILE", help="an .npz file from learn or tune")
    _add_output(command, "the picture: .png, .pdf or .svg")


def _add_output(command: argparse.ArgumentParser, what: str) -> None:
    command.add_argument("-o", "--output", required=True, metavar="OUT", help=what)


def _add_restored_output(command: argparse.ArgumentParser) -> None:
    _add_output(command, "the result, in the format that its extension names")
    command.add_argument(
        "--dtype",
        choices=DTYPES,
        metavar="TYPE",
        help="the output's type, such as int16, which is rounded and clipped; a real type takes "
        "the magnitude of a complex image (default: floating point)",
    )


def _add_training(command: argparse.ArgumentParser, output: str) -> None:
    command.add_argument("inputs", nargs="+", metavar="VOLUME", help="clean images or series")
    _add_output(command, output)
    _add_axes(command, "the axes that a patch spans, from 0 (default: the spatial axes)")
    command.add_argument(
        "--seed", type=int, default=0, metavar="N", help="random seed (default: 0)"
    )
    _add_limit(command)


def _add_axes(command: argparse.ArgumentParser, what: str) -> None:
    command.add_argument("--axes", type=int, nargs="+", metavar="A", help=what)


def _add_prior(command: argparse.ArgumentParser, what: str) -> None:
    command.add_argument("--prior", metavar="FILE", help=what)


def _add_limit(command: argparse.ArgumentParser) -> None:
    command.epilog = _FILES
    command.add_argument(
        "--max-voxels",
        type=_number(float, 1, "a number of voxels, such as 5e9"),
        default=MAX_VOXELS,
        metavar="N",
        help="refuse a file whose header claims more (default: %(default).0e)",
    )


def _number(kind: type, least: int, wanted: str) -> Callable[[str], float]:
    """An argument type for finite numbers from `least` up."""

    def convert(text: str) -> float:
        try:
            if least <= kind(text) < math.inf:
                return kind(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be {wanted}, got {text}")

    return convert


_count = _number(int, 1, "a whole number from 1 up")
_level = _number(float, 0, "a finite number that is not negative")


def _lists_last(arguments: Sequence[str]) -> list[str]:
    """Move each list of numbers, with its flag, to the end.

    argparse would take the file in ``--sigma 5 scan.nii`` for a second noise level.
    """
    others: list[str] = []
    lists: list[str] = []
    target = others
    for word in arguments:
        if word in _LIST_FLAGS and "--" not in arguments:
            target = lists
        elif not re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?|nan|inf", word, re.IGNORECASE):
            target = others
        target.append(word)
    return others + lists
