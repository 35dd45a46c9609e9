"""Telling raw files from other HDF5 files, and handing each to its reader."""

from maol.io.checks import UnreadableError
from maol.io.formats import MAX_VOXELS
from maol.io.raw.scan import Hdf5Group, RawScan
from maol.io.reading import locate
from maol.storage import PathLike

_HDF5_SIGNATURE = b"\x89HDF"


def read_raw(path: PathLike, *, max_voxels: float = MAX_VOXELS) -> RawScan | None:
    """Read an ISMRMRD or a fastMRI file; return None for a file of any other kind."""
    file, name = locate(path)
    if not file.is_file() or file.suffix.lower() == ".mat":
        return None
    with open(file, "rb") as stream:
        if stream.read(4) != _HDF5_SIGNATURE:
            return None
    try:
        import h5py

        with h5py.File(file, "r") as root:
            groups = [key for key, node in root.items() if isinstance(node, h5py.Group)]
            scans = [key for key in groups if {"xml", "data"} <= root[key].keys()]
            if scans and (name is None or name in scans):
                return _read_ismrmrd(root, [name] if name else scans, max_voxels)
            if name is None and isinstance(root.get("kspace"), h5py.Dataset):
                from maol.io.raw import fastmri

                return fastmri.read(root, max_voxels)
    except ImportError as error:
        raise ImportError(f"{file} needs {error.name}; install maol's 'mri' extra") from error
    except Exception as error:  # the parsers raise errors of every kind on damaged input
        cause = error if isinstance(error, UnreadableError) else f"it is damaged ({error})"
        raise ValueError(f"cannot read {file}: {cause}") from error
    return None


def _read_ismrmrd(root: Hdf5Group, names: list[str], max_voxels: float) -> RawScan:
    from maol.io.raw.ismrmrd import read

    if len(names) > 1:
        raise UnreadableError(f"it holds the scans {', '.join(names)}; choose as FILE:{names[0]}")
    return read(root[names[0]], max_voxels)
