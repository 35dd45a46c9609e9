"""The callback `progress(done, total)`, and the ways to share it among the parts of a long call."""

from collections.abc import Callable

Progress = Callable[[int, int], object]  # what it returns is ignored

_STEPS_PER_PART = 100


def between(progress: Progress | None, first: int, last: int, steps: int) -> Progress | None:
    """The callback for the work that leads from `first` to `last`, of `steps` in all."""
    if progress is None:
        return None
    return lambda done, total: progress(first + (last - first) * done // total, steps)


def part_of(progress: Progress | None, number: int, count: int) -> Progress | None:
    """The callback for one of `count` equal parts, such as tiles, which are numbered from 0."""
    first = number * _STEPS_PER_PART
    return between(progress, first, first + _STEPS_PER_PART, count * _STEPS_PER_PART)
