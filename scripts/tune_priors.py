"""Rebuild the bundled priors: python -m scripts.tune_priors [2] [3]"""

import argparse

import numpy as np

import maol
from maol.cli.terminal import progress_bar
from maol.metrics import psnr
from maol.prior import BUNDLED
from maol.prior.term import count_bands

from .training_data import pictures, volumes

SIGMAS = (5, 15, 25)
TRAINING_SIGMAS = (6, 10, 15, 22, 30, 40, 50)
# By order: the images and their count, the tuning steps, and the arguments of each `wave_term`.
RECIPES = {
    2: (pictures, 24, 2000, [(3, 9, 1, 1.0)]),
    3: (volumes, 48, 2000, [(2, 5, 2, 0.45), (3, 11, 3, 0.55)]),
}


def small_term(order: int) -> maol.Term:
    """A mean, a slope and a curvature on three taps, with two groups that act like TV."""
    factor = np.array([[0.2, 1, 0.2], [1, 0, -1], [1, -2, 1]])
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    degree = np.indices((3,) * order).sum(axis=0).ravel()
    used = 1.0 * (degree > 0)
    groups = np.array([0.8 * used, 0.8 * used * 0.3 ** (degree - 1.0)])
    return maol.Term(
        (factor,) * order, 0.05 * used / used.sum(), np.array(20), np.array([0.18, 0.12]), groups
    )


def wave_term(order: int, pairs: int, taps: int, stride: int, share: float) -> maol.Term:
    """Windowed complex waves, with negative weights that spare large coefficients and edges."""
    position = np.arange(taps) - taps // 2
    window = np.cos(np.pi * position / (taps + 2))
    phases = np.outer(np.arange(1, pairs + 1) * np.pi / (pairs + 0.5), position)
    cosines, sines = window * np.cos(phases), window * np.sin(phases)
    cosines -= np.outer(cosines.sum(axis=1), window / window.sum())
    lengths = np.sqrt((cosines**2 + sines**2).sum(axis=1, keepdims=True))
    factor = np.vstack(
        [(sines / lengths)[::-1], window / np.linalg.norm(window), cosines / lengths]
    )
    used = np.ones(count_bands([len(factor)] * order, quadrature=True))
    used[-1] = 0  # the band that responds to brightness
    return maol.Term(
        (factor,) * order,
        weights=np.outer([0.47, -0.24], used / used.sum()),
        scales=np.outer([24, 1], np.ones_like(used)),
        group_weights=np.array([-0.3]),
        group_scales=8 * used / used.sum(),
        quadrature=True,
        stride=stride,
    ).scaled(1, share * stride ** (order - 1))


def scores(prior: maol.Regularizer, images: list[np.ndarray]) -> np.ndarray:
    """The PSNR of denoising, with a row for each of `SIGMAS` and a column for each image."""
    rng = np.random.default_rng(0)
    return np.array(
        [
            [psnr(x, maol.denoise(rng.normal(x, sigma), sigma, prior)) for x in images]
            for sigma in SIGMAS
        ]
    )


def rebuild(order: int) -> None:
    """Tune one prior, save it, and print its scores on the validation images."""
    make, count, iterations, waves = RECIPES[order]
    start = maol.Prior([small_term(order), *(wave_term(order, *wave) for wave in waves)])
    with progress_bar(f"order {order}") as progress:
        prior = maol.tune(
            make(count),
            prior=start,
            sigmas=TRAINING_SIGMAS,
            iterations=iterations,
            step_size=0.05,
            isotropic=True,
            progress=progress,
        )
    prior.settings["data"] = f"scripts.training_data.{make.__name__}({count})"
    prior.save(BUNDLED / f"prior_{order}d.npz")
    means = scores(prior, make(6, validation=True)).mean(axis=1)
    print(f"order {order}: validation PSNR at sigma {SIGMAS}: {means.round(2)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("orders", nargs="*", type=int, help="2, 3, or by default both")
    for order in parser.parse_args().orders or RECIPES:
        rebuild(order)
