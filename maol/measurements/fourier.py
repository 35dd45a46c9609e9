"""Measurement operators: the Φ in y = Φx + noise."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike


class Measurement(ABC):
    """A linear map Φ from images to measurements.

    Attributes:
        shape: The shape of the image; None only for an adapted operator that does not state it.
    """

    shape: tuple[int, ...] | None

    @abstractmethod
    def forward(self, image: np.ndarray) -> np.ndarray:
        """Return Φx."""

    @abstractmethod
    def adjoint(self, measured: np.ndarray) -> np.ndarray:
        """Return Φᴴy."""

    def normal(self, image: np.ndarray) -> np.ndarray:
        """Return ΦᴴΦx, which may share memory with x."""
        return self.adjoint(self.forward(image))


class Identity(Measurement):
    """Φx = x: denoising."""

    shape: tuple[int, ...]

    def __init__(self, shape: Sequence[int]) -> None:
        self.shape = tuple(shape)

    def forward(self, image: np.ndarray) -> np.ndarray:
        """Return x itself."""
        return _with_shape(image, self.shape, "image")

    def adjoint(self, measured: np.ndarray) -> np.ndarray:
        """Return y itself."""
        return _with_shape(measured, self.shape, "y")


class VoxelMask(Measurement):
    """Φx = x where `known` is true and 0 elsewhere: filling in missing voxels.

    Values at the other voxels are ignored, so they may be NaN.
    """

    shape: tuple[int, ...]

    def __init__(self, known: ArrayLike) -> None:
        self.known = as_mask(known, "known")
        self.shape = self.known.shape

    def forward(self, image: np.ndarray) -> np.ndarray:
        """Return x with its unknown voxels set to zero."""
        return np.where(self.known, _with_shape(image, self.shape, "image"), 0)

    def adjoint(self, measured: np.ndarray) -> np.ndarray:
        """Return y with its unknown voxels set to zero."""
        return np.where(self.known, _with_shape(measured, self.shape, "y"), 0)

    def normal(self, image: np.ndarray) -> np.ndarray:
        """Return ΦᴴΦx = Φx."""
        return self.forward(image)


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
            _with_shape(self.coil_maps, self._measured_shape, "coil_maps (coils first)")
            if not np.isfinite(self.coil_maps).all():
                raise ValueError("coil_maps holds NaN or infinite values; set them to zero")
        self._from_end = [axis - order for axis in self.axes]
        self._filter = _CircularFilter(self.mask, self.axes)

    def forward(self, image: np.ndarray) -> np.ndarray:
        """Return the sampled k-space of an image."""
        image = _with_shape(image, self.shape, "image")
        if self.coil_maps is not None:
            image = np.multiply(self.coil_maps, image, dtype=np.result_type(image, np.complex64))
        return self.mask * centred_fft(image, self._from_end)

    def adjoint(self, measured: np.ndarray) -> np.ndarray:
        """Return the zero-filled image, with the coils combined."""
        measured = np.where(self.mask, _with_shape(measured, self._measured_shape, "y"), 0)
        image = centred_fft(measured, self._from_end, inverse=True)
        if self.coil_maps is not None:
            image *= self.coil_maps.conj()
            image = image.sum(axis=0)
        return image.real.copy() if self.real else image

    def normal(self, image: np.ndarray) -> np.ndarray:
        """Return ΦᴴΦx = Σ_c conj(S_c) · Fᴴ(mask · F(S_c x))."""
        image = _with_shape(image, self.shape, "image")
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


class _Adapted(Measurement):
    """Another library's operator, given by its functions."""

    def __init__(
        self,
        forward: Callable,
        adjoint: Callable,
        shape: Sequence[int] | None,
        normal: Callable | None = None,
    ) -> None:
        self._forward, self._adjoint, self._normal = forward, adjoint, normal
        self.shape = None if shape is None else tuple(shape)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return np.asarray(self._forward(image))

    def adjoint(self, measured: np.ndarray) -> np.ndarray:
        image = np.asarray(self._adjoint(measured))
        return image if self.shape is None else _with_shape(image, self.shape, "phi.adjoint(y)")

    def normal(self, image: np.ndarray) -> np.ndarray:
        return np.asarray(self._normal(image)) if self._normal else super().normal(image)


def as_measurement(phi: Any, shape: Sequence[int] | None = None) -> Measurement:
    """Give any linear operator the interface of `Measurement`.

    Args:
        phi: An object with `forward` and `adjoint`, a SciPy `LinearOperator`, or a PyLops or
            SigPy operator.
        shape: The shape of the image. A SciPy operator acts on the image flattened in C order and
            needs it; so does a PyLops operator without `dims`.
    """
    if isinstance(phi, Measurement):
        adapted = phi
    elif hasattr(phi, "ishape") and hasattr(phi, "H"):
        adapted = _Adapted(phi.apply, phi.H.apply, phi.ishape, phi.N.apply)
    elif hasattr(phi, "matvec") and hasattr(phi, "rmatvec"):
        adapted = _from_flat_operator(phi, shape)
    elif callable(getattr(phi, "forward", None)) and callable(getattr(phi, "adjoint", None)):
        adapted = _Adapted(phi.forward, phi.adjoint, shape)
    else:
        raise TypeError(
            f"phi must have forward and adjoint methods, or be a SciPy, PyLops or SigPy operator, "
            f"not {type(phi).__name__}; wrap a matrix in scipy.sparse.linalg.aslinearoperator"
        )
    if shape is not None and tuple(shape) != adapted.shape:
        raise ValueError(f"shape is {tuple(shape)}, but phi acts on {adapted.shape}; leave it out")
    return adapted


def _from_flat_operator(phi: Any, shape: Sequence[int] | None) -> Measurement:
    rows, columns = phi.shape
    image_shape = getattr(phi, "dims", None) if shape is None else shape
    if image_shape is None or np.prod(image_shape) != columns:
        raise ValueError(
            f"phi acts on {columns} values, but shape is {shape}; pass the image's shape as shape="
        )
    return _Adapted(
        lambda image: phi.matvec(np.ravel(image)).reshape(getattr(phi, "dimsd", rows)),
        lambda y: phi.rmatvec(_with_shape(np.ravel(y), (rows,), "y")).reshape(image_shape),
        image_shape,
    )


def centred_fft(array: np.ndarray, axes: Sequence[int], inverse: bool = False) -> np.ndarray:
    """Return the unitary Fourier transform with both origins at index `size // 2`."""
    transform = scipy.fft.ifftn if inverse else scipy.fft.fftn
    shifted = scipy.fft.ifftshift(array, axes)
    return scipy.fft.fftshift(transform(shifted, axes=axes, norm="ortho", overwrite_x=True), axes)


def as_mask(mask: ArrayLike, name: str) -> np.ndarray:
    """Return a boolean copy of a mask whose entries are zero or one other value, such as 255."""
    mask = np.asarray(mask)
    chosen = mask.astype(bool)
    if mask.dtype != bool and chosen.any() and (mask[chosen] != mask[chosen][0]).any():
        raise ValueError(f"{name} must be true or false at each entry; pass `{name} > 0`, say")
    return chosen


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


def _with_shape(array: ArrayLike, shape: tuple[int, ...], name: str) -> np.ndarray:
    array = np.asarray(array)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, but the operator needs {shape}")
    return array
