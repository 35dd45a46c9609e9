"""Unknown and Rician noise: python -m benchmarks.noise [estimated] [rician]"""

import argparse
import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import maol
from maol.metrics import psnr

from . import peers
from .cases import add_noise, load_case
from .cases.added_noise import white
from .data.folder import exit_if_data_are_missing

# Method, patch radius and search radius; each method's defaults are among them.
NON_LOCAL_MEANS = [
    *[("classic", 1, radius) for radius in (2, 3, 5)],
    ("classic", 2, 3),
    *[("blockwise", 1, radius) for radius in (1, 2, 3)],
    *[("blockwise", 2, radius) for radius in (2, 3)],
    ("blockwise", 3, 2),
]


def estimated() -> dict[str, Any]:
    """The PSNR lost by estimating σ. `forrest` holds the scanner's noise beside the added one."""
    report = {}
    for case in white():
        known = case.score(maol.denoise(case.noisy, **case.hints))
        report[case.name] = {
            "estimate": str(maol.estimate_noise(case.noisy)),
            "psnr_known": known,
            "loss_db": known - case.score(maol.denoise(case.noisy)),
        }
    return report


def rician(case: str = "edge", sigma: float = 15) -> dict[str, Any]:
    """PSNR under Rician noise, over all voxels and over those with a signal above σ.

    dipy gets the method, the radii and the multiple of σ that score best over all voxels.
    """
    clean = load_case(case)
    noisy = np.hypot(
        add_noise(clean, sigma), np.random.default_rng(1).normal(0, sigma, clean.shape)
    )
    results = {
        "noisy": noisy,
        "maol gaussian": maol.denoise(noisy, sigma),
        "maol rician": maol.denoise(noisy, sigma, noise="rician"),
        "maol rician, sigma estimated": maol.denoise(noisy, noise="rician"),
    }
    if peers.installed("dipy"):
        from dipy.denoise.nlmeans import nlmeans

        def score(run: Callable, level: float) -> float:
            return psnr(clean, run(level))

        results["dipy defaults"] = nlmeans(noisy, sigma)
        for method, patch, search in NON_LOCAL_MEANS:
            run = partial(nlmeans, noisy, patch_radius=patch, block_radius=search, method=method)
            level, _ = peers.best_weight(partial(score, run), sigma, steps=(2**0.25, 2**0.0625))
            results[f"dipy {method}, radii {patch} and {search}, sigma {level:.1f}"] = run(level)
    tissue = clean > sigma
    return {
        name: {"psnr": psnr(clean, result), "psnr_tissue": psnr(clean[tissue], result[tissue])}
        for name, result in results.items()
    }


@exit_if_data_are_missing()
def main() -> None:
    parts: dict[str, Callable] = {"estimated": estimated, "rician": rician}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    chosen = parser.parse_args().parts or parts
    print(json.dumps({name: parts[name]() for name in chosen}, indent=2))


if __name__ == "__main__":
    main()
