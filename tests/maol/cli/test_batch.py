"""Many inputs, and the side files of BIDS."""

from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import maol
from maol.cli import main

PICTURE = np.random.default_rng(0).normal(100, 5, (12, 14, 1)).astype(np.float32)


def save(name, data=PICTURE):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    nibabel.save(nibabel.Nifti1Image(data, np.eye(4)), name)


def listing(folder):
    return sorted(str(f.relative_to(folder)) for f in Path(folder).rglob("*") if f.is_file())


def test_a_bad_file_stops_no_other_and_is_listed_at_the_end(run, capsys):
    save("a.nii.gz")
    Path("b.nii").write_text("broken")
    np.save("c.npy", 2 * PICTURE)
    command = "denoise a.nii.gz b.nii absent.tif c.npy -o out --sigma 5 -q"
    assert main(command.split()) == 1
    said = capsys.readouterr().err.splitlines()
    assert listing("out") == ["a.nii.gz", "c.npy"]
    assert_allclose(np.load("out/c.npy"), maol.denoise(2 * PICTURE, 5), atol=1e-3)
    assert "b.nii: cannot read" in said[0]
    assert "absent.tif: No such file" in said[1]
    assert said[2:] == ["maol: error: 2 of 4 inputs failed"]


def test_each_result_has_a_name_of_its_own_in_a_format_that_is_written(run):
    for subject in "12":
        save(f"sub-{subject}/anat/t1.nii", int(subject) * PICTURE)
    run("denoise sub-1/anat/t1.nii sub-2/anat/t1.nii -o out --sigma 0")
    assert listing("out") == ["sub-1/anat/t1.nii", "sub-2/anat/t1.nii"]
    assert_array_equal(nibabel.load("out/sub-2/anat/t1.nii").get_fdata(), 2 * PICTURE)
    with h5py.File("a.h5", "w") as file:
        file["g/x"], file["y"] = PICTURE, PICTURE
    save("p.img")
    Path("p.json").write_text("{}")
    run("denoise a.h5:g/x a.h5:y p.hdr p.img p.json -o more --sigma 0")
    assert listing("more") == ["a_g_x.npy", "a_y.npy", "p.hdr", "p.img", "p.json"]
    run("denoise p.img -o one/ --sigma 0")
    assert listing("one") == ["p.hdr", "p.img", "p.json"]


@pytest.mark.parametrize(
    ("output", "cause"), [(".", "would overwrite the input"), ("c.nii", "name a folder")]
)
def test_an_output_that_cannot_take_many_is_refused(refuse, output, cause):
    save("a.nii")
    save("b.nii")
    assert cause in refuse(f"denoise a.nii b.nii -o {output}")


def test_side_files_are_copied_but_never_over_others(run):
    save("sub-1_dwi.nii.gz")
    for ending in ("json", "bval", "bvec"):
        Path(f"sub-1_dwi.{ending}").write_text(ending)
    Path("clean.bvec").write_text("mine")
    said = run("denoise sub-1_dwi.nii.gz -o clean.nii --sigma 0 -q")
    copies = [Path(f"clean.{ending}").read_text() for ending in ("json", "bval", "bvec")]
    assert copies == ["json", "bval", "mine"]
    assert said == "maol: warning: clean.bvec was kept, and differs from sub-1_dwi.bvec\n"
    assert run("denoise sub-1_dwi.nii.gz -o sub-1_dwi.nii --sigma 0 -q") == ""
