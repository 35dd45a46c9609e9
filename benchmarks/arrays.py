"""Small operations on arrays, which both the cases and the builders of their data use."""

import numpy as np
from scipy import fft

PEAK = 255  # the range of 8-bit pictures, to which volumes are stretched too


def stretch(image: np.ndarray) -> np.ndarray:
    """Map the lowest value to 0, and the highest to 255."""
    return (image - image.min()) / np.ptp(image) * PEAK


def block_means(image: np.ndarray, side: int) -> np.ndarray:
    """Average over blocks of this side, and drop what does not fill a block.

    The larger voxels have sharper detail, and less of the image's own noise.
    """
    whole_blocks = image[tuple(slice(size - size % side) for size in image.shape)]
    split_shape: list[int] = []
    for size in whole_blocks.shape:
        split_shape += [size // side, side]
    within_blocks = tuple(range(1, 2 * image.ndim, 2))
    return whole_blocks.reshape(split_shape).mean(axis=within_blocks)


def central_bump(shape: tuple[int, ...]) -> np.ndarray:
    """Return exp(−2r²), where r is 0 at the centre and 1 at the middle of each side.

    Parallel imaging amplifies noise in about this shape.
    """
    coordinates = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    squared_radius = sum(np.square(coordinates))
    return np.exp(-2 * squared_radius)


def centred_ifft(kspace: np.ndarray, axes: tuple[int, int] = (-2, -1)) -> np.ndarray:
    """Return the images of centred k-space, by the unitary transform over two axes."""
    images = fft.ifft2(fft.ifftshift(kspace, axes), axes=axes, norm="ortho")
    return fft.fftshift(images, axes)
