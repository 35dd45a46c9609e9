"""The callback `progress(done, total)`, and the ways to share it among the parts of a long call."""

from collections.abc import Callable

Progress = Callable[[int, int], object]  # what it returns is ignored

_STEPS_PER_PART = 100  # the resolution of the progress within one part


def between(progress: Progress | None, first: int, last: int, steps: int) -> Progress | None:
    """Return the callback for the work that leads from `first` to `last`, of `steps` in all."""
    if progress is None:
        return None

    def rescaled(done: int, total: int) -> None:
        progress(first + (last - first) * done // total, steps)

    return rescaled


def part_of(progress: Progress | None, number: int, count: int) -> Progress | None:
    """Return the callback for one of `count` equal parts, such as tiles, numbered from 0."""
    first = number * _STEPS_PER_PART
    last = first + _STEPS_PER_PART
    return between(progress, first, last, count * _STEPS_PER_PART)


def attach_result(interrupt: KeyboardInterrupt, result: object) -> None:
    """Give a Ctrl-C the attribute `result`, so that the user can keep the work so far."""
    vars(interrupt)["result"] = result
