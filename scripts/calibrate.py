"""Choose the constants of `maol.prior`, `maol.schedules` and `maol.first_guess`.

Run `python -m scripts.calibrate [PART...]`. Each part starts from the values in the source, moves
one at a time while the mean PSNR on validation images rises, and prints where it ends.
"""

import argparse
from collections.abc import Callable
from functools import cache, partial
from unittest.mock import patch

import numpy as np

import maol
from maol.metrics import psnr
from maol.prior import schedules
from maol.prior import tuned as prior
from maol.restoration import first_guess, reconstruction

from .training_data import field, pictures, volumes
from .tune_priors import scores

GAIN = 0.01  # dB; the least that a move must bring


def climb(score: Callable[..., float], **values: float) -> None:
    """Scale each value up or down for as long as that pays, in two rounds."""
    best = score(**values)
    for step in (1.5, 1.2):
        for name in values:
            for factor in (step, 1 / step):
                before = values[name]
                while (new := score(**values | {name: values[name] * factor})) > best + GAIN:
                    best, values[name] = new, values[name] * factor
                if values[name] != before:
                    break
        print(f"{best:.2f} dB with", ", ".join(f"{k} = {v:.3g}" for k, v in values.items()))


@cache
def _volumes() -> list[np.ndarray]:
    return [volume[:, :, 12:28] for volume in volumes(6, validation=True)[:5]]


@cache
def _radial_cases() -> list[tuple[np.ndarray, maol.FourierSampling]]:
    """The paper's experiment."""
    mask = maol.radial_mask(_volumes()[0].shape[:2], 0.2)
    return [(x, maol.FourierSampling(mask, x.shape, (0, 1), real=True)) for x in _volumes()]


@cache
def _complex_cases() -> list[tuple[np.ndarray, maol.FourierSampling]]:
    """An MRI slice and a photograph, with a phase and some noise, under each kind of mask."""
    rng, cases = np.random.default_rng(0), []
    *_, photograph, _, _, mri = pictures(0, validation=True)
    masks = maol.cartesian_mask, maol.variable_density_mask, maol.radial_mask
    for picture, sigmas in [
        (mri[32:224, 32:224], (8, 4, 1)),
        (photograph[:128, 64:192], (1, 8, 4)),
    ]:
        for make, sigma in zip(masks, sigmas, strict=True):
            fields = [field(rng, len(picture), width, order=2) for width in (30, 6)]
            image = picture * np.exp(1j * (1.5 * fields[0] + 0.2 * fields[1]))
            image += rng.normal(0, sigma, (*image.shape, 2)) @ [1, 1j]
            cases.append((image, maol.FourierSampling(make(image.shape, 0.25))))
    return cases


def _reconstruction_score(cases: list, model: maol.SeparableOperator | None = None) -> float:
    found = [psnr(abs(x), abs(maol.reconstruct(phi.forward(x), phi, model))) for x, phi in cases]
    return float(np.mean(found))


def denoising(**constants: float) -> float:
    """The paper's model on noisy volumes."""
    with patch.multiple(prior, **constants):  # type: ignore[call-overload]
        return float(scores(prior.bundled_operator(), _volumes()).mean())


def continuation(name: str, **fields: float) -> float:
    """One schedule on radial samples; the tuned one also on complex slices."""
    with patch.object(reconstruction, name, getattr(schedules, name)._replace(**fields)):
        if name == "PAPER":
            return _reconstruction_score(_radial_cases(), prior.bundled_operator())
        return sum(map(_reconstruction_score, (_radial_cases(), _complex_cases()))) / 2


def phase(PHASE_BLUR: float) -> float:
    """The default prior on complex slices."""
    with patch.object(first_guess, "PHASE_BLUR", PHASE_BLUR):
        return _reconstruction_score(_complex_cases())


def _climb_schedule(schedule: str) -> None:
    start = getattr(schedules, schedule)._asdict()
    fields = ("noise_margin", "last_level", "first_level", "weight")
    climb(partial(continuation, schedule), **{name: start[name] for name in fields if start[name]})


PARTS: dict[str, Callable[[], None]] = {
    "denoising": partial(climb, denoising, WEIGHT=prior.WEIGHT, NU=prior.NU),
    "paper": partial(_climb_schedule, "PAPER"),
    "tuned": partial(_climb_schedule, "TUNED"),
    "phase": partial(climb, phase, PHASE_BLUR=first_guess.PHASE_BLUR),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    for part in parser.parse_args().parts or PARTS:
        print(part)
        PARTS[part]()
