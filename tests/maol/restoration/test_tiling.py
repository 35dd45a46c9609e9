import dask.array
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter

from maol.restoration.chunks import ChunkedImage
from maol.restoration.tiling import plan_tiles


@given(
    shape=st.lists(st.integers(1, 25), min_size=1, max_size=3),
    share=st.sampled_from([0, 0.01, 0.5, 1]),
    side=st.none() | st.integers(3, 30),
)
def test_tiles_write_each_wanted_voxel_once_and_read_its_surroundings(shape, share, side):
    image = np.random.default_rng(0).random(shape)
    wanted, expected = image < share, uniform_filter(image, 5)
    sides = None if side is None else [side] * len(shape)
    writes = np.zeros(shape, int)
    for core, outer in plan_tiles(wanted, [2] * len(shape), 1000, sides):
        assert wanted[core].any()
        assert image[outer].size <= 1000 if side is None else max(image[core].shape) <= side
        writes[core] += 1
        filtered = np.zeros(shape)
        filtered[outer] = uniform_filter(image[outer], 5)
        np.testing.assert_allclose(filtered[core], expected[core])
    assert writes.max() <= 1
    assert writes[wanted].all()


@pytest.mark.parametrize("shape", [(181, 217, 181), (274, 384, 384), (2000, 2000, 10)])
def test_little_work_goes_into_overlap(shape):
    wanted = np.broadcast_to(True, shape)
    read = [wanted[outer].size for _, outer in plan_tiles(wanted, [8] * 3, 4_000_000)]
    assert max(read) <= 4_000_000
    assert sum(read) < 1.25 * wanted.size


@pytest.mark.parametrize("chunks", [(1, 30, 3), (13, 9, 1), (39, 29, 2)])
def test_chunks_of_any_size_see_their_neighbours_and_are_kept(chunks):
    image = np.random.default_rng(0).random((40, 30, 3))
    lazy = dask.array.from_array(image, chunks)

    def smooth(chunk, size):
        box = tuple(map(slice, chunk.origin, np.add(chunk.origin, chunk.image.shape)))
        return uniform_filter(chunk.image, size), np.array_equal(chunk.image, image[box])

    result, placed = ChunkedImage(lazy, None, [2, 2, 4]).map(smooth, dask.delayed((5, 5, 9)), float)
    assert placed.compute().all()
    assert result.chunks == lazy.chunks
    np.testing.assert_allclose(result.compute(), uniform_filter(image, (5, 5, 9)))
