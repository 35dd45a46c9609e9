"""The XML header of ISMRMRD, which fastMRI's files carry too."""

from xml.etree import ElementTree

import numpy as np


class Encoding:
    """The fields of an ISMRMRD header for one encoding. Converters' headers often break the schema,
    so they are looked up, not validated.
    """

    def __init__(self, xml: bytes | np.ndarray, number: int = 0) -> None:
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
