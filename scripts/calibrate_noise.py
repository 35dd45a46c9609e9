"""Score the constants of blind denoising on validation images with made-up noise.

Run `python -m scripts.calibrate_noise [NAME=VALUE,VALUE...]`. A name is a field of `Settings` in
`maol.noise.settings` or of `Blend` in `maol.restoration.scales`, or `floor` or `easing` of
`Correlated`. Each value is tried on its own, beside those in the source. A line gives the mean gain
over the noisy image, and the sum of all losses, which matters more.
"""

import argparse
import warnings
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from maol.layout import Layout
from maol.lazy import computed
from maol.noise import NoiseModel
from maol.noise.chain import NoiseChain
from maol.noise.correlated import Correlated
from maol.noise.estimation import Estimator
from maol.noise.settings import SETTINGS
from maol.restoration.chunks import Chunk
from maol.restoration.denoiser import Denoiser
from maol.restoration.scales import BLEND
from maol.tasks.prior_argument import as_regularizer

from .noise_cases import Case, validation_cases

FILTER = ("floor", "easing")


@cache
def _cases() -> list[Case]:
    return list(validation_cases())


def gains(**changed: Any) -> np.ndarray:
    """The gain in dB of each case, with these constants in place of the source's."""

    def among(names: tuple[str, ...]) -> dict[str, Any]:
        return {name: changed[name] for name in names if name in changed}

    settings = SETTINGS._replace(**among(SETTINGS._fields))
    blend = BLEND._replace(**among(BLEND._fields))
    found = []
    for case in _cases():
        estimator = Estimator(case.noise, settings=settings)
        model: NoiseModel = computed(estimator.for_volume(case.noisy, None))
        if isinstance(model, NoiseChain) and isinstance(last := model.steps[-1], Correlated):
            model = replace(model, steps=(*model.steps[:-1], replace(last, **among(FILTER))))
        order = case.noisy.ndim
        layout = Layout(case.noisy.shape, tuple(range(order)))
        denoiser = Denoiser(as_regularizer(None, order), layout, blend=blend)
        found.append(case.gain(denoiser.run(Chunk.whole(case.noisy, None), model)[0]))
    return np.array(found)


def _report(label: str, found: np.ndarray) -> None:
    print(f"{label}: gain {found.mean():.3f} dB, losses {found.clip(max=0).sum():.1f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*", metavar="NAME=VALUES")
    trials = [trial.split("=") for trial in parser.parse_args().trials]
    if unknown := {name for name, _ in trials} - {*SETTINGS._fields, *BLEND._fields, *FILTER}:
        parser.error(f"no such constant: {', '.join(unknown)}")
    warnings.simplefilter("ignore", RuntimeWarning)
    _report("as in the source", gains())
    for name, values in trials:
        for value in values.split(","):
            _report(f"{name} = {value}", gains(**{name: float(value)}))
