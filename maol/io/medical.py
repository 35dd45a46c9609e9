"""The volume formats of nibabel. All are read; NIfTI and MGH are written too."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.brikhead import AFNIImage
from nibabel.ecat import EcatImage
from nibabel.fileholders import FileHolder
from nibabel.freesurfer.mghformat import MGHHeader
from nibabel.openers import ImageOpener
from nibabel.parrec import PARRECImage
from numpy.lib import recfunctions

from maol.io.checks import (
    MAX_DEFLATE_RATIO,
    UnreadableError,
    captured_log,
    check_claim,
    read_raw,
    require_sibling,
)
from maol.io.formats import find_sibling, sibling, split_name
from maol.io.image import Image
from maol.io.units import MILLIMETRES

# nibabel.load is not used: it finds neither mixed-case names nor ECAT, and names no causes.
_PAIR = (nibabel.Nifti1Pair, nibabel.Nifti2Pair, nibabel.Spm2AnalyzeImage)
_CLASSES: dict[str, tuple[Any, ...]] = {
    ".nii": (nibabel.Nifti1Image, nibabel.Nifti2Image),
    **dict.fromkeys((".hdr", ".img"), _PAIR),
    **dict.fromkeys((".mgz", ".mgh"), (nibabel.MGHImage,)),
    ".mnc": (nibabel.Minc1Image, nibabel.Minc2Image),
    **dict.fromkeys((".par", ".rec"), (PARRECImage,)),
    **dict.fromkeys((".head", ".brik"), (AFNIImage,)),
    ".v": (EcatImage,),
}
_UNITS = {"meter": "m", "mm": "mm", "micron": "um"}
_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6, "unknown": 1.0}
_CIFTI_INTENTS = range(3000, 3100)


def read(path: Path, name: None, max_voxels: float) -> Image:
    """Read a volume or a series; the header is nibabel's."""
    with captured_log("nibabel.global"), ExitStack() as open_files:
        volume = _open(path, open_files)
        header = volume.header
        is_nifti = isinstance(header, nibabel.Nifti1Header)
        if is_nifti and header["intent_code"] in _CIFTI_INTENTS:
            raise UnreadableError("it is CIFTI, a matrix over brain locations, not a volume")
        data = _read_voxels(volume, max_voxels)

    zooms: Any = () if isinstance(volume, EcatImage) else header.get_zooms()
    if isinstance(volume, nibabel.Minc1Image):  # time may come first
        names = volume.dataobj.minc_file._dim_names  # type: ignore[attr-defined]
        order = np.argsort([not axis.endswith("space") for axis in names], kind="stable")
        data, zooms = data.transpose(order), np.take(zooms, order)
    spacing = zooms[:3] if len(zooms) else nibabel.affines.voxel_sizes(volume.affine)
    unit, time_unit = header.get_xyzt_units() if is_nifti else ("mm", "sec")
    interval = float(zooms[3]) * _SECONDS.get(time_unit, 0) if len(zooms) > 3 else 0
    if isinstance(header, MGHHeader):
        interval = float(header["tr"]) / 1e3
    spatial, colours = min(data.ndim, 3), "".join(data.dtype.names or ())
    if colours:
        data = recfunctions.structured_to_unstructured(data)
    sizes = tuple(abs(float(size)) or math.nan for size in spacing)
    return Image(
        data, spatial, volume.affine, sizes, _UNITS.get(unit), interval or None, colours, "", header
    )


def write(path: Path, image: Image) -> None:
    """Write NIfTI or MGH, starting from the input's header if it is of that format."""
    extension = split_name(path)[1]
    data = image.data
    if image.spatial < min(data.ndim, 3):  # here the third axis is always spatial
        data = np.expand_dims(data, tuple(range(image.spatial, 3)))
    with captured_log("nibabel.global"):
        if extension in (".mgz", ".mgh"):
            volume = _as_mgh(data, image)
            files = {"image": path}
        else:
            volume = _as_nifti(data, image, single_file=extension == ".nii")
            files = {role: sibling(path, ending) for role, ending in volume.files_types}
        # nibabel compresses at gzip's fastest level, and converts a slice at a time.
        volume.to_file_map({role: FileHolder(str(file)) for role, file in files.items()})


def _open(path: Path, open_files: ExitStack) -> Any:
    """Parse the header, with the nibabel class that recognises it."""
    classes = _CLASSES[split_name(path)[1]]
    endings = dict(classes[0].files_types)
    files = dict.fromkeys(endings, path)
    if len(set(endings.values())) > 1:
        files = {role: require_sibling(path, ending.lower()) for role, ending in endings.items()}
    if len(classes) > 1:
        with ImageOpener(str(files.get("header", path))) as stream:
            start = stream.read(540)
        classes = tuple(kind for kind in classes if kind.header_class.may_contain_header(start))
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


def _read_voxels(volume: Any, max_voxels: float) -> np.ndarray:
    """Read and scale the voxels; scaled 8- and 16-bit integers become float32."""
    proxy = volume.dataobj
    file = Path(volume.file_map["image"].filename)
    ratio = {
        ".gz": MAX_DEFLATE_RATIO,
        ".mgz": MAX_DEFLATE_RATIO,
        ".bz2": math.inf,
        ".zst": math.inf,
    }
    held = file.stat().st_size * ratio.get(file.suffix.lower(), 1)
    if type(proxy) is not ArrayProxy:  # formats with a scale for each slice or frame
        itemsize = 2 if isinstance(volume, EcatImage) else volume.get_data_dtype().itemsize
        is_packed = isinstance(volume, nibabel.Minc2Image)
        check_claim(proxy.shape, max_voxels, 0 if is_packed else itemsize, held)
        data = np.array(proxy.__array__())
        return data.astype(np.float32) if itemsize <= 2 and data.dtype == float else data

    with ImageOpener(str(file)) as opener:
        stream: Any = opener.fobj
        stream.seek(proxy.offset)
        data = read_raw(stream, proxy.shape, proxy.dtype, "F", max_voxels, held - proxy.offset)
    if data.dtype.names or (proxy.slope, proxy.inter) == (1, 0):
        return data
    fits_single = abs(proxy.inter) <= 2**16 * abs(proxy.slope)
    data = data.astype(np.result_type(data.dtype, np.float32 if fits_single else np.float64))
    data *= proxy.slope
    data += proxy.inter
    return data


def _sizes(image: Image) -> list[float]:
    """Three voxel sizes, with 1 for each that is unknown."""
    return [size if size > 0 else 1.0 for size in (*(image.spacing or ()), 1.0, 1.0, 1.0)[:3]]


def _as_mgh(data: np.ndarray, image: Image) -> Any:
    scale = MILLIMETRES[image.unit or "mm"]
    affine = np.diag([*_sizes(image), 1]) if image.affine is None else image.affine
    header = image.header if isinstance(image.header, MGHHeader) else None
    data = data[..., 0] if data.shape[3:] == (1,) else data
    volume = nibabel.MGHImage(data, np.diag([scale, scale, scale, 1]) @ affine, header)
    volume.set_data_dtype(data.dtype)
    if header is None and image.interval:
        volume.header["tr"] = 1e3 * image.interval
    return volume


def _as_nifti(data: np.ndarray, image: Image, single_file: bool) -> Any:
    if image.colours.startswith("RGB") and data.dtype == np.uint8:
        data = recfunctions.unstructured_to_structured(data, names=list(image.colours))
    header = image.header if isinstance(image.header, nibabel.Nifti1Header) else None
    version_2 = isinstance(header, nibabel.Nifti2Header) or max(data.shape) >= 2**15
    kind = _CLASSES[".nii" if single_file else ".img"][version_2]
    volume = kind(data, None, header, dtype=data.dtype)
    if header is not None:
        return volume

    # NIfTI has three units of length; the others are converted to the nearest.
    unit = {"m": "meter", "um": "micron", "nm": "micron", None: "unknown"}.get(image.unit, "mm")
    scale = MILLIMETRES[image.unit] / MILLIMETRES[_UNITS[unit]] if image.unit else 1.0
    zooms = [scale * size for size in _sizes(image)] + [image.interval or 1.0] + [1.0] * 3
    if image.affine is not None:
        volume.set_qform(image.affine, code="scanner")
        volume.set_sform(image.affine, code="scanner")
    volume.header.set_zooms(zooms[: data.ndim])
    volume.header.set_xyzt_units(unit, "sec" if image.interval else "unknown")
    return volume
