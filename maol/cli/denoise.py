"""`maol denoise`."""

import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import maol
from maol.cli.batch import for_each_input
from maol.cli.cluster import in_blocks, runs_on_dask, scheduler, write_blocks
from maol.cli.files import (
    check_destination,
    option_files,
    read_input,
    read_mask,
    read_prior,
    spatial_axes,
    without_alpha,
)
from maol.cli.hints import point_out_labels, point_out_series, point_out_thick_voxels
from maol.cli.terminal import logger, progress_bar
from maol.io import Image, check_output, write_image
from maol.io.checks import describe
from maol.masks import spread_mask, turn_mask
from maol.progress import Progress

_SOURCES = ("sigma", "noise_from", "repeat", "noise_only")


def run(options: Namespace) -> None:
    """Denoise each input, and write it with its geometry."""
    given = [f"--{key.replace('_', '-')}" for key in _SOURCES if getattr(options, key)]
    if len(given) > 1 or (options.sigma and (options.gain or options.offset)):
        raise ValueError(f"{' and '.join([*given, '--gain'][:2])} both set the noise; give one")
    if options.report:
        _check_report(options)
    prior = read_prior(options)
    with scheduler(options):
        for_each_input(options, lambda one: _denoise_file(one, prior))


def _denoise_file(options: Namespace, prior: Any) -> None:
    """Denoise `options.input` into `options.output`."""
    image = read_input(options.input, options, lazy=True)
    check_output(options.output, image.data, image, options.dtype)
    axes = spatial_axes(image, options.axes, prior and prior.order)
    if runs_on_dask(options, image):
        if options.report:
            raise ValueError("--report needs the image in memory; try it on a crop, without Zarr")
        image = in_blocks(image, axes)
        write_blocks(options, _denoised(options, image, prior, axes, None)[0], image)
    else:
        point_out_labels(without_alpha(image), axes)
        with progress_bar("denoising") as progress:
            clean, report = _denoised(options, image, prior, axes, progress)
        write_image(options.output, clean, image, options.dtype)
        if options.report:
            from maol.cli.figures import save_figure
            from maol.cli.noise_figure import draw_noise

            noisy = without_alpha(image)
            figure = draw_noise(noisy, clean[..., : noisy.shape[-1]], report.noise, axes)
            save_figure(figure, options.report)
    if options.axes is None:
        point_out_thick_voxels(image, axes)
    if not options.joint:
        point_out_series(image, without_alpha(image).shape, axes)


def _denoised(
    options: Namespace,
    image: Image,
    prior: Any,
    axes: list[int],
    progress: Progress | None,
) -> tuple[Any, Any]:
    """Call `maol.denoise` as the options say, on NumPy or Dask voxels alike."""
    noisy = without_alpha(image)
    lazy = not isinstance(noisy, np.ndarray)
    mask = _laid_mask(read_mask(options, lazy), image, noisy.shape) if options.mask else None
    sigma, noise = _sigmas(options, noisy.shape, axes), options.noise
    known = options.gain or options.offset or any(getattr(options, key) for key in _SOURCES[1:])
    if known or (lazy and not (options.sigma or options.joint or prior)):
        noise = _estimated(options, noisy, mask, axes)
        if lazy:  # for an image in memory, denoise says it
            logger.info("%s", noise)
    chosen = {"noise": noise, "joint": options.joint, "adapt": options.adapt, "mask": mask}
    clean, report = maol.denoise(
        noisy, sigma, prior, axes=axes, progress=progress, full_output=True, **chosen
    )
    if image.colours.endswith("A"):
        clean = np.concatenate([clean, image.data[..., -1:]], axis=-1)
    return clean, report


def _estimated(options: Namespace, noisy: Any, mask: Any, axes: list[int]) -> Any:
    """The noise model, from the input or from the file that a flag names."""

    def read(name: str | None) -> Any:
        return without_alpha(read_input(name, options, lazy=True)) if name else None

    if options.noise_from:
        noisy, mask = read(options.noise_from), None
    return maol.estimate_noise(
        noisy,
        noise=options.noise,
        mask=mask,
        axes=axes,
        gain=options.gain,
        offset=options.offset,
        repeat=read(options.repeat),
        noise_only=read(options.noise_only),
    )


def _check_report(options: Namespace) -> None:
    """Fail before the work if the picture could not be saved after it."""
    import maol.cli.figures  # noqa: F401

    if len(options.inputs) > 1:
        raise ValueError("--report draws one image; give one input")
    if Path(options.report).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--report {options.report} must end in .png, .pdf or .svg")
    if Path(options.report).resolve() == Path(options.output).resolve():
        raise ValueError("--report and -o name the same file")
    try:
        check_destination(options.report, [*options.inputs, *option_files(options).values()])
    except ValueError as error:
        raise ValueError(str(error).replace("-o", "--report", 1)) from error


def _sigmas(options: Namespace, shape: tuple[int, ...], axes: list[int]) -> Any:
    """One noise level, one for each volume of the series, or a map from a file."""
    given = options.sigma
    if given and isinstance(given[0], str):
        return without_alpha(read_input(given[0], options))
    if given is None or len(given) == 1:
        return given[0] if given else None
    series = [size for axis, size in enumerate(shape) if axis not in axes]
    if len(given) != math.prod(series):
        raise ValueError(
            f"--sigma has {len(given)} values, but the input ({describe(shape)}) holds "
            f"{math.prod(series)} to be denoised separately; give one value, or one for each"
        )
    return np.reshape(given, series)


def _laid_mask(mask: Image, image: Image, shape: tuple[int, ...]) -> np.ndarray:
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
