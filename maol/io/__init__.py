"""Image files in and out. Each format's library is imported only when a file needs it."""

from maol.io.image import Image
from maol.io.reading import read_image
from maol.io.writing import check_output, write_image

__all__ = ["Image", "check_output", "read_image", "write_image"]
