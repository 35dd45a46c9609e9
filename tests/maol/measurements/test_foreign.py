"""Operators from users and other libraries, and the test of their adjoints."""

import warnings
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pylops
import pytest
from scipy import ndimage

import maol
from maol.measurements.foreign import with_tested_adjoint
from maol.metrics import psnr
from maol.tasks.phi_argument import as_measurement
from scripts.simulated_scans import spokes

with warnings.catch_warnings(action="ignore"):  # its own, about its optional packages
    import sigpy

ROWS, COLUMNS = np.ogrid[-1:1:32j, -1:1:32j]
TRUTH = ndimage.gaussian_filter(150.0 * (ROWS**2 + COLUMNS**2 < 0.7) + 80 * (ROWS > COLUMNS), 0.6)
POINTS = spokes(16, 64)


def test_the_factor_between_fft2_and_ifft2_is_corrected():
    mask = np.fft.ifftshift(maol.radial_mask((32, 32), 0.4))
    phi = SimpleNamespace(forward=lambda x: mask * np.fft.fft2(x), adjoint=np.fft.ifft2)
    y = phi.forward(TRUTH)
    tested = with_tested_adjoint(as_measurement(phi), y)
    np.testing.assert_allclose(tested.adjoint(y), 32**2 * np.fft.ifft2(y))
    np.testing.assert_allclose(tested.normal(TRUTH), 32**2 * np.fft.ifft2(y))
    unitary = SimpleNamespace(
        forward=lambda x: phi.forward(x) / 32, adjoint=lambda y: 32 * phi.adjoint(y)
    )
    images = maol.reconstruct(y, phi, sigma=32 * 5), maol.reconstruct(y / 32, unitary, sigma=5)
    np.testing.assert_allclose(*images, atol=0.5)


def test_the_methods_of_a_subclass_see_its_corrected_adjoint():
    @dataclass(frozen=True)
    class Spectrum(maol.Measurement):
        pixels: int

        def forward(self, image):
            return np.fft.fft2(image)

        def adjoint(self, measured):
            return np.fft.ifft2(measured)  # too small, by the number of pixels

        def first_guess(self, measured):
            return self.adjoint(measured) / self.pixels, self.pixels

    phi = Spectrum(TRUTH.size)
    y = phi.forward(TRUTH)
    image, gain = with_tested_adjoint(phi, y).first_guess(y)
    np.testing.assert_allclose(image, TRUTH, atol=1e-9)
    assert gain == TRUTH.size
    np.testing.assert_array_equal(phi.adjoint(y), np.fft.ifft2(y))


def test_an_unflipped_kernel_warns():
    def blur(image):
        return ndimage.convolve(image, [[0.1, 0.2, 0.7]], mode="wrap")

    with pytest.warns(RuntimeWarning, match="adjoint does not match"):
        with_tested_adjoint(as_measurement(SimpleNamespace(forward=blur, adjoint=blur)), TRUTH)


@pytest.mark.parametrize(("sigma", "least"), [(0, 33), (8, 29)])
def test_a_density_weighted_adjoint_warns_and_works(sigma, least):
    nufft, density = maol.NonCartesianSampling(POINTS, (32, 32)), np.linalg.norm(POINTS, axis=-1)
    phi = SimpleNamespace(forward=nufft.forward, adjoint=lambda y: nufft.adjoint(40 * density * y))
    y = phi.forward(TRUTH) + np.random.default_rng(0).normal(0, sigma, (16, 64, 2)) @ [1, 1j]
    with pytest.warns(RuntimeWarning) as caught:
        image = maol.reconstruct(y, phi)
    assert ["weighted on purpose" in str(warning.message) for warning in caught] == [True]
    assert psnr(TRUTH, abs(image)) > least


def test_a_sigpy_operator_works_and_its_normal_operator_is_not_used():
    phi = sigpy.linop.NUFFT((32, 32), 32 * POINTS)
    phi.normal = sigpy.linop.Identity((32, 32))  # where SigPy keeps its shortcut
    assert phi.N is phi.normal
    assert psnr(TRUTH, abs(maol.reconstruct(phi(TRUTH + 0j), phi, sigma=0))) > 33


def test_an_operator_without_an_image_shape_warns():
    phi = pylops.Restriction(32 * 32, np.arange(0, 32 * 32, 3))
    with pytest.warns(RuntimeWarning, match="no image shape"):
        as_measurement(phi)
    assert as_measurement(phi, (32, 32)).shape == (32, 32)
