"""The volume formats of nibabel. All are read; NIfTI and MGH are written too."""

import gzip
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, cast

import nibabel
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.brikhead import AFNIImage
from nibabel.ecat import EcatImage
from nibabel.fileholders import FileHolder
from nibabel.freesurfer.mghformat import MGHHeader
from nibabel.minc1 import MincImageArrayProxy
from nibabel.openers import ImageOpener
from nibabel.parrec import PARRECImage
from nibabel.spatialimages import SpatialImage
from numpy.lib import recfunctions

from maol.io.checks import (
    MAX_DEFLATE_RATIO,
    UnreadableError,
    captured_log,
    check_claim,
    read_voxels,
    require_sibling,
)
from maol.io.formats import find_sibling, sibling, split_name
from maol.io.image import Image
from maol.io.integers import UNSCALED, Scaling
from maol.io.medical import nifti
from maol.io.units import MILLIMETRES
from maol.typing import Shape

# nibabel.load is not used: it finds neither mixed-case names nor ECAT, and names no causes.
_PAIR = (nibabel.Nifti1Pair, nibabel.Nifti2Pair, nibabel.Spm2AnalyzeImage)
_CLASSES: dict[str, tuple[type[SpatialImage], ...]] = {
    ".nii": (nibabel.Nifti1Image, nibabel.Nifti2Image),
    **dict.fromkeys((".hdr", ".img"), _PAIR),
    **dict.fromkeys((".mgz", ".mgh"), (nibabel.MGHImage,)),
    ".mnc": (nibabel.Minc1Image, nibabel.Minc2Image),
    **dict.fromkeys((".par", ".rec"), (PARRECImage,)),
    **dict.fromkeys((".head", ".brik"), (AFNIImage,)),
    ".v": (EcatImage,),
}
_UNITS = {"meter": "m", "mm": "mm", "micron": "um"}
_SECONDS_PER_NIFTI_UNIT = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6, "unknown": 1.0}


def read(path: Path, name: str | None, max_voxels: float) -> Image:
    """Read a volume or a series; the header is nibabel's."""
    with captured_log("nibabel.global"), ExitStack() as open_files:
        image = _read_nifti(path, max_voxels) or _read_other(_open(path, open_files), max_voxels)
    data, later = image.data, "TC"[: max(image.data.ndim - 3, 0)].ljust(image.data.ndim - 3, "Q")
    spatial, colours = min(data.ndim, 3), "".join(data.dtype.names or ())
    if colours:
        data, later = recfunctions.structured_to_unstructured(data), later + "S"
    sizes = tuple(abs(float(size)) or math.nan for size in image.spacing or ())
    return replace(
        image, data=data, spatial=spatial, spacing=sizes, colours=colours, later_axes=later
    )


def can_scale(path: Path, image: Image, dtype: np.dtype) -> bool:
    """NIfTI has a slope and an intercept, except for RGB; MGH has none."""
    return split_name(path)[1] not in (".mgz", ".mgh") and not _packs_colours(image, dtype)


def write(path: Path, image: Image) -> list[str]:
    """Write NIfTI or MGH, starting from the input's header if it is of that format."""
    extension = split_name(path)[1]
    data = image.data
    is_mgh = extension in (".mgz", ".mgh")
    packed = _packs_colours(image, data.dtype) and not is_mgh
    if packed:
        data = recfunctions.unstructured_to_structured(data, names=list(image.colours))
    if "T" in image.later_axes[: max(data.ndim - image.spatial, 0)]:  # the fourth axis is time
        data = np.moveaxis(data, image.spatial + image.later_axes.index("T"), image.spatial)
    elif image.later_axes.startswith(("C", "S")):
        image = replace(image, interval=None)
    if image.spatial < min(data.ndim, 3):  # and the third is always spatial
        data = np.expand_dims(data, tuple(range(image.spatial, 3)))
    volume: SpatialImage
    with captured_log("nibabel.global"):
        if is_mgh:
            volume = _as_mgh(data, image)
            files = {"image": path}
        else:
            volume = _as_nifti(data, image, single_file=extension == ".nii")
            files = {role: sibling(path, ending) for role, ending in volume.files_types}
        # nibabel compresses at gzip's fastest level, and converts a slice at a time.
        volume.to_file_map({role: FileHolder(str(file)) for role, file in files.items()})
    lost = ["colour model"] * bool(image.colours and not packed)
    return lost + [*image.extras] * (is_mgh and isinstance(image.header, nibabel.Nifti1Header))


def _open(path: Path, open_files: ExitStack) -> SpatialImage:
    """Parse the header, with the nibabel class that recognises it."""
    classes = _CLASSES[split_name(path)[1]]
    endings = {role: ending or "" for role, ending in classes[0].files_types}
    files = dict.fromkeys(endings, path)
    if len(set(endings.values())) > 1:
        files = {role: require_sibling(path, ending.lower()) for role, ending in endings.items()}
    if len(classes) > 1:
        with ImageOpener(str(files.get("header", path))) as stream:
            start = stream.read(540)
        classes = tuple(kind for kind in classes if _recognises(kind, start))
    if not classes:
        raise UnreadableError("its header is truncated, or not of the format its extension names")
    if classes[0] is nibabel.Minc2Image and split_name(path)[2]:
        raise UnreadableError("a MINC2 file is not read through a further compression; unpack it")
    if classes[0] is nibabel.Spm2AnalyzeImage:
        files["mat"] = find_sibling(path, ".mat")  # SPM's affine, where there is one
    holders = {role: FileHolder(str(file)) for role, file in files.items()}
    if classes[0] in (nibabel.MGHImage, EcatImage, PARRECImage):  # these leave their files open
        for holder in holders.values():
            if holder.filename == str(files["image"]):
                holder.fileobj = open_files.enter_context(ImageOpener(holder.filename)).fobj
    return classes[0].from_file_map(holders)


def _recognises(kind: type[SpatialImage], start: bytes) -> bool:
    """Whether a file that begins with `start` may be of this class, if the class can tell."""
    header = kind.header_class
    return hasattr(header, "may_contain_header") and header.may_contain_header(start)


def _read_nifti(path: Path, max_voxels: float) -> Image | None:
    extension = split_name(path)[1]
    if extension not in (".nii", ".hdr", ".img"):
        return None
    single_file = extension == ".nii"
    first, voxels = (path if single_file else require_sibling(path, e) for e in (".hdr", ".img"))
    with _unpacked(first) as (stream, _):
        header = nifti.read_header(stream, path, single_file)
    if header is None:
        return None
    slope, intercept = header.get_slope_inter()
    layout = header.get_data_shape(), header.get_data_dtype(), header.get_data_offset()
    data, scaling = _read_scaled(voxels, *layout, (slope or 1.0, intercept or 0.0), max_voxels)
    zooms, (unit, time_unit) = header.get_zooms(), header.get_xyzt_units()
    interval = float(zooms[3]) * _SECONDS_PER_NIFTI_UNIT.get(time_unit, 0) if len(zooms) > 3 else 0
    geometry = header.get_best_affine(), zooms[:3], _UNITS.get(unit), interval or None
    return Image(data, 3, *geometry, header=header, scaling=scaling, extras=nifti.extras_of(header))


def _read_other(volume: SpatialImage, max_voxels: float) -> Image:
    header, proxy, scaling = volume.header, volume.dataobj, None
    file = Path(str(volume.file_map["image"].filename))
    if type(proxy) is ArrayProxy:
        layout = proxy.shape, proxy.dtype, proxy.offset, (float(proxy.slope), float(proxy.inter))
        data, scaling = _read_scaled(file, *layout, max_voxels)
    else:  # formats with a scale for each slice or frame
        itemsize = 2 if isinstance(volume, EcatImage) else volume.get_data_dtype().itemsize
        with _unpacked(file) as (stream, held):
            if isinstance(volume, nibabel.Minc2Image):
                held *= MAX_DEFLATE_RATIO
            elif held > file.stat().st_size:  # only unpacking tells how much it holds
                held = sum(map(len, iter(lambda: stream.read(1 << 20), b"")))
        check_claim(proxy.shape, max_voxels, itemsize, held)
        data = np.array(proxy.__array__())
        data = data.astype(np.float32) if itemsize <= 2 and data.dtype == float else data

    zooms = () if isinstance(volume, EcatImage) else header.get_zooms()
    if isinstance(proxy, MincImageArrayProxy):  # time may come first
        names = proxy.minc_file._dim_names
        order = np.argsort([not axis.endswith("space") for axis in names], kind="stable")
        data, zooms = data.transpose(order), tuple(np.take(zooms, order))
    spacing = zooms[:3] if len(zooms) else nibabel.affines.voxel_sizes(volume.affine)
    interval = float(zooms[3]) if len(zooms) > 3 else 0
    if isinstance(header, MGHHeader):
        interval = float(header["tr"]) / 1e3
    geometry = volume.affine, tuple(spacing), "mm", interval or None
    return Image(data, 3, *geometry, header=header, scaling=scaling)


@contextmanager
def _unpacked(file: Path) -> Iterator[tuple[IO[bytes], float]]:
    """Open a file, and bound its unpacked size. As in zlib, gzip goes by content, not by name."""
    size, ending = file.stat().st_size, file.suffix.lower()
    with open(file, "rb") as stream:
        is_gzip = stream.read(2) == b"\x1f\x8b" and ending in (".gz", ".mgz", ".nii")
        stream.seek(0)
        if is_gzip:
            with gzip.open(stream) as unpacked:
                yield cast(IO[bytes], unpacked), size * MAX_DEFLATE_RATIO
        elif ending in (".bz2", ".zst"):
            with ImageOpener(str(file)) as opener:
                yield cast(IO[bytes], opener.fobj), math.inf
        else:
            yield stream, size


def _read_scaled(
    file: Path, shape: Shape, dtype: np.dtype, offset: int, scaling: Scaling, max_voxels: float
) -> tuple[np.ndarray, Scaling | None]:
    """The values, and the scaling of their integers; scaled 8- and 16-bit ones become float32."""
    with _unpacked(file) as (stream, held):
        stream.seek(offset)
        data = read_voxels(stream, shape, dtype, "F", max_voxels, held - offset)
    if dtype.names or scaling == UNSCALED:
        return data, None
    slope, intercept = scaling
    fits_single = abs(intercept) <= 2**16 * abs(slope)
    data = data.astype(np.result_type(dtype, np.float32 if fits_single else np.float64))
    data *= slope
    data += intercept * (1 + 1j if dtype.kind == "c" else 1)  # NIfTI scales both parts
    return data, scaling if dtype.kind in "iu" else None


def _packs_colours(image: Image, dtype: np.dtype) -> bool:
    return image.colours.startswith("RGB") and dtype == np.uint8


def _sizes(image: Image) -> list[float]:
    """Three voxel sizes, with 1 for each that is unknown."""
    return [size if size > 0 else 1.0 for size in (*(image.spacing or ()), 1.0, 1.0, 1.0)[:3]]


def _as_mgh(data: np.ndarray, image: Image) -> nibabel.MGHImage:
    scale = MILLIMETRES[image.unit or "mm"]
    affine = np.diag([*_sizes(image), 1]) if image.affine is None else image.affine
    header = image.header if isinstance(image.header, MGHHeader) else None
    data = data[..., 0] if data.shape[3:] == (1,) else data
    volume = nibabel.MGHImage(data, np.diag([scale, scale, scale, 1]) @ affine, header)
    volume.set_data_dtype(data.dtype)
    if header is None and image.interval:
        volume.header["tr"] = 1e3 * image.interval
    return volume


def _as_nifti(data: np.ndarray, image: Image, single_file: bool) -> nibabel.Nifti1Pair:
    header = image.header if isinstance(image.header, nibabel.Nifti1Header) else None
    version_2 = isinstance(header, nibabel.Nifti2Header) or max(data.shape) >= 2**15
    kind: type[nibabel.Nifti1Pair]
    if single_file:
        kind = nibabel.Nifti2Image if version_2 else nibabel.Nifti1Image
    else:
        kind = nibabel.Nifti2Pair if version_2 else nibabel.Nifti1Pair
    volume = kind(data, None, header, dtype=data.dtype)
    if image.scaling:
        volume.header.set_slope_inter(*image.scaling)
    if header is not None:
        return volume

    # NIfTI has three units of length; the others are converted to the nearest.
    unit, scale = "unknown", 1.0
    if image.unit:
        length = MILLIMETRES[image.unit]
        unit = "meter" if length >= 1e3 else "micron" if length <= 1e-3 else "mm"
        scale = length / MILLIMETRES[_UNITS[unit]]
    zooms = [scale * size for size in _sizes(image)] + [image.interval or 1.0] + [1.0] * 3
    if image.affine is not None:
        affine = np.diag([scale, scale, scale, 1]) @ image.affine
        volume.set_qform(affine, code="scanner")
        volume.set_sform(affine, code="scanner")
    volume.header.set_zooms(zooms[: data.ndim])
    volume.header.set_xyzt_units(unit, "sec" if image.interval else "unknown")
    return volume
