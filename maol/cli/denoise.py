"""`maol denoise`: read an image, turn the flags into arguments of `maol.denoise`, and write it.

An image in memory is denoised at once. With a Zarr store or a cluster, the same call builds a
Dask array, which is then computed and written block by block.
"""

import math
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import maol
from maol.cli.batch import for_each_input
from maol.cli.cluster import runs_on_dask, scheduler, write_blocks
from maol.cli.files import (
    SavedPrior,
    check_destination,
    chosen_axes,
    flag_of,
    option_files,
    read_input,
    read_mask,
    read_prior,
)
from maol.cli.hints import point_out_labels, point_out_series, point_out_thick_voxels
from maol.cli.terminal import logger, progress_bar
from maol.io import Image, check_output, write_image
from maol.io.checks import describe
from maol.io.image import is_in_memory
from maol.io.values import with_alpha_of, without_alpha
from maol.masks import spread_mask, turn_mask
from maol.progress import Progress
from maol.typing import BoolArray, Shape

if TYPE_CHECKING:
    from maol.noise.base import NoiseModel

# The options that name a file from which the noise is estimated.
_NOISE_FILE_OPTIONS = ("noise_from", "repeat", "noise_only")
_REPORT_ENDINGS = (".png", ".pdf", ".svg")


def run(options: Namespace) -> None:
    """Denoise each input, and write it with its geometry."""
    _check_noise_flags(options)
    if options.report:
        _check_report(options)
    prior = read_prior(options)
    with scheduler(options):
        for_each_input(options, partial(_denoise_file, prior=prior))


def _check_noise_flags(options: Namespace) -> None:
    """Refuse two flags that each set the noise. A camera's gain goes with any but --sigma."""
    rivals = ("sigma", *_NOISE_FILE_OPTIONS)
    given = [flag_of(option) for option in rivals if getattr(options, option)]
    if options.sigma and _describes_camera(options):
        given.append("--gain")
    if len(given) > 1:
        raise ValueError(f"{given[0]} and {given[1]} both set the noise; give one")


def _check_report(options: Namespace) -> None:
    """Fail before the work if the picture could not be saved after it."""
    import maol.cli.figures  # noqa: F401 (raises if matplotlib is missing)

    report = Path(options.report)
    if len(options.inputs) > 1:
        raise ValueError("--report draws one image; give one input")
    if report.suffix.lower() not in _REPORT_ENDINGS:
        raise ValueError(f"--report {options.report} must end in .png, .pdf or .svg")
    if report.resolve() == Path(options.output).resolve():
        raise ValueError("--report and -o name the same file")
    files_read = [*options.inputs, *option_files(options).values()]
    check_destination(options.report, files_read, flag="--report")


def _denoise_file(options: Namespace, prior: "SavedPrior | None") -> None:
    """Denoise `options.input` into `options.output`, and suggest flags that may do better."""
    image = read_input(options.input, options, lazy=True)
    check_output(options.output, image.data, image, options.dtype)
    order = None if prior is None else prior.order
    axes = chosen_axes(options, image, order)

    if runs_on_dask(options, image):
        _denoise_in_blocks(options, image, prior, axes)
    else:
        _denoise_in_memory(options, image, prior, axes)

    if options.axes is None:
        point_out_thick_voxels(image, axes)
    if not options.joint:
        point_out_series(image, axes)


def _denoise_in_memory(
    options: Namespace, image: Image, prior: "SavedPrior | None", axes: list[int]
) -> None:
    """Denoise the whole image, write it, and draw --report."""
    point_out_labels(image, axes)
    with progress_bar("denoising") as progress:
        clean, report = _call_denoise(options, image, prior, axes, progress)
    write_image(options.output, clean, image, options.dtype)
    if options.report:
        from maol.cli.figures import save_figure
        from maol.cli.noise_figure import draw_noise

        noisy = without_alpha(image)
        clean_without_alpha = clean[..., : noisy.shape[-1]]
        figure = draw_noise(noisy, clean_without_alpha, report.noise, axes)
        save_figure(figure, options.report)


def _denoise_in_blocks(
    options: Namespace, image: Image, prior: "SavedPrior | None", axes: list[int]
) -> None:
    """Denoise on Dask. The work is done, and its progress shown, as the blocks are written."""
    if options.report:
        raise ValueError("--report needs the image in memory; try it on a crop, without Zarr")
    from maol.io.zarr.store import in_blocks

    image = in_blocks(image, axes)
    clean, _ = _call_denoise(options, image, prior, axes, progress=None)
    write_blocks(options, clean, image)


def _call_denoise(
    options: Namespace,
    image: Image,
    prior: "SavedPrior | None",
    axes: list[int],
    progress: Progress | None,
) -> "tuple[np.ndarray, maol.Report]":
    """Call `maol.denoise` as the options say, on NumPy or Dask voxels alike; keep any alpha."""
    noisy = without_alpha(image)
    is_lazy = not is_in_memory(image)
    mask = None
    if options.mask:
        mask = _laid_mask(read_mask(options, is_lazy), image, noisy.shape)
    sigma = _sigma(options, noisy.shape, axes)

    noise = options.noise
    if _estimates_noise_first(options, is_lazy):
        noise = _estimate_noise(options, noisy, axes)
        if is_lazy:  # for an image in memory, `denoise` logs it
            logger.info("%s", noise)

    clean, report = maol.denoise(
        noisy,
        sigma,
        prior,
        noise=noise,
        joint=options.joint,
        adapt=options.adapt,
        mask=mask,
        axes=axes,
        progress=progress,
        full_output=True,
    )
    return with_alpha_of(image, clean), report


def _describes_camera(options: Namespace) -> bool:
    return bool(options.gain or options.offset)


def _estimates_noise_first(options: Namespace, is_lazy: bool) -> bool:
    """Whether the command calls `maol.estimate_noise` itself, or leaves the noise to `denoise`.

    It must for the flags that only `estimate_noise` takes. For a plain run on Dask it does so in
    order to print the model.
    """
    has_noise_file = any(getattr(options, option) for option in _NOISE_FILE_OPTIONS)
    if has_noise_file or _describes_camera(options):
        return True
    is_plain_run = not (options.sigma or options.joint or options.prior)
    return is_lazy and is_plain_run


def _estimate_noise(options: Namespace, noisy: np.ndarray, axes: list[int]) -> "NoiseModel":
    """The noise model, from the input or from the file that a flag names."""

    def voxels_of(path: str) -> np.ndarray:
        return without_alpha(read_input(path, options, lazy=True))

    if options.noise_from:
        noisy = voxels_of(options.noise_from)
    repeat = voxels_of(options.repeat) if options.repeat else None
    noise_only = voxels_of(options.noise_only) if options.noise_only else None
    return maol.estimate_noise(
        noisy,
        noise=options.noise,
        axes=axes,
        gain=options.gain,
        offset=options.offset,
        repeat=repeat,
        noise_only=noise_only,
    )


def _sigma(options: Namespace, shape: Shape, axes: list[int]) -> float | np.ndarray | None:
    """What --sigma gives: a map from a file, one noise level, or one for each volume."""
    given = options.sigma
    if given is None:
        return None
    if isinstance(given[0], str):
        return without_alpha(read_input(given[0], options))
    if len(given) == 1:
        return given[0]

    series_shape = [size for axis, size in enumerate(shape) if axis not in axes]
    volume_count = math.prod(series_shape)
    if len(given) != volume_count:
        raise ValueError(
            f"--sigma has {len(given)} values, but the input ({describe(shape)}) holds "
            f"{volume_count} to be denoised separately; give one value, or one for each"
        )
    return np.reshape(given, series_shape)


def _laid_mask(mask: Image, image: Image, shape: Shape) -> BoolArray:
    """Return --mask in the image's `shape`, turned if it is stored another way round."""
    turned = turn_mask(mask.data, mask.affine, image.affine)
    inside = mask.data if turned is None else turned
    laid = spread_mask(inside, shape, image.spatial)
    if laid is None:
        raise ValueError(
            f"--mask is {describe(mask.data.shape)}, but the image is {describe(shape)}; "
            f"resample the mask to the image's grid"
        )
    if turned is None:
        logger.warning("warning: the mask's affine is not the image's; it is used voxel by voxel")
    return laid
