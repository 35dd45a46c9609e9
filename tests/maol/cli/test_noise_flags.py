"""What `maol denoise` takes, says and draws about the noise."""

import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter

import maol
from maol.cli.noise_figure import draw_noise

CLEAN = 40 + 100.0 * (np.hypot(*np.ogrid[-48:48, -50:50]) < 30)
LEVELS = np.linspace(4, 16, 100) * np.ones(CLEAN.shape)
DRAWS = gaussian_filter(np.random.default_rng(0).standard_normal((3, 96, 100)), (0, 0.6, 0.6))
NOISY, AGAIN, DARK = 2 * LEVELS * DRAWS + np.multiply.outer([1, 1, 0], CLEAN)


@pytest.fixture(autouse=True)
def files(tmp_path):
    for name, array in {"in": NOISY, "again": AGAIN, "dark": DARK, "map": LEVELS}.items():
        np.save(tmp_path / f"{name}.npy", array)


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("", {}),
        ("--repeat again.npy", {"repeat": AGAIN}),
        ("--noise-only dark.npy", {"noise_only": DARK}),
        ("--noise-from again.npy", {"noisy": AGAIN}),
        ("--gain 0.5 --offset -20", {"gain": 0.5, "offset": -20}),
    ],
)
def test_each_source_of_the_noise_is_used_and_said(run, flags, settings):
    said = run(f"denoise in.npy -o out.npy {flags}")
    model = maol.estimate_noise(**{"noisy": NOISY} | settings)
    assert_array_equal(np.load("out.npy"), maol.denoise(NOISY, noise=model))
    assert said.count(f"maol: {model}\n") == said.count("of what the noise explains") == 1


def test_sigma_may_be_a_file(run):
    run("denoise --sigma map.npy in.npy -o out.npy")
    assert_array_equal(np.load("out.npy"), maol.denoise(NOISY, LEVELS))


@pytest.mark.parametrize("shape", [(96, 100), (9600,), (96, 1, 100), (24, 20, 20), (48, 100, 2)])
def test_a_report_is_drawn_for_any_layout(run, shape):
    np.save("shaped.npy", NOISY.reshape(shape))
    run("denoise shaped.npy -o out.npy --report report.png")
    with PIL.Image.open("report.png") as picture:
        assert picture.width > 1000


def test_the_report_shows_what_was_removed_and_the_level():
    result, report = maol.denoise(NOISY, full_output=True)
    panels = {
        axes.get_label(): axes for axes in draw_noise(NOISY, result, report.noise, [0, 1]).axes
    }
    assert_array_equal(panels["removed"].images[0].get_array(), NOISY - result)
    assert np.corrcoef(panels["level"].images[0].get_array().ravel(), LEVELS.ravel())[0, 1] > 0.9
    removed, assumed = (line.get_ydata() for line in panels["power"].lines[:2])
    assert removed[10] > 3 * removed[-10]
    assert assumed[2] > 3 * assumed[-2]


def test_labels_are_pointed_out_and_sparse_counts_are_not(run):
    np.save("labels.npy", (CLEAN > 50) + 2 * (LEVELS > 14).astype(np.uint8))
    np.save("counts.npy", np.random.default_rng(0).poisson(CLEAN / 400))
    assert "looks like labels" in run("denoise labels.npy -o out.npy -q")
    assert "labels" not in run("denoise counts.npy -o out.npy")


def test_joint_is_suggested_for_a_series_and_passed_on(run):
    series = np.stack([NOISY, AGAIN], axis=-1)[:, :, None]
    np.save("series.npy", series)
    assert "--joint" in run("denoise series.npy -o out.npy --sigma 12")
    assert "--joint" not in run("denoise in.npy -o out.npy --sigma 12")
    np.save("series.npy", series := np.random.default_rng(0).normal(series * 0 + 50, 5))
    assert "--joint" not in run("denoise series.npy -o out.npy --sigma 5 --joint")
    assert_array_equal(np.load("out.npy"), maol.denoise(series, 5, axes=(0, 1), joint=True))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--sigma 3 --gain 2", "--sigma and --gain"),
        ("--repeat again.npy --noise-only dark.npy", "--repeat and --noise-only"),
        ("--sigma nowhere.npy", "no file"),
        ("--report report.txt", "must end in"),
        ("--report nowhere/report.png", "no folder"),
        ("--offset 5", "give gain too"),
    ],
)
def test_bad_flags_are_refused_before_the_work(refuse, flags, cause):
    assert cause in refuse(f"denoise in.npy -o out.npy {flags}")


def test_a_file_that_a_flag_names_is_not_overwritten(refuse):
    assert "overwrite" in refuse("denoise in.npy -o map.npy --sigma map.npy")
    assert "overwrite" in refuse("denoise in.npy -o again.npy --repeat again.npy")
