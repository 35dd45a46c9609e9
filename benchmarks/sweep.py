"""Blind denoising of random cases: python -m benchmarks.sweep images|series [SEED [COUNT]] [-v]

A case crosses some content, some noise, and something that users do to their data. Its score is the
gain in dB over the noisy input. Every seed gives new cases, and case k of a seed is always the
same. The cases that were harmed are printed, and then a summary.
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import maol

from .cases.random_content import Content, load_content
from .cases.random_draws import Draw, draw_image, draw_series
from .cases.scores import Restore
from .data.folder import add_data_flag, exit_if_data_are_missing

DRAWS = {"images": draw_image, "series": draw_series}
DEFAULT_COUNTS = {"images": 300, "series": 80}  # a budget of time
LEAST_HARMLESS_GAIN = -0.5  # dB; chosen by hand


class Outcome(NamedTuple):
    """What a method made of one case: its gain in dB, and whether it warned or refused."""

    name: str
    gain: float
    warned: bool

    @property
    def harmed(self) -> bool:
        """Whether the result is clearly worse than the input, or is not a number."""
        return bool(np.isnan(self.gain)) or self.gain < LEAST_HARMLESS_GAIN


def draws(kind: str, seed: int, count: int, content: Content | None = None) -> Iterator[Draw]:
    """Yield the first cases of a seed, of the kind "images" or "series".

    They are cut from `content`; by default, from what `load_content` reads.
    """
    if content is None:
        content = load_content()
    for number in range(count):
        yield DRAWS[kind](np.random.default_rng([seed, number]), content)


def attempt(draw: Draw, restore: Restore) -> Outcome:
    """Score a method on one case. A refusal, by a ValueError, counts as no gain with a warning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            estimate = restore(draw.noisy.copy(order="K"), **draw.hints)
        except ValueError:
            return Outcome(draw.name, 0.0, warned=True)
    return Outcome(draw.name, draw.score(estimate), warned=bool(caught))


def informed_gain(draw: Draw) -> float:
    """Return the gain that MAOL reaches when it measures the noise from a repeat."""
    hints = {name: value for name, value in draw.hints.items() if name != "joint"}
    with warnings.catch_warnings(action="ignore"):
        noise = maol.estimate_noise(draw.noisy, repeat=draw.repeat, **hints)
    informed = replace(draw, hints=draw.hints | {"noise": noise})
    return attempt(informed, maol.denoise).gain


def sweep(
    kind: str,
    seed: int,
    count: int,
    restore: Restore = maol.denoise,
    content: Content | None = None,
) -> list[Outcome]:
    """Score `restore(noisy, **hints)` on each of the cases of `draws`."""
    return [attempt(draw, restore) for draw in draws(kind, seed, count, content)]


def summarise(outcomes: Sequence[Outcome]) -> dict[str, float]:
    """Return the mean and the worst gain, and count the cases that were harmed or warned of."""
    gains = [outcome.gain for outcome in outcomes]
    harmed = [outcome for outcome in outcomes if outcome.harmed]
    return {
        "mean gain": float(np.mean(gains)),
        "worst": float(np.min(gains)),
        "harmed": len(harmed),
        "harmed silently": len([outcome for outcome in harmed if not outcome.warned]),
        "warned": len([outcome for outcome in outcomes if outcome.warned]),
    }


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Read and check the command line."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    parser.add_argument("kind", choices=DRAWS)
    parser.add_argument("seed", type=int, nargs="?", default=0, help="by default 0")
    parser.add_argument("count", type=int, nargs="?", help="by default 300 images or 80 series")
    parser.add_argument(
        "-v",
        "--verbose",
        action="store_true",
        help="print every case, beside its gain when the noise is measured from a repeat",
    )
    add_data_flag(parser)
    options = parser.parse_intermixed_args(arguments)
    if options.count is None:
        options.count = DEFAULT_COUNTS[options.kind]
    if options.seed < 0 or options.count < 1:
        parser.error("the seed must be at least 0, and the count at least 1")
    return options


@exit_if_data_are_missing()
def main(arguments: Sequence[str] | None = None) -> None:
    """Run the sweep with MAOL's defaults, and print the cases as they finish."""
    options = parse(arguments)
    outcomes = []
    for number, draw in enumerate(draws(options.kind, options.seed, options.count)):
        outcome = attempt(draw, maol.denoise)
        outcomes.append(outcome)
        if options.verbose or outcome.harmed:
            gains = f"{outcome.gain:6.2f}"
            if options.verbose:
                gains += f" of {informed_gain(draw):6.2f}"
            warned = "warned" if outcome.warned else ""
            print(f"{number:4} {gains} {warned:6} {outcome.name}", flush=True)
    figures = [f"{name} {round(value, 2)}" for name, value in summarise(outcomes).items()]
    print(f"{len(outcomes)} cases: {', '.join(figures)}")


if __name__ == "__main__":
    main()
