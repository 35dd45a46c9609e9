"""Raw MRI data in HDF5 files that say how they are laid out: ISMRMRD, and fastMRI's."""

from dataclasses import dataclass, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from maol.io.checks import UnreadableError
from maol.io.formats import MAX_VOXELS
from maol.io.image import Image
from maol.io.reading import locate
from maol.storage import PathLike

_SIGNATURE = b"\x89HDF"
_FASTMRI = ("ismrmrd_header", "mask", "reconstruction_rss", "reconstruction_esc")


@dataclass(frozen=True, eq=False)
class RawScan:
    """Cartesian k-space, and what its file tells about it.

    Attributes:
        image: Centred k-space, zero where unsampled, with the spacing of the image's voxels.
        coil_axis: The axis of the coils, if there is one.
        axes: The Fourier-encoded axes, from the readout on. The others hold separate images.
        sizes: For each of those, how many voxels around the centre lie in the field of view.
        mask: True where sampled, if the file says so; it broadcasts to k-space.
        noise_scan: Noise alone, of shape (coils, samples).
        calibration: A separate calibration scan, with the axes of k-space.
    """

    image: Image
    coil_axis: int | None
    axes: list[int]
    sizes: list[int]
    mask: np.ndarray | None = None
    noise_scan: np.ndarray | None = None
    calibration: np.ndarray | None = None


class Encoding:
    """The fields of an ISMRMRD header for one encoding. Converters' headers often break the schema,
    so they are looked up, not validated.
    """

    def __init__(self, xml: Any, number: int = 0) -> None:
        self._root = ElementTree.fromstring(np.ravel(xml)[0].strip().rstrip(b"\0"))
        self._node = self._root.findall("{*}encoding")[number]

    def text(self, path: str) -> str:
        """The value at a path below the encoding, or else the header; empty if there is none."""
        path = "{*}" + path.replace("/", "/{*}")
        return (self._node.findtext(path) or self._root.findtext(path) or "").strip()

    def number(self, path: str, default: float = 0) -> float:
        """The number at a path."""
        return float(self.text(path) or default)

    def sizes(self, shape: tuple[int, ...]) -> list[int]:
        """The voxels of an image of this shape that lie in the field of view, not oversampling."""
        sizes = []
        for axis, size in zip("xyz", shape, strict=False):
            encoded = self.number(f"encodedSpace/fieldOfView_mm/{axis}")
            wanted = self.number(f"reconSpace/fieldOfView_mm/{axis}")
            matrix = self.number(f"reconSpace/matrixSize/{axis}")
            kept = size * wanted / encoded if 0 < wanted < encoded else size
            sizes.append(
                max(1, min(size, round(matrix if abs(kept - matrix) < 0.02 * kept else kept)))
            )
        return sizes


def read_raw(path: PathLike, *, max_voxels: float = MAX_VOXELS) -> RawScan | None:
    """Read an ISMRMRD or a fastMRI file; return None for a file of any other kind."""
    file, name = locate(path)
    if not file.is_file() or file.suffix.lower() == ".mat":
        return None
    with open(file, "rb") as stream:
        if stream.read(4) != _SIGNATURE:
            return None
    try:
        import h5py

        with h5py.File(file, "r") as root:
            groups = [key for key, node in root.items() if isinstance(node, h5py.Group)]
            scans = [key for key in groups if {"xml", "data"} <= root[key].keys()]
            if scans and (name is None or name in scans):
                return _read_ismrmrd(root, [name] if name else scans, max_voxels)
            if name is None and isinstance(root.get("kspace"), h5py.Dataset):
                return _read_fastmri(root, max_voxels)
    except ImportError as error:
        raise ImportError(f"{file} needs {error.name}; install maol's 'mri' extra") from error
    except Exception as error:  # the parsers raise errors of every kind on damaged input
        cause = error if isinstance(error, UnreadableError) else f"it is damaged ({error})"
        raise ValueError(f"cannot read {file}: {cause}") from error
    return None


def _read_ismrmrd(root: Any, names: list[str], max_voxels: float) -> RawScan:
    from maol.io.raw_ismrmrd import read

    if len(names) > 1:
        raise UnreadableError(f"it holds the scans {', '.join(names)}; choose as FILE:{names[0]}")
    return read(root[names[0]], max_voxels)


def _read_fastmri(root: Any, max_voxels: float) -> RawScan | None:
    """K-space has the axes (slices, coils, readout, lines), or no coils."""
    from maol.io.hdf5 import read_dataset

    order = root["kspace"].ndim
    if order != 4 and not (order == 3 and any(key in root for key in _FASTMRI)):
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
