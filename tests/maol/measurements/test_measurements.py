from types import SimpleNamespace

import numpy as np
import pylops
import pytest
from scipy.sparse.linalg import aslinearoperator

from maol import FourierSampling, Identity, VoxelMask
from maol.measurements import as_measurement

SHAPE = (6, 7, 4)


def draw(shape, dtype=complex, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)


def coin(*shape):
    return draw(shape, float, seed=1) > 0


def sigpy_nufft():
    sigpy = pytest.importorskip("sigpy")
    return as_measurement(sigpy.linop.NUFFT((6, 7), draw((30, 2), float)))


MAPS = draw((3, *SHAPE), seed=2)
FOURIER = {
    "slices": {"mask": coin(6, 7)},
    "swapped axes": {"mask": coin(7, 6), "axes": (1, 0)},
    "last axes": {"mask": coin(7, 4), "axes": (-2, -1)},
    "volume": {"mask": coin(*SHAPE)},
    "a mask for each slice": {"mask": coin(*SHAPE), "axes": (0, 1)},
    "lines": {"mask": coin(1, 7)},
    "repeated lines": {"mask": coin(6, 1).repeat(7, axis=1)},
    "everything": {"mask": np.ones((6, 7))},
    "coils": {"mask": coin(6, 7), "coil_maps": MAPS},
}
# Each entry: a function that makes the operator, and the dtype of its images.
OURS = {
    "identity": (lambda: Identity(SHAPE), float),
    "voxels": (lambda: VoxelMask(coin(*SHAPE)), float),
    **{
        f"{name}, {dtype.__name__}": (
            lambda settings=settings, dtype=dtype: FourierSampling(
                shape=SHAPE, real=dtype is float, **settings
            ),
            dtype,
        )
        for name, settings in FOURIER.items()
        for dtype in (float, complex)
    },
}
ADAPTED = {
    "scipy": (lambda: as_measurement(aslinearoperator(draw((9, 12))), (3, 4)), complex),
    "pylops": (lambda: as_measurement(pylops.Restriction(SHAPE, [1, 4], axis=1)), float),
    "sigpy": (sigpy_nufft, complex),
    "object": (
        lambda: as_measurement(SimpleNamespace(forward=np.flip, adjoint=np.flip), SHAPE),
        float,
    ),
}


@pytest.mark.parametrize("name", [*OURS, *ADAPTED])
def test_adjoint_and_normal_agree_with_forward(name):
    make, dtype = (OURS | ADAPTED)[name]
    phi = make()
    x = draw(phi.shape, dtype)
    measured = phi.forward(x)
    y = draw(measured.shape, measured.dtype, seed=3)
    x.flags.writeable = y.flags.writeable = False
    assert phi.adjoint(y).dtype == dtype
    assert np.vdot(measured, y).real == pytest.approx(np.vdot(x, phi.adjoint(y)).real)
    np.testing.assert_allclose(phi.normal(x), phi.adjoint(measured), atol=1e-12, strict=True)


@pytest.mark.parametrize("name", OURS)
def test_single_precision_stays_single(name):
    make, dtype = OURS[name]
    phi, x = make(), draw(SHAPE, np.float32 if dtype is float else np.complex64)
    assert phi.adjoint(phi.forward(x)).dtype == phi.normal(x).dtype == x.dtype


def test_fourier_sampling_is_the_centred_unitary_transform():
    def dft(size):
        offsets = np.arange(size) - size // 2
        return np.exp(-2j * np.pi * np.outer(offsets, offsets) / size) / np.sqrt(size)

    x, mask = draw(SHAPE), coin(4, 7)
    expected = mask.T * np.einsum("bj,ck,nijk->nibc", dft(7), dft(4), MAPS * x)
    phi = FourierSampling(mask, axes=(2, 1), coil_maps=MAPS)
    np.testing.assert_allclose(phi.forward(x), expected, atol=1e-12)


@pytest.mark.parametrize("make", [VoxelMask, FourierSampling])
def test_unmeasured_entries_may_be_nan(make):
    known, y = coin(*SHAPE), draw(SHAPE)
    phi = make(255 * known.astype(np.uint8))
    np.testing.assert_array_equal(phi.adjoint(np.where(known, y, np.nan)), phi.adjoint(known * y))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: FourierSampling(coin(7, 6), SHAPE), r"mask has shape \(7, 6\).*need \(6, 7\)"),
        (lambda: FourierSampling(coin(6, 7), SHAPE, axes=(0, 3)), "axes"),
        (lambda: FourierSampling(np.zeros((6, 7))), "samples nothing"),
        (lambda: FourierSampling(draw((6, 7), float)), "true or false"),
        (lambda: FourierSampling(coin(6, 7), SHAPE, coil_maps=MAPS.T), "coils first"),
        (lambda: FourierSampling(coin(6, 7), coil_maps=MAPS * np.nan), "NaN"),
        (lambda: FourierSampling(coin(6, 7)).adjoint(draw(SHAPE)), "y has shape"),
        (lambda: VoxelMask(coin(6, 7)).forward(draw((7,))), "image has shape"),
        (lambda: as_measurement(aslinearoperator(np.eye(4))), "shape="),
        (lambda: as_measurement(aslinearoperator(np.eye(4)), (2, 3)), "acts on 4 values"),
        (lambda: as_measurement(Identity(SHAPE), (2, 3)), "phi acts on"),
    ],
)
def test_mismatches_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_bare_matrix_is_refused_with_the_mend():
    with pytest.raises(TypeError, match="aslinearoperator"):
        as_measurement(np.eye(4))
