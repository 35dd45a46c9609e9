"""What the user sees while a command runs: notes and progress bars, both on stderr."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from maol.progress import Progress

logger = logging.getLogger("maol")

REFUSALS = (ValueError, TypeError, OSError, ImportError, MemoryError)  # shown without a traceback


def cause_of(error: Exception) -> str:
    """Put an error in one line."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    return str(error) if isinstance(error, REFUSALS) else f"{type(error).__name__}: {error}"


def say(message: object) -> None:
    """Print one line, above the progress bar if there is one."""
    line = "maol: " + " ".join(part.strip() for part in str(message).splitlines())
    if sys.stderr.isatty():
        from tqdm import tqdm

        tqdm.write(line, file=sys.stderr)
    else:
        print(line, file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def notes_on_stderr(quiet: bool) -> Iterator[None]:
    """Show the library's log, and Python's warnings, one line each."""
    handler, level = _Notes(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", RuntimeWarning)  # doubts are shown, and never raised
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def progress_bar(label: str) -> Iterator[Progress | None]:
    """Yield a `progress` callback that draws a bar; None if quiet or not on a terminal."""
    if not (sys.stderr.isatty() and logger.isEnabledFor(logging.INFO)):
        yield None
        return
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(desc=label, total=1, leave=False, bar_format=layout, dynamic_ncols=True) as bar:

        def advance(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield advance
