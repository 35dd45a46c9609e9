"""A file that is not read is named for what it is."""

from pathlib import Path

import pytest

from maol.io import read_image

pytestmark = pytest.mark.usefixtures("rewrite")


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("my scan/1.dcm", "dcm2niix -z y -o . 'my scan'"),
        ("my scan/IM0001", "dcm2niix -z y -o . 'my scan'"),
        ("my scan", "dcm2niix -z y -o . 'my scan'"),
        ("meas_MID7.dat", "siemens_to_ismrmrd"),
        ("P12345.7", "ge_to_ismrmrd"),
        *((f"scan.{end}", "philips_to_ismrmrd") for end in ("raw", "LAB", "list", "data")),
        ("fid", "bruker_to_ismrmrd"),
    ],
)
def test_a_foreign_file_is_refused_with_its_converter(name, advice):
    Path("my scan").mkdir()
    Path("my scan/IM0001").write_bytes(bytes(128) + b"DICM")
    if not Path(name).exists():
        Path(name).write_bytes(bytes(200))
    with pytest.raises(ValueError, match=advice):
        read_image(name)
