"""Choose the constants of `maol.prior` and `maol.measurements`.

Run `python -m scripts.calibrate [PART...]`. Each part starts from the values in the source, moves
one at a time while the mean PSNR on validation images rises, and prints where it ends.
"""

import argparse
import copy
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

import maol
from maol.metrics import psnr
from maol.prior import bundled_operator, default_prior, paper, schedules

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


def _reconstruction_score(cases: list, model: maol.Regularizer | None = None) -> float:
    found = [psnr(abs(x), abs(maol.reconstruct(phi.forward(x), phi, model))) for x, phi in cases]
    return float(np.mean(found))


def _with(part: Any, **settings: Any) -> Any:
    """A copy of a prior or a measurement with other settings."""
    changed = copy.copy(part)
    vars(changed).update(settings)
    return changed


def denoising(weight: float, nu: float) -> float:
    """The paper's model on noisy volumes."""
    return float(scores(paper.PaperPrior(bundled_operator(), nu, weight), _volumes()).mean())


def solver(**fields: float) -> float:
    """The default priors on noisy volumes and pictures, at a fixed number of evaluations."""
    settings = schedules.HEAVY_BALL._replace(**fields)
    groups = _volumes(), pictures(0, validation=True)[1:]
    priors = (_with(default_prior(images[0].ndim), heavy_ball=settings) for images in groups)
    return float(np.mean([each.mean() for each in map(scores, priors, groups)]))


def paper_schedule(**fields: Any) -> float:
    """The paper's model on radial samples."""
    schedule = schedules.PAPER._replace(**fields)
    model = _with(paper.PaperPrior(bundled_operator()), schedule=schedule)
    return _reconstruction_score(_radial_cases(), model)


def tuned_schedule(**fields: Any) -> float:
    """The default priors on radial samples and on complex slices."""
    schedule = schedules.TUNED._replace(**fields)
    models = (_with(default_prior(order), schedule=schedule) for order in (3, 2))
    return sum(map(_reconstruction_score, (_radial_cases(), _complex_cases()), models)) / 2


def printed(**settings: float) -> float:
    """How low the printed cost gets on radial samples, in dB."""
    model = _with(paper.PrintedPrior(bundled_operator(), 1500, 27000, 1000), **settings)
    runs = (maol.reconstruct(p.forward(x), p, model, full_output=True) for x, p in _radial_cases())
    return -10 * float(np.mean([np.log10(report.stages[-1].cost) for _, report in runs]))


def phase(phase_blur: float) -> float:
    """The default prior on complex slices."""
    cases = [(x, _with(phi, phase_blur=phase_blur)) for x, phi in _complex_cases()]
    return _reconstruction_score(cases)


def _free(settings: Any, names: str) -> dict[str, float]:
    return {name: getattr(settings, name) for name in names.split()}


_LEVELS = "last_level first_level weight"
PARTS: dict[str, Callable[[], None]] = {
    "denoising": partial(climb, denoising, weight=paper.WEIGHT, nu=paper.NU),
    "solver": partial(climb, solver, **_free(schedules.HEAVY_BALL, "damping step boost decay")),
    "paper": partial(climb, paper_schedule, **_free(schedules.PAPER, _LEVELS)),
    "tuned": partial(climb, tuned_schedule, **_free(schedules.TUNED, f"noise_margin {_LEVELS}")),
    "printed": partial(climb, printed, **_free(paper.PrintedPrior, "first_sharpness")),
    "phase": partial(climb, phase, phase_blur=maol.Measurement.phase_blur),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    for part in parser.parse_args().parts or PARTS:
        print(part)
        PARTS[part]()
