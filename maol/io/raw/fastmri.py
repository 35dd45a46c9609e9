"""The k-space of a file in fastMRI's layout."""

from dataclasses import replace

from maol.io.arrays.hdf5 import read_dataset
from maol.io.checks import UnreadableError
from maol.io.image import Image
from maol.io.raw.encoding import Encoding
from maol.io.raw.scan import Hdf5Group, RawScan

_OWN_KEYS = ("ismrmrd_header", "mask", "reconstruction_rss", "reconstruction_esc")


def read(root: Hdf5Group, max_voxels: float) -> RawScan | None:
    """K-space has the axes (slices, coils, readout, lines), or no coils."""
    order = root["kspace"].ndim
    if order != 4 and not (order == 3 and any(key in root for key in _OWN_KEYS)):
        return None
    kspace = read_dataset(root["kspace"], max_voxels)
    shape = kspace.shape[-2:]
    scan = RawScan(Image(kspace), 1 if order == 4 else None, [order - 2, order - 1], list(shape))
    if "ismrmrd_header" in root:
        scan = replace(scan, sizes=Encoding(root["ismrmrd_header"][()]).sizes(shape))
    if "mask" in root:
        mask = read_dataset(root["mask"], max_voxels).squeeze() != 0
        if mask.shape not in (shape, shape[1:]):
            raise UnreadableError(f"its mask has {mask.size} values for {shape[1]} lines")
        scan = replace(scan, mask=mask)
    return scan
