"""Cartesian sampling of k-space, with one coil or several."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike

from .base import Measurement, as_mask, with_shape
from .coils import coil_noise


class FourierSampling(Measurement):
    """Φx = mask · F(S x): Cartesian k-space on the full grid, zero where unsampled.

    F is the centred unitary transform `fftshift(fftn(ifftshift(x), norm="ortho"))` over `axes`,
    as in BART and SigPy. Single precision stays single.

    Args:
        mask: True where sampled, with the centre of k-space at index `size // 2`. It has one axis
            for each of `axes`, in that order, or one for each axis of the image; an axis of length
            1 is repeated.
        shape: The shape of the image; by default that of the coil maps, or else of the mask.
        axes: The transformed axes; by default the first `mask.ndim`.
        real: Whether the image is real, as in the paper. `adjoint` then returns the real part.
        coil_maps: Sensitivities S of shape `(coils, *shape)`, which k-space then has too.
    """

    shape: tuple[int, ...]
    effort = 1
    verified = True

    def __init__(
        self,
        mask: ArrayLike,
        shape: Sequence[int] | None = None,
        axes: Sequence[int] | None = None,
        real: bool = False,
        coil_maps: ArrayLike | None = None,
    ) -> None:
        mask = as_mask(mask, "mask")
        self.coil_maps = None if coil_maps is None else np.ascontiguousarray(coil_maps)
        if shape is None:
            shape = mask.shape if self.coil_maps is None else self.coil_maps.shape[1:]
        self.shape = tuple(shape)
        self.real = real
        order = len(self.shape)
        self.axes = normalize_axis_tuple(
            range(min(mask.ndim, order)) if axes is None else axes, order, "axes"
        )
        self.mask = _align(mask, self.shape, self.axes)
        self._measured_shape = self.shape
        if self.coil_maps is not None:
            self._measured_shape = (len(self.coil_maps), *self.shape)
            with_shape(self.coil_maps, self._measured_shape, "coil_maps (coils first)")
            if not np.isfinite(self.coil_maps).all():
                raise ValueError("coil_maps holds NaN or infinite values; set them to zero")
        self._from_end = [axis - order for axis in self.axes]
        self._filter = _CircularFilter(self.mask, self.axes)

    def forward(self, image: np.ndarray) -> np.ndarray:
        """Return the sampled k-space of an image."""
        image = with_shape(image, self.shape, "image")
        if self.coil_maps is not None:
            image = np.multiply(self.coil_maps, image, dtype=np.result_type(image, np.complex64))
        return self.mask * centred_fft(image, self._from_end)

    def adjoint(self, measured: np.ndarray) -> np.ndarray:
        """Return the zero-filled image, with the coils combined."""
        measured = np.where(self.mask, with_shape(measured, self._measured_shape, "y"), 0)
        image = centred_fft(measured, self._from_end, inverse=True)
        if self.coil_maps is not None:
            image *= self.coil_maps.conj()
            image = image.sum(axis=0)
        return image.real.copy() if self.real else image

    def normal(self, image: np.ndarray) -> np.ndarray:
        """Return ΦᴴΦx = Σ_c conj(S_c) · Fᴴ(mask · F(S_c x))."""
        image = with_shape(image, self.shape, "image")
        if self.coil_maps is None:
            if self.real:
                return self._filter.real_part(image.real)
            return self._filter(image.astype(np.result_type(image, np.complex64)))
        total = np.zeros(self.shape, np.result_type(image, np.complex64))
        for coil in self.coil_maps:  # one coil at a time stays in cache
            seen = self._filter(np.multiply(coil, image, dtype=total.dtype))
            seen *= coil.conj()
            total += seen
        return total.real.copy() if self.real else total

    def taken(self) -> np.ndarray:
        """Return the mask, in the image's shape."""
        return np.broadcast_to(self.mask, self.shape)

    def noise_level(self, measured: np.ndarray) -> float:
        """Return the σ that several coils show by their disagreement; 0 for one coil."""
        if self.coil_maps is None or len(measured) == 1:
            return 0.0
        return coil_noise(measured, self.taken(), self.axes)


class _CircularFilter:
    """Fᴴ mask F, a circular convolution.

    It commutes with the centring shifts, so they drop out, and so does the transform along any
    axis on which the mask is constant, such as the readout of Cartesian lines.
    """

    def __init__(self, mask: np.ndarray, axes: Sequence[int]) -> None:
        varying = [axis for axis in sorted(axes) if np.diff(mask, axis=axis).any()]
        self.axes = tuple(varying or [max(axes)])
        self.gain = scipy.fft.ifftshift(mask, self.axes).astype(np.float32)
        # On a real image, taking the real part averages the gains at k and -k.
        mirrored = np.roll(np.flip(self.gain, self.axes), 1, self.axes)
        half = range(mask.shape[self.axes[-1]] // 2 + 1)
        self.half_gain = np.take((self.gain + mirrored) / 2, half, axis=self.axes[-1])

    def __call__(self, scratch: np.ndarray) -> np.ndarray:
        spectrum = scipy.fft.fftn(scratch, axes=self.axes, overwrite_x=True)
        spectrum *= self.gain
        return scipy.fft.ifftn(spectrum, axes=self.axes, overwrite_x=True)

    def real_part(self, image: np.ndarray) -> np.ndarray:
        spectrum = scipy.fft.rfftn(image, axes=self.axes)
        spectrum *= self.half_gain
        sizes = [image.shape[axis] for axis in self.axes]
        return scipy.fft.irfftn(spectrum, sizes, axes=self.axes, overwrite_x=True)


def centred_fft(array: np.ndarray, axes: Sequence[int], inverse: bool = False) -> np.ndarray:
    """Return the unitary Fourier transform with both origins at index `size // 2`."""
    transform = scipy.fft.ifftn if inverse else scipy.fft.fftn
    shifted = scipy.fft.ifftshift(array, axes)
    return scipy.fft.fftshift(transform(shifted, axes=axes, norm="ortho", overwrite_x=True), axes)


def _align(mask: np.ndarray, shape: tuple[int, ...], axes: tuple[int, ...]) -> np.ndarray:
    """Give a sampling mask one axis for each axis of the image."""
    aligned = mask
    if mask.ndim == len(axes):
        padded = mask.reshape(mask.shape + (1,) * (len(shape) - mask.ndim))
        aligned = np.moveaxis(padded, range(mask.ndim), axes)
    if aligned.ndim != len(shape) or any(
        size not in (1, full) for size, full in zip(aligned.shape, shape, strict=True)
    ):
        raise ValueError(
            f"mask has shape {mask.shape}, but axes {axes} of an image of shape {shape} need "
            f"{tuple(shape[axis] for axis in axes)}; check axes= and shape="
        )
    if not axes or not mask.any():
        raise ValueError("mask samples nothing; it must be true where k-space was measured")
    return aligned
