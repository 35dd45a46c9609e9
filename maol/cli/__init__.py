"""The `maol` command. Each subcommand is a module with `run(options)`, imported only to be run."""

import importlib
import os
import sys
from collections.abc import Sequence

import maol
from maol.cli.parser import parse
from maol.cli.terminal import REFUSALS, cause_of, notes_on_stderr, say, wants_traceback

_EXIT_SUCCESS = 0
_EXIT_REFUSED = 1
_EXIT_INTERRUPTED = 130  # 128 + SIGINT, as shells report it


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    if arguments is None:
        arguments = sys.argv[1:]
    options = parse(arguments)
    try:
        with notes_on_stderr(options.quiet):
            if options.threads:
                _limit_threads(options.threads)
            subcommand = importlib.import_module(f"maol.cli.{options.command}")
            subcommand.run(options)
    except KeyboardInterrupt:
        say("interrupted")
        return _EXIT_INTERRUPTED
    except REFUSALS as error:
        if wants_traceback():
            raise
        say(f"error: {cause_of(error)}")
        return _EXIT_REFUSED
    return _EXIT_SUCCESS


def _limit_threads(count: int) -> None:
    """Apply --threads to the kernels, and to NumPy's BLAS, which reads its limit on import."""
    if "numpy" not in sys.modules:
        os.environ["OMP_NUM_THREADS"] = str(count)
        os.environ["OPENBLAS_NUM_THREADS"] = str(count)
    maol.set_num_threads(count)
