"""Score MAOL's defaults on other people's data: python -m benchmarks.scoreboard [GROUP ...]

`maol.denoise` gets each case's array and its hints: what a user knows without measuring anything.
Only `white`, `pictures` and `adapted` are told σ. `kspace` runs the command `maol reconstruct`.
Nothing here is timed, so groups may run side by side.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

import maol

from .cases import GROUPS
from .cases.scores import Case, Restore
from .data.folder import MissingData, add_data_flag
from .measure import table


def reconstruct_by_command(samples: np.ndarray) -> np.ndarray:
    """Return what `maol reconstruct` makes of k-space that has its coils first."""
    with tempfile.TemporaryDirectory() as folder:
        kspace_file = Path(folder, "kspace.npy")
        image_file = Path(folder, "image.npy")
        np.save(kspace_file, samples.squeeze())
        arguments = ["reconstruct", str(kspace_file), "-o", str(image_file), "-q"]
        if len(samples) > 1:
            arguments += ["--coil-axis", "0"]
        subprocess.run([sys.executable, "-m", "maol", *arguments], check=True)
        return np.load(image_file)


def score_cases(cases: Iterable[Case], restore: Restore) -> dict[str, float]:
    """Score `restore(case.noisy, **case.hints)` on each case.

    Returns:
        The mean score of the cases of each name, and under "mean" that of all cases.
    """
    by_name: dict[str, list[float]] = {}
    for case in cases:
        # The copy keeps a method that works in place from changing what it is scored against.
        estimate = restore(case.noisy.copy(order="K"), **case.hints)
        by_name.setdefault(case.name, []).append(case.score(estimate))
    means = {name: float(np.mean(scores)) for name, scores in by_name.items()}
    means["mean"] = float(np.concatenate(list(by_name.values())).mean())
    return means


def score_group(group: str, restore: Restore | None = None) -> dict[str, float]:
    """Score a method, by default MAOL, on one of `GROUPS`; see `score_cases`.

    Raises:
        MissingData: Before any case is restored, if one of the group's files is absent.
    """
    if restore is None:
        restore = reconstruct_by_command if group == "kspace" else maol.denoise
    cases = list(GROUPS[group]())
    return score_cases(cases, restore)


def main(arguments: Sequence[str] | None = None) -> int:
    """Print one row of scores for each group; return 1 if any was skipped for want of data."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scoreboard", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; by default all")
    add_data_flag(parser)
    chosen = parser.parse_args(arguments).groups
    unknown = sorted(set(chosen) - set(GROUPS))
    if unknown:
        parser.error(f"unknown groups {unknown}; choose from {', '.join(GROUPS)}")

    status = 0
    print(table(["group", "mean", "cases"], []))
    for group in chosen or GROUPS:
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                scores = score_group(group)
        except MissingData as error:
            print(f"| `{group}` | skipped | {error} |", flush=True)
            status = 1
            continue
        mean = scores.pop("mean")
        cases = "; ".join(f"{name}: {score:.3f}" for name, score in scores.items())
        print(f"| `{group}` | {mean:.2f} | {cases} |", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
