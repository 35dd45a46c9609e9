import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

import maol


def texture(shape=(9, 8, 7)):
    return np.random.default_rng(0).integers(1, 120, shape).astype(float)


def origins(patches, volumes):
    """For each patch, the number of the window of the volumes that it is a unit multiple of."""
    windows = [sliding_window_view(volume, patches.shape[1:]) for volume in volumes]
    windows = np.concatenate([each.reshape(-1, patches[0].size) for each in windows])
    windows /= np.linalg.norm(windows, axis=1, keepdims=True)
    distances = np.abs(patches.reshape(len(patches), 1, -1) - windows).max(axis=2)
    assert distances.min(axis=1).max() < 1e-12
    return distances.argmin(axis=1)


@given(st.lists(st.integers(1, 3), max_size=4), st.integers(0, 99))
def test_patches_are_windows_of_unit_norm(lengths, seed):
    shape = (*lengths, 2)
    volume = texture([n + 1 for n in shape])
    patches = maol.sample_patches(volume, shape, 7, seed=seed)
    assert patches.shape == (7, *shape)
    origins(patches, [volume])


def test_every_position_of_every_volume_is_equally_likely():
    volumes = [texture((4, 5)), 1 + texture((6, 4))]
    counts = np.bincount(origins(maol.sample_patches(volumes, 3, 7000), volumes), minlength=14)
    assert_allclose(counts, 500, rtol=0.2)


def test_the_seed_decides():
    first, again, other = (maol.sample_patches(texture(), 3, 20, seed=s) for s in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_centring_is_an_option():
    plain = maol.sample_patches(texture(), 3, 20).reshape(20, -1)
    plain -= plain.mean(axis=1, keepdims=True)
    centred = maol.sample_patches(texture(), 3, 20, center=True).reshape(20, -1)
    assert_allclose(centred, plain / np.linalg.norm(plain, axis=1, keepdims=True), atol=1e-12)


@pytest.mark.parametrize(
    "convert",
    [
        *(lambda v, t=t: v.astype(t) for t in ("u1", "i1", ">i2", "u8", "f2", ">f4", "c8")),
        np.asfortranarray,
        lambda v: v[::-1].copy()[::-1],
        lambda v: np.broadcast_to(v, v.shape),
        lambda v: v[..., None, None],
        lambda v: v.tolist(),
        lambda v: v * 1e-200,
        lambda v: v * 1e200,
    ],
)
def test_dtype_layout_and_scale_do_not_matter(convert):
    volume = convert(texture())
    expected = maol.sample_patches(texture(), (3, 2, 4), 30)
    assert_allclose(maol.sample_patches(volume, (3, 2, 4), 30), expected, strict=True)
    assert_array_equal(volume, convert(texture()))


def test_a_complex_volume_gives_patches_of_both_parts():
    parts = [texture((4, 4)), 200 - texture((4, 4))]
    patches = maol.sample_patches(parts[0] + 1j * parts[1], 3, 200)
    assert set(origins(patches, parts)) == set(range(8))


@pytest.mark.parametrize("hole", [np.nan, 0, np.ma.masked])
def test_missing_and_background_voxels_are_avoided(hole):
    volume = np.ma.array(texture((3, 9))) if hole is np.ma.masked else texture((3, 9))
    volume[1, 4] = hole
    assert set(origins(maol.sample_patches(volume, 3, 100), [texture((3, 9))])) == {0, 1, 5, 6}


def test_background_is_a_choice_and_gives_way_in_a_binary_image():
    volume = texture((3, 9))
    volume[1, 4] = 0
    assert len(set(origins(maol.sample_patches(volume, 3, 200, background=None), [volume]))) == 7
    binary = texture((5, 5)) > 60
    origins(maol.sample_patches(binary, 3, 50), [binary * 1.0])


def test_a_single_spot_in_a_flat_volume_is_found():
    volume = np.ones((150, 100, 100), "u1")
    volume[104, 50, 50] = 2  # its patches straddle two slabs of the search
    patches = maol.sample_patches([np.ones((5, 5, 5)), volume], 2, 200)
    assert set(origins(patches, [volume[103:106, 49:52, 49:52] * 1.0])) == set(range(8))


def test_a_large_memory_map_is_never_loaded(tmp_path):
    volume = np.memmap(tmp_path / "sparse.raw", "f4", "w+", shape=(520, 520, 520))
    volume[:16] = texture((520, 520))
    tracemalloc.start()
    patches = maol.sample_patches(volume, 3, 100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < volume.nbytes / 50
    assert np.ptp(patches, axis=(1, 2, 3)).min() > 0


def test_other_arrays_on_disk_are_read_patch_by_patch(tmp_path, monkeypatch):
    h5py = pytest.importorskip("h5py")
    expected = maol.sample_patches(texture(), 3, 10)
    monkeypatch.setattr("maol.learning.patches._MOST_LOADED_VOXELS", 100)
    monkeypatch.setattr(h5py.Dataset, "__array__", None)
    with h5py.File(tmp_path / "volume.h5", "w") as file:
        stored = file.create_dataset("volume", data=texture())
        assert_array_equal(maol.sample_patches(stored, 3, 10), expected)


@pytest.mark.parametrize(
    ("volume", "shape", "count", "message"),
    [
        (np.full((9, 9), 3), 3, 5, "no non-flat patches"),
        (np.zeros((9, 9)), 3, 5, "no non-flat patches"),
        (np.full((9, 9), np.nan), 3, 5, "no non-flat patches"),
        (1 + 1e-12 * texture(), 3, 5, "no non-flat patches"),
        (np.where(texture() == 7, np.inf, texture()), 3, 5, "infinite values in volume"),
        (texture(), (3, 3), 5, "one length for each axis"),
        (texture(), 8, 5, r"use \(8, 8, 7\)"),
        (texture(), (3, 0, 3), 5, "patch_shape must be at least 1"),
        (texture(), 2.5, 5, "patch_shape must be an integer"),
        (texture(), 3, 0, "count must be at least 1"),
        ("scan.nii", 3, 5, "volume must be an array of numbers"),
        ([], 3, 5, "empty"),
    ],
)
def test_refusals(volume, shape, count, message):
    with pytest.raises((ValueError, TypeError), match=message):
        maol.sample_patches(volume, shape, count)
