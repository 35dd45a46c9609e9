"""Write any supported image file, atomically."""

import logging
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from maol.io import integers
from maol.io.checks import describe
from maol.io.families import ColourConverter, Scaler, Writer, writer_of
from maol.io.formats import FORMATS, PAIRS, Format, is_store, sibling, split_name
from maol.io.image import Image, as_image_data
from maol.io.reading import missing_extra
from maol.progress import Progress
from maol.storage import PathLike, atomic_write, check_folder, check_writable
from maol.typing import AnyArray

logger = logging.getLogger("maol")

_FIELD_DESCRIPTIONS = {
    "affine": "affine",
    "spacing": "voxel sizes",
    "interval": "frame interval",
    "channels": "channel names",
}


def write_image(
    path: PathLike, data: AnyArray, like: Image | None = None, dtype: DTypeLike | None = None
) -> None:
    """Write `data` in the format that the extension of `path` names.

    Whatever the file cannot hold is reported on the logger "maol": at level INFO, or as a warning
    if an integer type flattens the image or clips much of its range.

    Args:
        path: The file or Zarr store to write.
        data: The voxels. A Dask array goes to a Zarr store block by block.
        like: The image whose geometry and header the file takes over.
        dtype: The stored type; by default floating point. An integer type is rounded, under a
            slope and an intercept if it needs them and the format has them, or else clipped. A
            real type takes the magnitude of complex data. A PNG keeps the type of an 8- or 16-bit
            `like`; other data are stretched over 16 bits.
    """
    write_resumably(path, data, like or Image(as_image_data(data)), dtype)


def write_resumably(
    path: PathLike,
    data: AnyArray,
    like: Image,
    dtype: DTypeLike | None,
    recipe: Mapping[str, str] | None = None,
    progress: Progress | None = None,
) -> None:
    """Do as `write_image`. A store that was begun with the same `recipe` keeps its chunks."""
    target, form, stored = _plan(Path(path), data, like, dtype)
    if data.dtype.kind == "c" and stored.kind != "c":
        logger.info("%s holds the magnitude; .nii or .npy of a complex type keeps the phase", path)
        data = abs(data)
    header = like.header if like.format == form.family else None
    if form.family == "zarr_store":
        from maol.io.zarr.writing import write

        image = replace(like, data=as_image_data(data), header=header)
        _name_losses(path, like, form, write(target, image, like, stored, recipe, progress))
        return
    if not isinstance(data, np.ndarray):
        from maol.io.zarr.blocks import gather

        data = gather(data, progress)
    with _naming_missing_extra():
        writer = writer_of(form.family)
    image = replace(like, data=data, scaling=None)
    if isinstance(writer, ColourConverter):
        image = writer.prepare(target, image, stored)
    header = None if header is None else image.header
    if form.family == "png" and dtype is None and stored != like.data.dtype:
        image = replace(image, data=_stretch(image.data, np.iinfo(stored).max))
    image = _as_type(target, replace(image, header=header), like, stored, writer)
    with atomic_write(target) as scratch:
        lost = writer.write(scratch, image) or []
    _name_losses(path, like, form, [*lost, *(like.extras if header is None else ())])


def check_output(
    path: PathLike, data: AnyArray, like: Image | None = None, dtype: DTypeLike | None = None
) -> None:
    """Raise what `write_image` would raise for data of this shape and type; write nothing."""
    _plan(Path(path), data, like or Image(as_image_data(data)), dtype)


def check_target(path: Path) -> None:
    """Raise an OSError unless a file, or a store if it is named as one, can be written here."""
    if split_name(path)[1] != ".zarr":
        check_writable(path)
        return
    if path.exists() and not is_store(path) and (path.is_file() or any(path.iterdir())):
        raise FileExistsError(f"cannot write {path}: it exists, and is not a Zarr store")
    check_folder(path)


@contextmanager
def _naming_missing_extra() -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise ImportError(missing_extra(error)) from error


def _as_type(path: Path, image: Image, like: Image, dtype: np.dtype, writer: Writer) -> Image:
    """Convert the voxels to the stored type, with the scale, if any, that the file must state."""
    if dtype.kind not in "iu":
        return replace(image, data=image.data.astype(dtype, copy=False))
    scaling = integers.UNSCALED
    if isinstance(writer, Scaler) and writer.can_scale(path, image, dtype):
        scaling = integers.choose_scaling(image.data, dtype, like)
    data, tally = integers.to_integers(image.data, dtype, scaling)
    integers.report(path, [tally], dtype, like, scaling)
    if scaling == integers.UNSCALED:
        return replace(image, data=data)
    if scaling != like.scaling:
        logger.info("%s stores its values as %.6g × integer + %.6g", path, *scaling)
    return replace(image, data=data, scaling=scaling)


def _name_losses(path: PathLike, like: Image, form: Format, others: Iterable[str]) -> None:
    given = [field for field in _FIELD_DESCRIPTIONS if getattr(like, field) is not None]
    lost = [
        _FIELD_DESCRIPTIONS[f] for f in given if f not in form.holds and np.size(getattr(like, f))
    ]
    if lost := list(dict.fromkeys([*lost, *others])):
        mend = "; .nii.gz keeps the affine" if "affine" in lost else ""
        logger.info("%s lacks the input's %s%s", path, ", ".join(lost), mend)


def _plan(
    path: Path, data: AnyArray, like: Image, dtype: DTypeLike | None
) -> tuple[Path, Format, np.dtype]:
    """Return the file, its format and the stored type, if they can take `data`."""
    check_target(path)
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

    shape = data.shape[:-1] if like.colours and form.family != "medical" else data.shape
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
    if extension == ".zarr":
        header = like.header if like.format == form.family else None
        with _naming_missing_extra():
            from maol.io.zarr.store import header_for
        header_for(path, replace(like, data=as_image_data(data), header=header))
    packed = compression or extension in (".mgz", ".png", ".zarr")
    if not packed and size > shutil.disk_usage(path.resolve().parent).free:
        raise OSError(f"cannot write {path}: the disk has no room for {size:,} bytes")
    return path, form, stored


def _default_dtype(form: Format, data: AnyArray, like: Image) -> np.dtype:
    """The floating type that holds `data`, or the nearest that the format has."""
    if form.family == "png":
        return np.dtype(np.uint8 if like.data.dtype == np.uint8 else np.uint16)
    is_rgb_nifti = like.colours and like.format == form.family == "medical"
    is_ink_or_lab = like.colours[:3] in ("CMY", "Lab") and form.family == "tiff"
    if (is_rgb_nifti or is_ink_or_lab) and like.data.dtype.name in form.dtypes:
        return like.data.dtype  # these colours exist as integers only
    floating = np.result_type(data.dtype, np.float32)
    return floating if floating.name in form.dtypes else np.dtype(form.dtypes[-1])


def _stretch(data: np.ndarray, top: int) -> np.ndarray:
    """Map the range of `data`, with zero included, to 0..top."""
    low, high = float(np.nanmin(data, initial=0)), float(np.nanmax(data, initial=0))
    logger.info("the picture spans %.4g (black) to %.4g (white); --dtype keeps values", low, high)
    return (data.astype(float) - low) * (top / ((high - low) or 1))
