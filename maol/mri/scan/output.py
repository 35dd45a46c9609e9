"""The result of a scan: the array that its images are written into, and its form in a file."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from maol.io.arrays import bart
from maol.io.image import Image
from maol.mri.masks import central_block
from maol.mri.scan.description import Scan, squeezed


class Output(NamedTuple):
    """The images of a scan, and the geometry and header that `write_image` should give them."""

    data: np.ndarray
    like: Image


def blank_images(scan: Scan, real: bool) -> np.ndarray:
    """Return zeros for all images, laid out as one coil's, in the precision of k-space."""
    shape = list(scan.coil_image_shape)
    if scan.coil_axis is not None:
        shape[scan.coil_axis] = 1
    least_dtype = np.float32 if real else np.complex64
    return np.zeros(shape, np.result_type(scan.kspace.real.dtype, least_dtype))


def as_output(images: np.ndarray, scan: Scan) -> Output:
    """Return a view of `images`, which are laid out as `blank_images`, in the form for a file."""
    if scan.trajectory is None:
        return _cartesian_output(images, scan)
    data = _trajectory_output(images, scan)
    return Output(data, Image(data))


def _cartesian_output(images: np.ndarray, scan: Scan) -> Output:
    """Cut off the oversampling, drop the coils' axis, and keep the geometry if it still holds."""
    sides = scan.cut_to_field_of_view(images.shape)
    images = images[central_block(images.shape, sides)]
    like = scan.source
    if like.format != "medical":  # the other formats' headers describe k-space, not its image
        like = replace(like, header=None)

    coil_axis = scan.coil_axis
    if coil_axis is None:
        return Output(images, like)
    has_later_axes = coil_axis < images.ndim - 1
    if like.format == "bart" and has_later_axes:  # BART knows those by their numbers
        return Output(images, like)

    if coil_axis < like.spatial:  # the file's geometry took the coils for an axis in space
        like = Image(images)
    return Output(images.squeeze(coil_axis), like)


def _trajectory_output(images: np.ndarray, scan: Scan) -> np.ndarray:
    """Drop the axes that the image does not use, unless BART knows later ones by their numbers."""
    image_shape = squeezed(scan.field_of_view)
    frames = images.shape[bart.COIL_AXIS + 1 :]
    if scan.source.format == "bart":
        if frames:
            return images
        uses_first_axes = scan.field_of_view[: len(image_shape)] == image_shape
        if not uses_first_axes:
            return images.reshape(scan.field_of_view)
    return images.reshape(*image_shape, *frames)
