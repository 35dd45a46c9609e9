import functools
import math

import numpy as np
import pytest
import tensorly
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from tensorly.tenalg import mode_dot

import maol
from maol.tensor import mode_products

shapes = st.lists(st.integers(1, 4), min_size=1, max_size=5).map(tuple)
rngs = st.integers(0, 2**32).map(np.random.default_rng)


def kron(matrices):
    return functools.reduce(np.kron, matrices, np.ones((1, 1)))


@given(shapes, st.integers(1, 5), rngs)
def test_mode_product_follows_its_definition_and_tensorly(shape, rows, rng):
    tensor = rng.normal(size=shape)
    for mode, length in enumerate(shape):
        matrix = rng.normal(size=(rows, length))
        expected = np.empty((*shape[:mode], rows, *shape[mode + 1 :]))
        for index in np.ndindex(expected.shape):
            expected[index] = sum(
                tensor[(*index[:mode], i, *index[mode + 1 :])] * matrix[index[mode], i]
                for i in range(length)
            )
        product = maol.mode_product(tensor, matrix, mode)
        assert_allclose(product, expected, atol=1e-12, strict=True)
        assert_allclose(product, mode_dot(tensor, matrix, mode), atol=1e-12)
        assert_array_equal(product, maol.mode_product(tensor, matrix, mode - len(shape)))


@given(shapes, rngs)
def test_last_unfolding_follows_the_papers_index_formula(shape, rng):
    tensor = rng.normal(size=shape)
    matrix = maol.unfold(tensor, len(shape) - 1)
    assert matrix.shape == (shape[-1], math.prod(shape[:-1]))
    for index in np.ndindex(shape):
        column = sum(i * math.prod(shape[n + 1 : -1]) for n, i in enumerate(index[:-1]))
        assert matrix[index[-1], column] == tensor[index]


@given(shapes, rngs)
def test_unfold_agrees_with_tensorly_and_fold_undoes_it(shape, rng):
    tensor = rng.normal(size=shape)
    for mode in range(-len(shape), len(shape)):
        matrix = maol.unfold(tensor, mode)
        assert_array_equal(matrix, tensorly.unfold(tensor, mode), strict=True)
        assert_array_equal(maol.fold(matrix, mode, shape), tensor, strict=True)


@given(shapes, rngs)
def test_the_three_forms_of_the_kronecker_identity_agree(shape, rng):
    signal = rng.normal(size=shape)
    factors = [rng.normal(size=(rng.integers(1, 5), n)) for n in shape]
    unfolded = maol.unfold(signal, -1)
    coefficients = maol.unfold(mode_products(signal, factors), -1)
    assert_allclose(coefficients, factors[-1] @ unfolded @ kron(factors[:-1]).T, atol=1e-10)
    assert_allclose(coefficients.ravel("F"), kron(factors) @ unfolded.ravel("F"), atol=1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: maol.mode_product(t, np.ones((2, 4)), 1), r"matrix must have shape \(any, 3\)"),
        (lambda t: maol.mode_product(t, np.ones(3), 1), "matrix must have shape"),
        (lambda t: maol.mode_product(t, np.ones((2, 4)), 3), "mode"),
        (lambda t: maol.unfold(t, -4), "mode"),
        (lambda t: maol.fold(maol.unfold(t, 0), 1, t.shape), r"shape \(3, 8\)"),
    ],
)
def test_mismatches_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.ones((2, 3, 4)))
