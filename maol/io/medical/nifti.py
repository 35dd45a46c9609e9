"""NIfTI headers, read with the leniency of the format's reference library, nifti1_io."""

import io
import logging
import struct
from pathlib import Path
from typing import IO

import nibabel
import numpy as np
from nibabel import Nifti1Header

from maol.io.checks import UnreadableError, read_up_to

logger = logging.getLogger("maol")

_CIFTI_INTENTS = range(3000, 3100)
_NEVER_RAISE = 100  # a level above those of all the flaws that nibabel knows
_ALIGNED = 2  # the code of a transform that claims no particular space
_LAST_TIME_CODE = 48


def read_header(stream: IO[bytes], path: Path, single_file: bool) -> Nifti1Header | None:
    """Parse and mend a NIfTI-1 or NIfTI-2 header; None if the stream holds neither."""
    start = stream.read(348)
    sizes = {int.from_bytes(start[:4], "little"), int.from_bytes(start[:4], "big")}
    if 540 in sizes or start[4:8] in (b"n+2\0", b"ni2\0"):
        kind: type[Nifti1Header] = nibabel.Nifti2Header
        start += stream.read(540 - len(start))
    elif start[344:347] in (b"n+1", b"ni1") or (single_file and 348 in sizes):
        kind = Nifti1Header
    else:
        return None
    if len(start) < kind.sizeof_hdr:
        return None
    header = kind(start, check=False)
    if header["intent_code"] in _CIFTI_INTENTS:
        raise UnreadableError("it is CIFTI, a matrix over brain locations, not a volume")
    _mend(header, path, single_file)
    if stream.read(4)[:1].strip(b"\0"):
        room = header.get_data_offset() - kind.single_vox_offset if single_file else 2**31
        _read_extensions(header, read_up_to(stream, room), path)
    return header


def extras_of(header: Nifti1Header) -> tuple[str, ...]:
    """In words, what the header says besides the geometry."""
    present = {
        "description": header["descrip"].item(),
        "intent": header["intent_code"],
        "slice timing": header["slice_code"] or header["slice_duration"],
        "encoding directions": header["dim_info"],
        "time offset": header["toffset"],
        "unit of the fourth axis": header.get_xyzt_units()[1] in ("hz", "ppm", "rads"),
        "header extensions": len(header.extensions),
    }
    return tuple(name for name, value in present.items() if value)


def _mend(header: Nifti1Header, path: Path, single_file: bool) -> None:
    """Correct the fields that do not decide where a voxel is or what it holds."""
    sform = np.array([header[f"srow_{axis}"] for axis in "xyz"])
    if not (np.isfinite(sform).all() and sform[:, :3].any()):
        header["sform_code"] = 0
    for field in header:
        if header[field].dtype.kind == "f":
            header[field] = np.nan_to_num(header[field], posinf=0, neginf=0)
    for field in ("qform_code", "sform_code"):
        if header[field] > max(nibabel.nifti1.xform_codes.value_set()):
            header[field] = _ALIGNED
    fields = [f"quatern_{letter}" for letter in "bcd"]
    length = np.linalg.norm([float(header[field]) for field in fields])
    if length > 1:  # a half turn, rounded outwards
        for field in fields:
            header[field] = float(header[field]) / length
    space, time = int(header["xyzt_units"]) & 0x07, int(header["xyzt_units"]) & 0x38
    header["xyzt_units"] = space * (space <= 3) + time * (time <= _LAST_TIME_CODE)
    header["magic"] = header.single_magic if single_file else header.pair_magic
    header["vox_offset"] = max(int(header["vox_offset"]), single_file * header.single_vox_offset)
    header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1

    if not 1 <= header["dim"][0] <= 7:
        raise UnreadableError(f"its header claims {header['dim'][0]} axes; it is damaged")
    if (empty := np.flatnonzero(header["dim"][3 : header["dim"][0] + 1] == 0) + 3).size:
        logger.warning("warning: %s has an axis of length 0, which is read as of length 1", path)
        header["dim"][empty] = 1
    header["pixdim"][4:] = abs(header["pixdim"][4:])
    header.check_fix(error_level=_NEVER_RAISE)
    code = int(header["datatype"])
    if (
        code not in nibabel.nifti1.data_type_codes.value_set()
        or not header.get_data_dtype().itemsize
    ):
        raise UnreadableError(f"its data type, code {code}, is not one that can be read")


def _read_extensions(header: Nifti1Header, raw: bytes | bytearray, path: Path) -> None:
    stream = io.BytesIO(raw)
    while len(opening := stream.read(8)) == 8 and any(opening):
        size, code = struct.unpack(header.endianness + "ii", opening)
        content = stream.read(max(size - 8, 0))
        if size != len(content) + 8:
            logger.warning("warning: a damaged header extension of %s is left out", path)
            return
        header.extensions.append(nibabel.nifti1.Nifti1Extension(code, content.rstrip(b"\0")))
