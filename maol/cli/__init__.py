"""The `maol` command. Each subcommand is a module with `run(options)`, imported only to be run."""

import importlib
import os
import sys
from collections.abc import Sequence

import maol
from maol.cli.parser import parse
from maol.cli.terminal import REFUSALS, cause_of, notes_on_stderr, say


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    options = parse(sys.argv[1:] if arguments is None else arguments)
    try:
        with notes_on_stderr(options.quiet):
            if options.threads:
                _limit_threads(options.threads)
            importlib.import_module(f"maol.cli.{options.command}").run(options)
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    except REFUSALS as error:
        if os.environ.get("MAOL_TRACEBACK"):
            raise
        say(f"error: {cause_of(error)}")
        return 1
    return 0


def _limit_threads(count: int) -> None:
    if "numpy" not in sys.modules:  # its BLAS reads these once, on import
        os.environ.update(OMP_NUM_THREADS=str(count), OPENBLAS_NUM_THREADS=str(count))
    maol.set_num_threads(count)
