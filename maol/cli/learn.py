"""`maol learn`: the paper's learning of a separable operator, on patches of the user's volumes."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import maol
from maol.cli.files import check_destination, training_volumes
from maol.cli.terminal import logger, progress_bar
from maol.typing import Shape
from maol.validation import as_sizes

_DEFAULT_PATCH_LENGTH = 5  # as in the paper


def run(options: Namespace) -> None:
    """Learn an operator from patches of the inputs, and save it."""
    check_destination(options.output, options.inputs)
    volumes = training_volumes(options, _order_from_flags(options))
    order = volumes[0].ndim
    patch_shape = _per_axis(options.patch, "--patch", order)
    if patch_shape is None:
        patch_shape = _default_patch_shape(volumes)
    rows = _per_axis(options.rows, "--rows", order)

    patches = maol.sample_patches(volumes, patch_shape, options.count, seed=options.seed)
    with progress_bar("learning") as progress:
        result = maol.learn(patches, rows, seed=options.seed, progress=progress)

    file_names = [Path(path).name for path in options.inputs]
    settings = result.operator.settings | {"volumes": file_names}
    operator = maol.SeparableOperator(result.operator.factors, settings)
    operator.save(options.output)
    logger.info("learned from %d patches; the final cost is %.6g", len(patches), result.cost)


def _order_from_flags(options: Namespace) -> int | None:
    """The number of axes that --patch or --rows lists. A single value suits any number."""
    lengths = [len(sizes) for sizes in (options.patch, options.rows) if sizes]
    order = max(lengths, default=0)
    return order if order > 1 else None


def _per_axis(sizes: list[int] | None, flag: str, order: int) -> Shape | None:
    """The values of a flag, one for each of `order` axes; None if it was not given."""
    if not sizes:
        return None
    if len(sizes) == 1:
        sizes = sizes * order
    return as_sizes(sizes, flag, order)


def _default_patch_shape(volumes: Sequence[np.ndarray]) -> Shape:
    """The default length along each axis, or less where a volume is thinner than that."""
    lengths = []
    for axis in range(volumes[0].ndim):
        thinnest = min(volume.shape[axis] for volume in volumes)
        lengths.append(min(_DEFAULT_PATCH_LENGTH, thinnest))
    return tuple(lengths)
