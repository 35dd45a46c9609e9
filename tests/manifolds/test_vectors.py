import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from manifolds.vectors import ProductVector, add_scaled, dot


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize("shape", [(), (5,), (2, 8192), (101, 199)])
@pytest.mark.parametrize("order", "CF")
def test_blocked_arithmetic_matches_numpy(dtype, shape, order):
    values = np.random.default_rng(0).normal(size=(2, 2, *shape))
    a, b = values[0] + 1j * values[1] if np.dtype(dtype).kind == "c" else values[0]
    a, b = np.array(a, dtype, order=order), np.array(b, dtype)
    assert dot(a, b) == pytest.approx(np.sum(a.conj().astype(complex) * b).real, abs=1e-3)
    expected, untouched = a - 0.3 * b, b.copy()
    found = add_scaled(a, -0.3, b)
    assert found.dtype == dtype
    assert_allclose(found, expected, atol=1e-6)
    assert_array_equal(b, untouched)


def test_a_long_single_precision_sum_stays_accurate():
    tenths = np.full(4_000_000, 0.1, np.float32)
    assert dot(tenths, tenths) == pytest.approx(40_000, rel=1e-5)


def test_product_vectors_do_arithmetic_even_in_place():
    original = vector = ProductVector([np.ones(2, np.float32), np.ones(3, np.float32)])
    vector += original
    vector *= 3
    vector = np.float64(0.5) * vector - original / 2
    assert [part.tolist() for part in vector] == [[2.5] * 2, [2.5] * 3]
    assert vector[0].dtype == np.float32
    assert [part.tolist() for part in original] == [[1] * 2, [1] * 3]
