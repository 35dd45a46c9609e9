"""Write any supported image file, atomically."""

import importlib
import logging
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from maol.io.checks import describe
from maol.io.formats import FORMATS, PAIRS, Format, sibling, split_name
from maol.io.image import Image
from maol.storage import PathLike, atomic_write, check_writable

logger = logging.getLogger("maol")


def write_image(
    path: PathLike, data: np.ndarray, like: Image | None = None, dtype: DTypeLike | None = None
) -> None:
    """Write `data` in the format that the extension of `path` names.

    Whatever the file cannot hold is reported at level INFO on the logger "maol".

    Args:
        path: The file to write.
        data: The voxels.
        like: The image whose geometry and header the file takes over.
        dtype: The stored type; by default floating point. An integer type is rounded and
            clipped, and a real type takes the magnitude of complex data. A PNG keeps the type
            of an 8- or 16-bit `like`; other data are stretched over 16 bits.
    """
    like = like or Image(data)
    target, form, stored = _plan(Path(path), data, like, dtype)
    if data.dtype.kind == "c" and stored.kind != "c":
        logger.info("%s holds the magnitude; .nii or .npy of a complex type keeps the phase", path)
        data = np.abs(data)
    if form.module == "png" and dtype is None and stored != like.data.dtype:
        data = _stretch(data, np.iinfo(stored).max)
    if like.affine is not None and form.module != "medical":
        logger.info("%s cannot hold the input's affine; .nii.gz can", path)
    data = _round(data, stored) if stored.kind in "iu" else data.astype(stored, copy=False)
    header = like.header if like.format == form.module else None
    with atomic_write(target) as scratch:
        module = importlib.import_module(f"maol.io.{form.module}")
        module.write(scratch, replace(like, data=data, header=header))


def check_output(
    path: PathLike, data: np.ndarray, like: Image | None = None, dtype: DTypeLike | None = None
) -> None:
    """Raise what `write_image` would raise for data of this shape and type; write nothing."""
    _plan(Path(path), data, like or Image(data), dtype)


def _plan(
    path: Path, data: np.ndarray, like: Image, dtype: DTypeLike | None
) -> tuple[Path, Format, np.dtype]:
    """Return the file, its format and the stored type, if they can take `data`."""
    check_writable(path)
    _, extension, compression = split_name(path)
    if extension == ".hdr" and like.format == "bart":
        path, extension = sibling(path, ".cfl"), ".cfl"
    form = FORMATS.get(extension)
    packable = extension in (".nii", ".hdr", ".img", ".mgh") and compression != ".zst"
    if form is None or not form.dtypes or (compression and not packable):
        endings = " ".join(ending for ending in FORMATS if FORMATS[ending].dtypes)
        raise ValueError(f"cannot write {path}: end its name in one of .nii.gz {endings}")
    if extension in PAIRS:
        check_writable(sibling(path, PAIRS[extension]))

    shape = data.shape[:-1] if like.colours and form.module != "medical" else data.shape
    if (
        np.count_nonzero(np.array(shape) > 1) if extension == ".png" else len(shape)
    ) > form.max_axes:
        raise ValueError(
            f"cannot write {path}: {extension} holds up to {form.max_axes} axes, and the image is "
            f"{describe(data.shape)}; use .nii.gz or .npy"
        )
    stored = _default_dtype(form, data, like) if dtype is None else np.dtype(dtype)
    if stored.name not in form.dtypes:
        held = ", ".join(form.dtypes)
        raise ValueError(f"cannot write {path}: {extension} holds {held}, not {stored.name}")
    size = data.size * stored.itemsize
    if extension == ".mat" and size >= 2**31:
        raise ValueError(f"cannot write {path}: .mat holds arrays under 2 GiB; use .nii or .npy")
    packed = compression or extension in (".mgz", ".png")
    if not packed and size > shutil.disk_usage(path.resolve().parent).free:
        raise OSError(f"cannot write {path}: the disk has no room for {size:,} bytes")
    return path, form, stored


def _default_dtype(form: Format, data: np.ndarray, like: Image) -> np.dtype:
    """The floating type that holds `data`, or the nearest that the format has."""
    if form.module == "png":
        return np.dtype(np.uint8 if like.data.dtype == np.uint8 else np.uint16)
    floating = np.result_type(data.dtype, np.float32)
    return floating if floating.name in form.dtypes else np.dtype(form.dtypes[-1])


def _stretch(data: np.ndarray, top: int) -> np.ndarray:
    """Map the range of `data`, with zero included, to 0..top."""
    low, high = float(np.nanmin(data, initial=0)), float(np.nanmax(data, initial=0))
    logger.info("the picture spans %.4g (black) to %.4g (white); --dtype keeps values", low, high)
    return (data.astype(float) - low) * (top / ((high - low) or 1))


def _round(data: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Round and clip to an integer type; NaN becomes 0."""
    limits = np.iinfo(dtype)
    rounded = data.astype(np.result_type(data.dtype, dtype, np.float32))  # holds the limits exactly
    np.rint(rounded, out=rounded)
    if clipped := np.count_nonzero((rounded < limits.min) | (rounded > limits.max)):
        logger.info("%d voxels were clipped to the range of %s", clipped, dtype.name)
    if (missing := np.isnan(rounded)).any():
        logger.info("%d NaN voxels were written as 0: %s has no NaN", missing.sum(), dtype.name)
        rounded[missing] = 0
    return np.clip(rounded, limits.min, limits.max, out=rounded).astype(dtype)
