"""Measure the tables and the figure of "Separable Cosparse Analysis Operator Learning" afresh."""

import argparse
import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from maol.cli.figures import save_figure
from maol.storage import atomic_write, check_writable

from . import experiments, figure, report, separability
from .data import Volumes, load_volumes
from .protocol import FULL, QUICK, SEED
from .store import Store, environment, fingerprint

EXPERIMENTS = (
    experiments.denoising,
    experiments.fourier,
    separability.structure,
    separability.few_patches,
    separability.patch_size,
    separability.orders,
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(arguments)
    protocol, output = (QUICK if options.quick else FULL), options.output
    log = partial(print, file=sys.stderr, flush=True)
    try:
        if options.page is not None:
            report.split_page(options.page)
            check_writable(options.page)
        volumes = load_volumes(options.phantom, options.atlas, protocol.side)
        store = Store(output, fingerprint(volumes, protocol), log)
        check_writable(output / "results.md")
        log(f"Testing on {volumes.truth_source}.")
        run = experiments.Run(volumes.training, volumes.truth, protocol, store)
        with threadpool_limits(environment()["threads"], "blas"):
            tables = {experiment.__name__: experiment(run) for experiment in EXPERIMENTS}
        _publish(run, volumes, tables, options)
    except (OSError, ValueError) as error:
        log(f"error: {error}")
        return 1
    except KeyboardInterrupt:
        log("Interrupted. The same command goes on from the last finished step.")
        return 130
    log(f"Wrote results.md, results.json and figure.png to {output}.")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m paper_repro", description=__doc__)
    file: dict[str, Any] = {"type": Path, "metavar": "FILE"}
    parser.add_argument(
        "--phantom",
        **file,
        help="BrainWeb as .rawb, .mnc or NIfTI, gzipped or not (default: a held-out atlas region)",
    )
    parser.add_argument("--atlas", **file, help="the training volume (default: nilearn's ICBM152)")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("results"),
        metavar="DIR",
        help="the folder for results and finished steps (default: %(default)s)",
    )
    parser.add_argument("--quick", action="store_true", help="every experiment at a tiny size")
    parser.add_argument(
        "--page", **file, help="also refresh the results in this Markdown page, and its picture"
    )
    return parser


def _publish(
    run: experiments.Run, volumes: Volumes, tables: dict[str, Any], options: argparse.Namespace
) -> None:
    settings = asdict(run.protocol)
    settings["aksvd"] = {
        f"{name}, σ = {sigma}": m for (name, sigma), m in settings["aksvd"].items()
    }
    results = {
        "format": 1,
        "quick": options.quick,
        "truth": volumes.truth_source,
        "training": volumes.training_source,
        "seed": SEED,
        **environment(),
        "protocol": settings,
    }
    for name, rows in tables.items():
        results[name] = [
            {k: v for k, v in r.items() if not isinstance(v, np.ndarray)} for r in rows
        ]

    picture = figure.draw(run.mask, tables["fourier"])
    text = "# The paper's experiments, measured afresh\n\n" + report.markdown(results, "figure.png")
    save_figure(picture, options.output / "figure.png")
    _write(options.output / "results.json", json.dumps(results, indent=1, ensure_ascii=False))
    _write(options.output / "results.md", text)
    if options.page is not None:
        before, after = report.split_page(options.page)
        path = options.page.with_suffix(".png")
        save_figure(picture, path)
        _write(options.page, before + report.markdown(results, path.name) + after)
    print(text)


def _write(path: Path, text: str) -> None:
    with atomic_write(path) as scratch:
        scratch.write_text(text, "utf-8")


if __name__ == "__main__":
    sys.exit(main())
