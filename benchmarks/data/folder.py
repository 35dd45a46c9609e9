"""The folder of built data, and what is said when a file is not in it."""

import argparse
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .sources import SOURCES

COMMAND = "python -m benchmarks.data"


class MissingData(FileNotFoundError):
    """A file that a benchmark needs has not been built."""


def data_folder() -> Path:
    """Return the folder that `MAOL_DATA` names, or else one in the user's cache."""
    named = os.environ.get("MAOL_DATA")
    if named:
        return Path(named).expanduser()
    return Path.home() / ".cache" / "maol-benchmarks"


def data_file(name: str) -> Path:
    """Return the path of a file in the data folder.

    Raises:
        MissingData: If it is absent. The message names the command that builds it.
    """
    path = data_folder() / name
    if path.is_file():
        return path
    for source in SOURCES:
        if name in source.outputs:
            raise MissingData(
                f"there is no {path}; build it with `{COMMAND} {source.name}`, "
                "or set MAOL_DATA to a folder that has it"
            )
    raise MissingData(f"there is no {path}, and `{COMMAND}` does not build such a file")


def add_data_flag(parser: argparse.ArgumentParser) -> None:
    """Add the flag --data. Parsing it sets `MAOL_DATA`, which child processes then see too."""

    def use_folder(folder: str) -> str:
        os.environ["MAOL_DATA"] = folder
        return folder

    parser.add_argument(
        "--data",
        type=use_folder,
        metavar="DIR",
        help="the folder of built data; by default MAOL_DATA, or else ~/.cache/maol-benchmarks",
    )


@contextmanager
def exit_if_data_are_missing() -> Iterator[None]:
    """End a command with the message of `MissingData`, in place of a traceback."""
    try:
        yield
    except MissingData as error:
        raise SystemExit(str(error)) from None
