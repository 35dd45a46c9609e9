import re

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose

from maol.io import read_image, write_image
from maol.prior import default_prior


def transform(image, axes, inverse=False):
    fft = np.fft.ifftn if inverse else np.fft.fftn
    return np.fft.fftshift(fft(np.fft.ifftshift(image, axes), axes=axes, norm="ortho"), axes)


def distance(image, truth):
    return np.linalg.norm(np.abs(image) - truth) / np.linalg.norm(truth)


@pytest.fixture
def mask():
    sampled = np.random.default_rng(0).random((24, 22)) < 0.4
    sampled[6:18, 5:17] = True
    return sampled


@pytest.fixture
def maps():
    x, y = np.ogrid[-1:1:24j, -1:1:22j]
    maps = np.array([np.exp(a * x + b * y + 1j * a * y) for a in (-1, 1) for b in (-1, 1)])
    return maps / np.linalg.norm(maps, axis=0)


def test_the_mask_is_given_or_inferred_from_zeros_or_nan(run, clean, mask):
    full = transform(clean, (0, 1))
    np.save("full.npy", full)
    np.save("zeros.npy", full * mask[..., None])
    np.save("nan.npy", np.where(mask[..., None], full, np.nan))
    write_image("mask.png", 255 * mask, dtype="uint8")
    run("reconstruct full.npy --mask mask.png --real -o given.npy")
    result = np.load("given.npy")
    assert result.dtype.kind == "f"
    assert (
        distance(result, clean) < distance(transform(np.load("zeros.npy"), (0, 1), True), clean) / 2
    )
    for name in ("zeros.npy", "nan.npy"):
        run(f"reconstruct {name} --axes 0 1 --real -o inferred.npy")
        assert distance(np.load("inferred.npy"), np.abs(result)) < 0.02


def test_noisy_samples_gain_from_sigma(run, clean):
    noise = np.random.default_rng(0).normal(0, 10, (2, *clean.shape))
    kspace = transform(clean, (0, 1, 2)) + noise[0] + 1j * noise[1]
    nibabel.Nifti1Image(kspace, np.diag([2, 3, 4, 1])).to_filename("k.nii")
    run("reconstruct k.nii --sigma 10 -o out.nii")
    result = nibabel.load("out.nii")
    assert result.header.get_zooms() == (2, 3, 4)
    noisy = transform(kspace, (0, 1, 2), inverse=True)
    assert distance(np.asarray(result.dataobj), clean) < 0.6 * distance(noisy, clean)


@pytest.mark.parametrize(
    ("name", "layout", "flags", "shape"),
    [
        ("k.npy", lambda a: a, "--coil-axis 0", (24, 22)),
        ("k.npy", lambda a: a, "--coil-axis 0 --axes 1 2 --coil-maps maps.npy", (24, 22)),
        ("k.npy", lambda a: a, "--coil-axis 0 --axes 0 1 --mask mask.npy", (24, 22)),
        ("k.mat", lambda a: np.moveaxis(a, 0, 2), "--coil-axis -1", (24, 22)),
        ("k.cfl", lambda a: np.moveaxis(a, 0, 2)[None], "--coil-maps maps.cfl", (1, 24, 22)),
    ],
)
def test_coils_in_each_layout(run, clean, mask, maps, name, layout, flags, shape):
    kspace = mask * transform(maps * clean[..., 6], (1, 2))
    write_image(name, layout(kspace))
    write_image(f"maps{name[1:]}", layout(maps))
    np.save("mask.npy", mask)
    run(f"reconstruct {name} -o out.npy {flags}")
    result = np.load("out.npy")
    assert (result.shape, result.dtype.kind) == (shape, "c")
    zero_filled = np.linalg.norm(transform(kspace, (1, 2), inverse=True), axis=0)
    assert distance(result, clean[..., 6]) < 0.7 * distance(zero_filled, clean[..., 6])


def test_the_noise_of_several_coils_is_estimated(run, clean, mask, maps):
    noise = np.random.default_rng(1).normal(0, 8, (2, *maps.shape))
    np.save("k.npy", mask * (transform(maps * clean[..., 6], (1, 2)) + noise[0] + 1j * noise[1]))
    np.save("maps.npy", maps)
    command = "reconstruct k.npy --coil-axis 0 --coil-maps maps.npy"
    said = run(f"{command} -o estimated.npy")
    assert float(re.search(r"sigma is about (\S+)", said)[1]) == pytest.approx(8, rel=0.2)
    run(f"{command} -o exact.npy --sigma 0")
    estimated, exact = np.load("estimated.npy"), np.load("exact.npy")
    assert distance(estimated, clean[..., 6]) < distance(exact, clean[..., 6])


def test_a_bart_series_keeps_its_axis_numbers(run, clean, mask, maps):
    kspace = np.moveaxis(mask * transform(maps * clean[..., 6], (1, 2)), 0, 2)[:, :, None]
    write_image("k.cfl", np.stack([kspace, kspace], axis=-1)[..., None, :])
    write_image("maps.cfl", np.moveaxis(maps, 0, 2)[:, :, None])
    default_prior(2).save("prior.npz")
    run("reconstruct k -o out.cfl --coil-maps maps --prior prior.npz")
    result = read_image("out.cfl").data
    assert result.shape == (24, 22, 1, 1, 1, 2)
    assert_allclose(result[..., 0], result[..., 1])
    assert distance(result[:, :, 0, 0, 0, 1], clean[..., 6]) < 0.1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("coils.npy", "--coil-axis 0 if it holds coils, --axes 1 2 if it holds slices"),
        ("coils.npy --coil-axis 3", "--coil-axis 3 does not fit"),
        ("coils.npy --coil-axis 0 --mask small.npy", "--mask is 5×5"),
        ("coils.npy --coil-axis 0 --coil-maps small.npy", "--coil-maps is 5×5"),
        ("coils.npy --coil-axis 0 --sigma -2", "not negative"),
        ("corner.npy", "fftshift"),
        ("zero.npy", "no samples"),
    ],
)
def test_refusals(refuse, clean, maps, arguments, cause):
    np.save("coils.npy", transform(maps * clean[..., 6], (1, 2)))
    np.save("corner.npy", np.fft.fftn(clean))
    np.save("small.npy", np.ones((5, 5)))
    np.save("zero.npy", np.zeros((5, 5)))
    assert cause in refuse(f"reconstruct {arguments} -o out.npy")
