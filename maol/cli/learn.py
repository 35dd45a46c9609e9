"""`maol learn`."""

from argparse import Namespace
from pathlib import Path

import maol
from maol.cli.files import check_destination, training_volumes
from maol.cli.terminal import logger, progress_bar
from maol.validation import as_sizes


def run(options: Namespace) -> None:
    """Learn an operator from patches of the inputs, and save it."""
    check_destination(options.output, options.inputs)
    order = max(len(options.patch or ()), len(options.rows or ()))
    volumes = training_volumes(options, order if order > 1 else None)
    order = volumes[0].ndim
    thinnest = [min(sizes) for sizes in zip(*(volume.shape for volume in volumes), strict=True)]
    patch = _per_axis(options.patch, "--patch", order) or [min(5, size) for size in thinnest]
    rows = _per_axis(options.rows, "--rows", order)
    patches = maol.sample_patches(volumes, patch, options.count, seed=options.seed)
    with progress_bar("learning") as progress:
        result = maol.learn(patches, rows, seed=options.seed, progress=progress)
    sources = {"volumes": [Path(path).name for path in options.inputs]}
    operator = maol.SeparableOperator(result.operator.factors, result.operator.settings | sources)
    operator.save(options.output)
    logger.info("learned from %d patches; the final cost is %.6g", len(patches), result.cost)


def _per_axis(sizes: list[int] | None, flag: str, order: int) -> tuple[int, ...] | None:
    return as_sizes(sizes * order if len(sizes) == 1 else sizes, flag, order) if sizes else None
