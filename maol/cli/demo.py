"""`maol demo`: learning from noisy data alone, and then the paper's method on the atlas."""

import importlib.util
from argparse import Namespace
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

import maol
from maol import atlas
from maol.cli.terminal import progress_bar
from maol.metrics import mssim, psnr
from maol.storage import check_writable

SIGMA = 15.0
SAMPLED = 0.2
STRONG_SIGMA = 30.0  # for learning from noisy data
ECHOES = 24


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

    truth = atlas.load_atlas()[atlas.HELD_OUT]
    lessons = _learn_from_noise(truth[..., truth.shape[2] // 2])
    print(f"Learning from noisy data alone. The images are made up, with sigma {STRONG_SIGMA:g}.")
    for task, (clean, images) in lessons.items():
        _print_scores(task, clean, images)

    patches = maol.sample_patches(atlas.training_volume(), (5, 5, 5), 20_000, seed=0)
    with progress_bar("learning") as progress:
        operator = maol.learn(patches, rows=(6, 6, 6), progress=progress).operator
    priors = {"learned operator": operator, "default prior": None}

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
    print(f"\nLearned three 6x5 factors from {len(patches)} patches of the ICBM152 brain atlas.")
    print("Scores on a 70x70x70 region that the operator was not trained on:")
    for task, volumes in tasks.items():
        _print_scores(task, truth, volumes)
    print("\nThe default prior was tuned on images made from this atlas, so its rows are no test.")
    operator.save(folder / "operator.npz")
    figure = draw_demo(truth, mask, SIGMA, denoised, reconstructed, operator.factors, lessons)
    save_figure(figure, folder / "demo.png")
    print(f"\nSaved {folder / 'demo.png'} and {folder / 'operator.npz'}")


def _learn_from_noise(plane: np.ndarray) -> dict[str, tuple[np.ndarray, dict[str, np.ndarray]]]:
    """Denoise a series and a texture, without and with learning."""
    rng = np.random.default_rng(0)
    lifetimes = np.interp(plane, [70, 170, 230], [3.0, 0.9, 0.5])[..., None]  # fluid lasts longest
    echoes = 255 * np.exp(-np.linspace(0, 1, ECHOES) / lifetimes)
    across, depth = np.mgrid[:128, :128]
    profile = gaussian_filter1d(rng.normal(size=400), 2, order=2)
    layers = np.interp(80 + depth + 0.4 * across + 6 * np.sin(across / 16), range(400), profile)
    layers = 255 * (layers - layers.min()) / np.ptp(layers)

    def lesson(clean: np.ndarray, without: str, option: str) -> tuple:
        images = {"noisy": (noisy := rng.normal(clean, STRONG_SIGMA))}
        images[without] = maol.denoise(noisy, STRONG_SIGMA, axes=(0, 1))
        with progress_bar(option) as progress:
            settings: dict = {option: True, "progress": progress}
            images[f"{option}=True"] = maol.denoise(noisy, STRONG_SIGMA, axes=(0, 1), **settings)
        return clean, images

    return {
        f"Learn along {ECHOES} noisy echoes": lesson(echoes, "one by one", "joint"),
        "Learn on one noisy texture": lesson(layers, "default prior", "adapt"),
    }


def _print_scores(task: str, truth: np.ndarray, images: dict[str, np.ndarray]) -> None:
    print(f"\n{task:<28}{'PSNR (dB)':>10}{'MSSIM':>8}")
    for name, image in images.items():
        print(f"  {name:<26}{psnr(truth, image):>10.2f}{mssim(truth, image):>8.3f}")
