"""What each rule of joint denoising earns: python -m scripts.series_rules [COUNT [RULE ...]]

The sweep of series is scored with all rules, and then with each one switched off. Many rules guard
against what the sweep does not draw, such as unrelated images. Each of those has a test under
tests/maol/series that fails without it.
"""

import argparse
import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from unittest import mock

import numpy as np

import maol
from benchmarks import sweep
from benchmarks.data.folder import add_data_flag, exit_if_data_are_missing
from maol.noise.amplified import Amplified
from maol.restoration import denoiser, outstanding
from maol.restoration.report import Report
from maol.series import dependence, factor, joint, levels, local, noise, relations, spikes, survey
from maol.series.detail import patch_detail, patch_sides
from maol.series.joint import JointDenoiser


def _constant(value: object) -> Callable[..., object]:
    return lambda *_, **__: value


def _first_argument(value: object, *_: object) -> object:
    return value


def _no_dependence(matrix: np.ndarray, *_: object) -> dependence.Dependence:
    return dependence.Dependence.none(len(matrix))


def _noise_as_it_is(images: np.ndarray) -> tuple[np.ndarray, float]:
    return images[local.NOISE], np.nanmean(images[local.IS_BOUNDED].real)


def _one_grid(stack: np.ndarray, valid: np.ndarray, count: int) -> np.ndarray:
    return patch_detail(stack, valid, patch_sides(valid.shape), count)


def _at_level_one(removed: np.ndarray, windows: list[outstanding.Window], local: bool) -> None:
    outstanding.spare_outstanding(removed, windows, local=True)


# For each rule: where it lives, its name there, and what stands in for it when it is off.
RULES: dict[str, tuple[object, str, object]] = {
    "exact-sums": (dependence, "_exact_dependence", _no_dependence),
    "close-sums": (dependence, "_close_dependence", _no_dependence),
    "sums-leave-independent": (dependence, "_MOST_CHECKED_CHOICES", 0),
    "sums-cancel-noise": (dependence, "_cancel_noise", lambda _, suspects: suspects >= 0),
    "spikes": (relations, "replace_spikes", _constant(np.zeros(0, int))),
    "spikes-stand-alone": (
        spikes,
        "_lone_outliers",
        lambda largest, _: np.flatnonzero(largest > spikes.SPIKE_HEIGHT),
    ),
    "fewest-volumes": (noise, "FEWEST_VOLUMES", 2),
    "one-scene": (noise, "show_one_scene", _constant(True)),
    "independent-voxels": (local, "_voxels_per_sample", _constant(1.0)),
    "mostly-bounded": (noise, "_mostly_bounded", _constant(True)),
    "unbounded-assume-less": (noise, "_bounded_noise", _noise_as_it_is),
    "ordinary-patches": (levels, "_ordinary_patches", _first_argument),
    "own-levels": (noise, "relative_levels", lambda detail, _: np.ones(len(detail))),
    "levels-beyond-chance": (levels, "_beyond_chance", _first_argument),
    "anatomy-is-no-level": (levels, "_without_anatomy", _first_argument),
    "patchy-is-no-level": (levels, "_patchiness", lambda detail: np.zeros(len(detail))),
    "rician-scales": (noise, "_scaled", lambda law, level, _: Amplified(law, level)),
    "shared-noise": (joint, "_lacks_noise", _constant(False)),
    "few-volumes-keep-all": (factor, "FEWEST_VOLUMES", 0),
    "raised-bulk": (factor, "_HIGHEST_BULK", 1.0),
    "rotation": (factor, "_sparsest_rotation", _first_argument),
    "shifted-grids": (survey, "_shifted_detail", _one_grid),
    "trial": (JointDenoiser, "_pays", _constant(True)),
    "search-of-series": (joint, "_spare_rare_signals", _constant(None)),
    "search-at-own-level": (joint, "spare_outstanding", _at_level_one),
    "search-of-image": (denoiser, "_put_back_outstanding", _constant(None)),
    "signals-own-shape": (outstanding, "_share_of_rest", _constant(0.0)),
}


def switched_off(rule: str) -> AbstractContextManager[object]:
    """Return a context in which this rule does nothing."""
    return mock.patch.object(*RULES[rule])


@contextmanager
def remembered_solves() -> Iterator[None]:
    """Solve each image once. Most rules leave the components of most cases as they were."""
    solve = denoiser.Denoiser.solve
    solved: dict[bytes, tuple[np.ndarray, Report]] = {}

    def remembering(
        self: denoiser.Denoiser, white: np.ndarray, noisy: np.ndarray, sigma: float, progress: None
    ) -> tuple[np.ndarray, Report]:
        key = hashlib.sha256(white.tobytes() + noisy.tobytes() + repr(sigma).encode()).digest()
        if key not in solved:
            solved[key] = solve(self, white, noisy, sigma, progress)
        image, report = solved[key]
        return image.copy(), report

    with mock.patch.object(denoiser.Denoiser, "solve", remembering):
        yield


def print_table(outcomes: dict[str, list[sweep.Outcome]]) -> None:
    """Print the scores without each rule, beside what the rule gains on average and at most."""
    with_all = np.array([outcome.gain for outcome in outcomes["none"]])
    print(f"{'rule switched off':24}   mean  worst harmed  it gains  at most")
    for rule, cases in outcomes.items():
        summary = sweep.summarise(cases)
        gains = with_all - [outcome.gain for outcome in cases]
        scores = f"{summary['mean gain']:6.2f} {summary['worst']:6.2f} {summary['harmed']:6}"
        print(f"{rule:24} {scores} {gains.mean():9.2f} {gains.max():8.2f}")


@exit_if_data_are_missing()
def main(arguments: Sequence[str] | None = None) -> None:
    """Score the first cases of a seed."""
    parser = argparse.ArgumentParser(prog="python -m scripts.series_rules", description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=sweep.DEFAULT_COUNTS["series"])
    parser.add_argument("rules", nargs="*", help=f"by default all: {', '.join(RULES)}")
    parser.add_argument("--seed", type=int, default=0)
    add_data_flag(parser)
    options = parser.parse_args(arguments)
    rules = options.rules if options.rules else list(RULES)
    for rule in rules:
        if rule not in RULES:
            parser.error(f"there is no rule {rule!r}")

    outcomes: dict[str, list[sweep.Outcome]] = {rule: [] for rule in ["none", *rules]}
    for draw in sweep.draws("series", options.seed, options.count):
        with remembered_solves():
            outcomes["none"].append(sweep.attempt(draw, maol.denoise))
            for rule in rules:
                with switched_off(rule):
                    outcomes[rule].append(sweep.attempt(draw, maol.denoise))
    print_table(outcomes)


if __name__ == "__main__":
    main()
