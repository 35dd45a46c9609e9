"""Units, axes and other metadata are carried over, or their loss is named."""

import nibabel
import numpy as np
import PIL.Image
import PIL.PngImagePlugin
import pytest
import tifffile

pytestmark = pytest.mark.usefixtures("rewrite")

STACK = np.random.default_rng(0).integers(0, 255, (2, 5, 6, 7), np.uint8)


def test_time_is_the_fourth_axis_of_nifti(rewrite):
    tifffile.imwrite("a.ome.tif", STACK, metadata={"axes": "CTYX", "TimeIncrement": 3.0})
    rewrite("a.ome.tif", "b.nii")
    result = nibabel.load("b.nii")
    assert (result.shape, result.header.get_zooms()[3]) == ((6, 7, 1, 5, 2), 3)


def test_a_png_keeps_its_text_and_gamma(rewrite):
    chunks = PIL.PngImagePlugin.PngInfo()
    chunks.add_text("Title", "cells")
    chunks.add(b"gAMA", (50000).to_bytes(4))
    PIL.Image.fromarray(STACK[0, 0]).save("a.png", pnginfo=chunks)
    rewrite("a.png", "b.png")
    with PIL.Image.open("b.png") as result:
        assert result.info == {"Title": "cells", "gamma": 0.5}
    assert "text, colour profile" in rewrite("a.png", "b.tif")


def test_what_nifti_alone_holds_is_named(rewrite):
    source = nibabel.Nifti1Image(STACK, np.eye(4))
    source.header.set_intent("z score")
    source.to_filename("a.nii")
    assert rewrite("a.nii", "b.nii") == ""
    assert "lacks the input's intent" in rewrite("a.nii", "b.mgz")
    assert "affine, voxel sizes, frame interval, intent" in rewrite("a.nii", "b.npy")
