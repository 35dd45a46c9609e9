import re
import warnings
from pathlib import Path

import nibabel
import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import maol
from maol.io import read_image, write_image

AFFINE = np.array([[0, -2, 0, 10], [1.5, 0, 0, -4], [0, 0, 2, 7], [0, 0, 0, 1]])


def save(name, data, affine=AFFINE):
    nibabel.Nifti1Image(data, affine).to_filename(name)


def test_a_scan_is_denoised_with_its_geometry(run, clean, noisy):
    save("tête 1.nii.gz", noisy.round().astype(np.int16))
    said = run("denoise -o out.nii.gz", "tête 1.nii.gz")
    result = nibabel.load("out.nii.gz")
    assert result.get_data_dtype() == np.float32
    assert_allclose(result.affine, AFFINE)
    assert_allclose(result.get_fdata(), maol.denoise(noisy.round()), atol=0.01)
    assert np.std(result.get_fdata() - clean) < np.std(noisy - clean)
    assert float(re.search(r"sigma is about ([\d.]+)", said)[1]) == pytest.approx(10, rel=0.2)
    assert "anisotropic" not in said


def test_sigma_may_come_before_the_file_and_quiet_is_silent(run, noisy):
    np.save("in.npy", noisy)
    assert run("denoise --sigma 10 in.npy -o out.npy --quiet --dtype uint8") == ""
    expected = maol.denoise(noisy, 10).round().clip(0, 255).astype(np.uint8)
    assert_array_equal(np.load("out.npy"), expected, strict=True)


def test_a_series_takes_one_sigma_for_each_volume(run, noisy):
    save("in.nii", np.stack([noisy, 3 * noisy], axis=-1))
    run("denoise in.nii -o out.nii --sigma 10 30")
    result = nibabel.load("out.nii").get_fdata()
    assert_allclose(result[..., 0], maol.denoise(noisy, 10), atol=0.1)
    assert_allclose(result[..., 1], 3 * result[..., 0], atol=0.3)


def test_rician_noise_loses_its_bias(run, clean, noisy):
    np.save("in.npy", np.hypot(noisy, np.random.default_rng(1).normal(0, 10, clean.shape)))
    run("denoise in.npy -o plain.npy --sigma 10")
    run("denoise in.npy -o rician.npy --sigma 10 --noise rician")
    assert np.load("rician.npy")[clean == 0].mean() < np.load("plain.npy")[clean == 0].mean() / 2


def test_thick_slices_are_pointed_out_and_can_be_filtered_apart(run, noisy):
    save("in.nii", noisy, np.diag([1, 1, 5, 1]))
    assert re.search(r"1×1×5.*--axes 0 1 ", run("denoise in.nii -o out.nii --sigma 10"))
    assert "anisotropic" not in run("denoise in.nii -o out.nii --sigma 10 --axes 0 1")
    assert_allclose(read_image("out.nii").data[..., 4], maol.denoise(noisy[..., 4], 10), atol=0.1)


def test_a_mask_is_followed_however_it_is_stored(run, noisy):
    inside = np.zeros(noisy.shape, np.uint8)
    inside[3:12, 5:20, 2:7] = 7
    save("in.nii", np.stack([noisy, noisy], axis=-1))
    turned = nibabel.Nifti1Image(inside, AFFINE).as_reoriented([[1, -1], [2, 1], [0, -1]])
    turned.to_filename("mask.nii")
    assert "affine" not in run("denoise in.nii -o out.nii --sigma 10 --mask mask.nii")
    assert_array_equal(read_image("out.nii").data[..., 1] != noisy, inside > 0)
    save("shifted.nii", inside, AFFINE + 9 * np.eye(4, k=3))
    assert "affine" in run("denoise in.nii -o out.nii --sigma 10 --mask shifted.nii")


def test_a_colour_picture_keeps_its_transparency(run, noisy):
    picture = (noisy[..., 4:8] + 40).round().clip(0, 255).astype(np.uint8)
    PIL.Image.fromarray(picture).save("in.png")
    run("denoise in.png -o out.png --sigma 10")
    result = read_image("out.png").data
    assert_array_equal(result[..., 3], picture[..., 3], strict=True)
    assert_allclose(result[..., 1], maol.denoise(picture[..., 1], 10).clip(0, 255), atol=0.51)


def test_a_real_image_in_a_bart_file_is_denoised_as_real(run, noisy):
    write_image("in.cfl", noisy)
    run("denoise in.hdr -o out.hdr --sigma 10")
    assert_allclose(read_image("out.cfl").data, maol.denoise(noisy, 10), atol=0.1)


def test_nan_comes_back_as_nan(run, noisy):
    noisy[5, 6, 7] = np.nan
    np.save("in.npy", noisy)
    run("denoise in.npy -o out.mgz")
    assert_array_equal(np.isnan(read_image("out.mgz").data), np.isnan(noisy))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("in.img -o out.nii --sigma -1", "not negative"),
        ("in.img -o out.nii --sigma nan", "finite"),
        ("in.img -o out.nii --sigma 1 2", "has 2 values"),
        ("in.img -o out.nii --axes 0 3", "--axes 0 3 does not fit"),
        ("in.img -o out.nii --mask small.npy", "--mask is 4×4×4, but the image is 24×22×12"),
        ("in.img -o out.nii --prior small.npy", "not an operator or prior"),
        ("in.img -o out.nii --max-voxels 1e3", "limit of 1,000"),
        ("in.img -o out.nii --threads 0", "from 1 up"),
        ("in.img -o absent/out.nii", "no folder"),
        ("in.img -o out.png", "up to 2 axes"),
        ("in.img -o ./in.img", "overwrite the input"),
        ("in.img -o in.cfl", "overwrite the input in.hdr"),
        ("in.img", "required: -o"),
        ("absent.nii -o out.nii", "absent.nii: No such file"),
        ("infinite.npy -o out.nii", "infinite values"),
    ],
)
def test_refusals_come_before_the_work(refuse, monkeypatch, noisy, arguments, cause):
    monkeypatch.setattr(maol, "denoise", lambda *_, **__: pytest.fail("the work began"))
    nibabel.Nifti1Pair(noisy, AFFINE).to_filename("in.img")
    np.save("small.npy", np.ones((4, 4, 4)))
    np.save("infinite.npy", np.where(noisy > 150, np.inf, noisy))
    assert cause in refuse(f"denoise {arguments}")


SAMPLES = Path(nibabel.__path__[0], "tests", "data")
VOLUME_ENDINGS = {
    ".nii",
    ".gz",
    ".hdr",
    ".mnc",
    ".mgz",
    ".PAR",
    ".REC",
    ".HEAD",
    ".BRIK",
    ".v",
    ".dcm",
}


def true_cause(file):
    """Why one of nibabel's samples is no readable volume, or None if it is one."""
    others = {".hdr": ".img", ".PAR": ".REC", ".HEAD": ".BRIK"}
    if file.suffix in others and not list(SAMPLES.glob(f"{file.stem}{others[file.suffix]}*")):
        return f"{file.stem}{others[file.suffix]}, is missing"
    causes = {".dcm": "DICOM", ".dconn.": "CIFTI", "truncated": "Found 3 dynamic scan values"}
    return next((cause for mark, cause in causes.items() if mark in file.name), None)


@pytest.mark.filterwarnings("default:Invalid spacing declaration")
@pytest.mark.parametrize(
    "name", sorted(f.name for f in SAMPLES.iterdir() if f.suffix in VOLUME_ENDINGS)
)
def test_each_sample_of_nibabel_works_or_is_refused_with_its_cause(run, refuse, name):
    if cause := true_cause(SAMPLES / name):
        assert cause in refuse("denoise -o out.nii", SAMPLES / name)
        return
    run("denoise -o out.nii", SAMPLES / name)
    with warnings.catch_warnings(action="ignore"):
        source, result = read_image(SAMPLES / name), nibabel.load("out.nii")
    assert_allclose(result.affine, source.affine, atol=1e-3)
    assert_array_equal(np.isfinite(result.get_fdata()), np.isfinite(source.data), strict=True)
    assert np.nanmean(np.abs(result.get_fdata() - source.data)) <= np.nanstd(source.data)
