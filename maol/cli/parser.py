"""The parser of the command line. Nothing heavy is imported, so that --help is instant."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

import maol
from maol.cli.flags import count, demo, denoise, learn, reconstruct, show, tune

_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?|nan|inf", re.IGNORECASE)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"maol: error: {message}; see {self.prog} --help\n")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Parse a command line, or exit with one line that says what is wrong."""
    parser = build_parser()
    return parser.parse_args(_lists_last(arguments, _list_flags(parser)) or ["--help"])


def build_parser() -> argparse.ArgumentParser:
    """Declare the subcommands and their flags."""
    parser = _Parser(
        prog="maol",
        description="Learn separable analysis operators, and restore images with them.",
        epilog="Try `maol demo`, or `maol denoise scan.nii.gz -o clean.nii.gz`.",
    )
    parser.add_argument("--version", action="version", version=f"maol {maol.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for flags in (demo, denoise, reconstruct, learn, tune, show):
        name, summary = flags.__name__.rpartition(".")[2], flags.declare.__doc__
        command = commands.add_parser(name, help=summary, description=summary)
        flags.declare(command)
        command.add_argument(
            "--threads", type=count, metavar="N", help="threads to use (default: all cores)"
        )
        command.add_argument("-q", "--quiet", action="store_true", help="no notes or progress bars")
    return parser


def _list_flags(parser: argparse.ArgumentParser) -> set[str]:
    """The flags, of any subcommand, that take one value or more."""
    flags: set[str] = set()
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            flags.update(*map(_list_flags, action.choices.values()))
        elif action.nargs == "+":
            flags.update(action.option_strings)
    return flags


def _lists_last(arguments: Sequence[str], list_flags: set[str]) -> list[str]:
    """Move each list, with its flag, to the end. A list is some numbers, or one other word.

    argparse would take the file in ``--sigma 5 scan.nii`` for a second noise level.
    """
    if "--" in arguments:
        return list(arguments)
    others: list[str] = []
    lists: list[str] = []
    target, previous = others, ""
    for word in arguments:
        if word in list_flags:
            target = lists
        elif not _NUMBER.fullmatch(word) and (previous not in list_flags or word.startswith("-")):
            target = others
        target.append(word)
        previous = word
    return others + lists
