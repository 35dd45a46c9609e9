"""The defaults on other people's data: python -m benchmarks.scoreboard [GROUP ...]

The cases and their scores are defined by `scoreboard.py`, which comes with the data and lies beside
their folder. Nothing here is timed, so groups may run side by side.
"""

import argparse
import contextlib
import io
import runpy
import warnings

import maol

from .cases import DATA
from .measure import table


def main() -> None:
    """Print one row of scores for each group."""
    source = DATA.parent / "scoreboard.py"
    if not source.is_file():
        raise SystemExit(f"there is no {source}; set MAOL_DATA")
    board = runpy.run_path(str(source))
    groups = {group.__name__: group for group in board["GROUPS"]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(groups)}; by default all")
    chosen = parser.parse_args().groups or groups
    warnings.simplefilter("ignore", RuntimeWarning)
    print(table(["group", "mean", "cases"], []))
    for name in chosen:
        restore = board["reconstruct"] if name == "kspace" else maol.denoise
        with contextlib.redirect_stdout(io.StringIO()):
            scores = board["run"](groups[name](), restore)
        mean = scores.pop("mean")
        cases = "; ".join(f"{case} {score:.3f}" for case, score in scores.items())
        print(f"| `{name}` | {mean:.2f} | {cases} |", flush=True)


if __name__ == "__main__":
    main()
