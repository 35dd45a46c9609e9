"""Read the formats that sources come in, and write those of the data folder.

A library that only one format needs is imported when that format is read.
"""

import gzip
import struct
from pathlib import Path
from typing import TYPE_CHECKING

import nibabel
import numpy as np

if TYPE_CHECKING:
    from pydicom import Dataset

# The content of a built file: a NIfTI image, the arrays of an .npz file, or bytes as they came.
Output = nibabel.Nifti1Image | dict[str, np.ndarray] | bytes

# Byte counts in the raw files of Siemens scanners, from software version VD on.
SIEMENS_FIRST_OFFSET_AT = 16  # in the file's table of measurements
SIEMENS_SCAN_HEADER = 192
SIEMENS_CHANNEL_HEADER = 32


def write_output(path: Path, content: Output) -> None:
    """Write what a recipe returned."""
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif isinstance(content, dict):
        np.savez_compressed(path, allow_pickle=False, **content)
    else:
        content.to_filename(path)


def unchanged(files: list[Path]) -> list[Output]:
    """The recipe for files that are used as they come."""
    return [file.read_bytes() for file in files]


def read_picture(file: Path) -> np.ndarray:
    """Read a grey PNG file."""
    import imageio.v3

    return imageio.v3.imread(file)


def read_dicom(file: Path) -> "Dataset":
    """Read a DICOM file, which may be compressed by gzip."""
    import pydicom

    if file.suffix == ".gz":
        with gzip.open(file) as stream:
            return pydicom.dcmread(stream)
    return pydicom.dcmread(file)


def read_hdf5(file: Path, name: str) -> np.ndarray:
    """Read an array from an HDF5 file, such as MATLAB 7.3 writes, with its complex numbers."""
    import h5py

    with h5py.File(file) as opened:
        values = opened[name][()]
    if values.dtype.names == ("real", "imag"):
        return values["real"] + 1j * values["imag"]
    return values


def read_siemens_lines(file: Path, count: int, samples: int) -> np.ndarray:
    """Read the first readouts of a Siemens raw file that has one measurement and one coil."""
    content = file.read_bytes()
    (start,) = struct.unpack_from("<Q", content, SIEMENS_FIRST_OFFSET_AT)
    (protocol_length,) = struct.unpack_from("<I", content, start)
    headers = SIEMENS_SCAN_HEADER + SIEMENS_CHANNEL_HEADER
    readout = np.dtype([("headers", np.void, headers), ("samples", "<c8", samples)])
    return np.frombuffer(content, readout, count, start + protocol_length)["samples"]
