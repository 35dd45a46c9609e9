"""`maol demo`: the whole method on the atlas, scored on a region that it was not trained on."""

import importlib.util
from argparse import Namespace
from pathlib import Path

import numpy as np

import maol
from maol import atlas
from maol.cli.terminal import progress_bar
from maol.metrics import mssim, psnr
from maol.storage import check_writable

SIGMA = 15.0
SAMPLED = 0.2


def run(options: Namespace) -> None:
    """Learn, denoise and reconstruct; print the scores, and save the operator and a figure."""
    if missing := [
        name for name in ("matplotlib", "nilearn") if not importlib.util.find_spec(name)
    ]:
        raise ImportError(
            f"the demo needs {' and '.join(missing)}, from maol's 'demo' extra; "
            f"run `pip install {' '.join(missing)}`"
        )
    from maol.cli.figures import draw_demo, save_figure

    folder = Path(options.output)
    folder.mkdir(parents=True, exist_ok=True)
    check_writable(folder / "demo.png")
    check_writable(folder / "operator.npz")

    patches = maol.sample_patches(atlas.training_volume(), (5, 5, 5), 20_000, seed=0)
    with progress_bar("learning") as progress:
        operator = maol.learn(patches, rows=(6, 6, 6), progress=progress).operator
    priors = {"learned operator": operator, "default prior": None}

    truth = atlas.load_atlas()[atlas.HELD_OUT]
    noisy = truth + SIGMA * np.random.default_rng(0).standard_normal(truth.shape)
    mask = maol.radial_mask(truth.shape[:2], SAMPLED)
    phi = maol.FourierSampling(mask, shape=truth.shape, axes=(0, 1), real=True)
    kspace = phi.forward(truth)
    denoised, reconstructed = {"noisy": noisy}, {"zero filling": phi.adjoint(kspace)}
    for name, prior in priors.items():
        with progress_bar(f"denoising, {name}") as progress:
            denoised[name] = maol.denoise(noisy, SIGMA, prior, progress=progress)
        with progress_bar(f"reconstructing, {name}") as progress:
            reconstructed[name] = maol.reconstruct(kspace, phi, prior, progress=progress)

    tasks = {
        f"Denoising, sigma {SIGMA:g}": denoised,
        f"{mask.mean():.0%} of k-space": reconstructed,
    }
    print(f"Learned three 6x5 factors from {len(patches)} patches of the ICBM152 brain atlas.")
    print("Scores on a 70x70x70 region that the operator was not trained on:")
    for task, volumes in tasks.items():
        print(f"\n{task:<22}{'PSNR (dB)':>10}{'MSSIM':>8}")
        for name, volume in volumes.items():
            print(f"  {name:<20}{psnr(truth, volume):>10.2f}{mssim(truth, volume):>8.3f}")
    print("\nThe default prior was tuned on images made from this atlas, so its rows are no test.")
    operator.save(folder / "operator.npz")
    figure = draw_demo(truth, mask, SIGMA, denoised, reconstructed, operator.factors)
    save_figure(figure, folder / "demo.png")
    print(f"\nSaved {folder / 'demo.png'} and {folder / 'operator.npz'}")
