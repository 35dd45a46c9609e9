import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from maol.kernels import PatchKernel
from maol.kernels.patches_reference import NumpyPatchKernel


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-4), (np.float64, 1e-10)])
@pytest.mark.parametrize(
    "shapes",
    [[(29, 17)], [(4, 3), (11, 10)], [(6, 5)] * 3, [(2, 2), (1, 1), (4, 3), (3, 2)]],
    ids=str,
)
@given(count=st.integers(1, 700), seed=st.integers(0, 2**32 - 1))
def test_patch_kernel_matches_the_reference(shapes, dtype, tolerance, count, seed):
    rng = np.random.default_rng(seed)
    rows, patch_shape = zip(*shapes, strict=True)
    patches = rng.standard_normal((count, *patch_shape))
    factors, nu = [rng.standard_normal(shape) for shape in shapes], 10 ** rng.uniform(-1, 1)
    cost, gradients = PatchKernel(patches, rows, dtype)(factors, nu)
    expected_cost, expected_gradients = NumpyPatchKernel(patches, rows)(factors, nu)
    for actual, expected in zip(
        [cost, *gradients], [expected_cost, *expected_gradients], strict=True
    ):
        assert_allclose(actual, expected, rtol=0, atol=tolerance * max(np.abs(expected).max(), 1))
