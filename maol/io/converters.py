"""Files that are known but not read, and the tool that converts each."""

import re
import shlex
from itertools import islice
from pathlib import Path

from maol.io.formats import FORMATS, split_name

_SIEMENS = "it looks like Siemens raw data; convert it to ISMRMRD with siemens_to_ismrmrd"
_GE = "it looks like GE raw data; convert it to ISMRMRD with ge_to_ismrmrd (ge2ismrmrd)"
_PHILIPS = "it looks like Philips raw data; convert it to ISMRMRD with philips_to_ismrmrd"
_BRUKER = "it looks like Bruker raw data; convert it to ISMRMRD with bruker_to_ismrmrd"
_CAUSES = {
    r".*\.(trk|tck)": "it holds streamlines, not a volume",
    r".*\.gii": "it holds a surface, not a volume",
    r".*\.dat": _SIEMENS,
    r"p.*\.7(\.\d+)?|.*\.7|scanarchive_.*\.h5": _GE,
    r".*\.(raw|lab|sin|list|data)": _PHILIPS,
    r"fid|ser|rawdata\.job\d+": _BRUKER,
}
_LOOKED_AT = 20  # files of a folder, which is enough to get past its few that are not DICOM


def conversion_advice(path: Path) -> str | None:
    """Say what a file or a folder is and how to convert it, if it is of a kind that is not read."""
    if path.is_dir():
        if (path / "acqp").is_file():
            return _BRUKER
        files = islice(filter(Path.is_file, path.rglob("*")), _LOOKED_AT)
        return _convert_dicom(path) if any(map(_is_dicom, files)) else None
    if _is_dicom(path):
        return _convert_dicom(path.parent)
    stem, extension, _ = split_name(path)
    name = stem.lower() + extension
    return next((cause for form, cause in _CAUSES.items() if re.fullmatch(form, name)), None)


def _is_dicom(file: Path) -> bool:
    extension = split_name(file)[1]
    if extension in (".dcm", ".ima", ".dicom"):
        return True
    with open(file, "rb") as stream:  # a TIFF may be DICOM as well, and is read as a TIFF
        return extension not in FORMATS and stream.read(132)[128:] == b"DICM"


def _convert_dicom(folder: Path) -> str:
    return (
        f"DICOM is not read; convert the series with: dcm2niix -z y -o . {shlex.quote(str(folder))}"
    )
