"""`maol denoise`."""

import math
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

import maol
from maol.cli.batch import for_each_input
from maol.cli.cluster import in_blocks, runs_on_dask, scheduler, write_blocks
from maol.cli.files import read_input, read_mask, read_prior, spatial_axes, without_alpha
from maol.cli.terminal import logger, progress_bar
from maol.io import Image, check_output, write_image
from maol.io.checks import describe

_THICK = 2.01  # an axis is thick if its voxels are over twice as long as the shortest


def run(options: Namespace) -> None:
    """Denoise each input, and write it with its geometry."""
    prior = read_prior(options)
    with scheduler(options):
        for_each_input(options, lambda one: _denoise_file(one, prior))


def _denoise_file(options: Namespace, prior: Any) -> None:
    """Denoise `options.input` into `options.output`."""
    image = read_input(options.input, options, lazy=True)
    check_output(options.output, image.data, image, options.dtype)
    axes = spatial_axes(image, options.axes, prior and prior.order)
    if runs_on_dask(options, image):
        image = in_blocks(image, axes)
        write_blocks(options, _denoised(options, image, prior, axes, None), image)
    else:
        with progress_bar("denoising") as progress:
            clean = _denoised(options, image, prior, axes, progress)
        write_image(options.output, clean, image, options.dtype)
    if options.axes is None:
        _point_out_thick_voxels(image, axes)


def _denoised(
    options: Namespace,
    image: Image,
    prior: Any,
    axes: list[int],
    progress: Callable[[int, int], None] | None,
) -> Any:
    """Call `maol.denoise` as the options say, on NumPy or Dask voxels alike."""
    noisy = without_alpha(image)
    lazy = not isinstance(noisy, np.ndarray)
    mask = _fit(read_mask(options, lazy), image, noisy.shape) if options.mask else None
    sigma = _sigmas(options.sigma, noisy.shape, axes)
    clean = maol.denoise(
        noisy, sigma, prior, noise=options.noise, mask=mask, axes=axes, progress=progress
    )
    if image.colours.endswith("A"):
        clean = np.concatenate([clean, image.data[..., -1:]], axis=-1)
    return clean


def _sigmas(
    given: list[float] | None, shape: tuple[int, ...], axes: list[int]
) -> float | np.ndarray | None:
    """One noise level, or one for each volume of the series."""
    if given is None or len(given) == 1:
        return given[0] if given else None
    series = [size for axis, size in enumerate(shape) if axis not in axes]
    if len(given) != math.prod(series):
        raise ValueError(
            f"--sigma has {len(given)} values, but the input ({describe(shape)}) holds "
            f"{math.prod(series)} to be denoised separately; give one value, or one for each"
        )
    return np.reshape(given, series)


def _fit(mask: Image, image: Image, shape: tuple[int, ...]) -> np.ndarray:
    """Lay a mask over the image's leading axes, turning it if it is stored another way round."""
    inside, same_grid = mask.data, True
    if mask.affine is not None and image.affine is not None:
        # From mask indices to image indices: a signed permutation if the grids are the same.
        mapping = np.linalg.pinv(image.affine) @ mask.affine
        turn = np.rint(mapping[:3, :3])
        sizes = np.array((*inside.shape, 1, 1)[:3])
        exact = np.column_stack([turn, (turn < 0) @ (sizes - 1)])
        same_grid = (
            np.allclose(mapping[:3], exact, atol=0.05) and (turn @ turn.T == np.eye(3)).all()
        )
        if same_grid and inside.ndim >= 3:
            inside = np.flip(inside, tuple(np.flatnonzero(turn.sum(axis=0) < 0)))
            inside = np.moveaxis(inside, np.abs(turn).argmax(axis=1).tolist(), range(3))
    padded = (*inside.shape, *[1] * len(shape))[: len(shape)]
    leading = min(image.spatial, 2)
    fits = all(n in (1, full) for n, full in zip(padded, shape, strict=True))
    if not fits or math.prod(padded) != inside.size or padded[:leading] != shape[:leading]:
        raise ValueError(
            f"--mask is {describe(mask.data.shape)}, but the image is {describe(shape)}; "
            f"resample the mask to the image's grid"
        )
    if not same_grid:
        logger.warning("warning: the mask's affine is not the image's; it is used voxel by voxel")
    return np.broadcast_to(inside.reshape(padded), shape)


def _point_out_thick_voxels(image: Image, axes: list[int]) -> None:
    sizes = {
        axis: size for axis, size in enumerate(image.spacing or ()) if axis in axes and size > 0
    }

    if len(sizes) == 3 and max(sizes.values()) > _THICK * min(sizes.values()):
        thickest = max(sizes, key=sizes.__getitem__)
        logger.info(
            "the voxels are anisotropic (%s); --axes %s filters within slices only",
            f"{'×'.join(f'{size:.3g}' for size in sizes.values())} {image.unit or ''}".strip(),
            " ".join(str(axis) for axis in sizes if axis != thickest),
        )
