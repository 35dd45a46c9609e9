"""The parser of the command line. Nothing heavy is imported, so that --help is instant."""

import argparse
import re
from collections.abc import Sequence
from typing import NoReturn

import maol
from maol.cli.flags import count, demo, denoise, learn, reconstruct, show, tune

# Each subcommand's function that declares its flags, and whose docstring is its summary.
_SUBCOMMANDS = {
    "demo": demo.declare,
    "denoise": denoise.declare,
    "reconstruct": reconstruct.declare,
    "learn": learn.declare,
    "tune": tune.declare,
    "show": show.declare,
}
_LOOKS_LIKE_A_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?|nan|inf", re.IGNORECASE)
_EXIT_BAD_USAGE = 2  # as argparse has it


class _OneLineParser(argparse.ArgumentParser):
    """A parser that reports an error in one line, without the usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(_EXIT_BAD_USAGE, f"maol: error: {message}; see {self.prog} --help\n")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Parse a command line, or exit with one line that says what is wrong."""
    if not arguments:
        arguments = ["--help"]
    parser = build_parser()
    reordered = _move_lists_to_the_end(arguments, _list_flags(parser))
    return parser.parse_args(reordered)


def build_parser() -> argparse.ArgumentParser:
    """Declare the subcommands and their flags.

    Flags may not be abbreviated: an abbreviation that works today would break when one is added.
    """
    parser = _OneLineParser(
        prog="maol",
        description="Learn separable analysis operators, and restore images with them.",
        epilog="Try `maol demo`, or `maol denoise scan.nii.gz -o clean.nii.gz`.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"maol {maol.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, declare in _SUBCOMMANDS.items():
        summary = declare.__doc__
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        declare(command)
        _add_common_flags(command)
    return parser


def _add_common_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--threads", type=count, metavar="N", help="threads to use (default: all cores)"
    )
    command.add_argument("-q", "--quiet", action="store_true", help="no notes or progress bars")


def _list_flags(parser: argparse.ArgumentParser) -> set[str]:
    """The flags, of any subcommand, that take one value or more."""
    flags: set[str] = set()
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                flags |= _list_flags(command)
        elif action.nargs == "+":
            flags.update(action.option_strings)
    return flags


def _move_lists_to_the_end(arguments: Sequence[str], list_flags: set[str]) -> list[str]:
    """Move each list, with its flag, to the end. A list is some numbers, or one other word.

    argparse would take the file in ``--sigma 5 scan.nii`` for a second noise level.
    """
    if "--" in arguments:  # the user has marked where the flags end
        return list(arguments)
    others = []
    lists = []
    in_list = False
    previous = ""
    for word in arguments:
        is_number = _LOOKS_LIKE_A_NUMBER.fullmatch(word) is not None
        is_first_value = previous in list_flags and not word.startswith("-")
        if word in list_flags:
            in_list = True
        elif not is_number and not is_first_value:
            in_list = False
        if in_list:
            lists.append(word)
        else:
            others.append(word)
        previous = word
    return others + lists
