"""The sweep, on made-up content and with methods whose gain is known."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

from benchmarks import sweep
from benchmarks.cases.random_draws import HABITS


@pytest.fixture(scope="module")
def content():
    rng = np.random.default_rng(0)
    picture = ndimage.gaussian_filter(rng.normal(size=(40, 40)), 2)
    volume = ndimage.gaussian_filter(rng.normal(size=(16, 16, 8)), 2)
    pictures = {kind: [picture] for kind in ("photograph", "micrograph", "texture")}
    return pictures | {"head": [volume], "coarse head": [volume]}


@pytest.mark.parametrize("kind", sweep.DRAWS)
def test_a_case_depends_only_on_its_seed_and_number(kind, content):
    few = list(sweep.draws(kind, 3, 2, content))
    more = list(sweep.draws(kind, 3, 4, content))
    other_seed = list(sweep.draws(kind, 4, 2, content))
    assert_array_equal(few[1].noisy, more[1].noisy)
    assert not np.array_equal(few[1].noisy, other_seed[1].noisy)


@pytest.mark.parametrize("kind", sweep.DRAWS)
def test_halving_the_error_gains_6_db_under_every_habit(kind, content):
    draws = list(sweep.draws(kind, 0, 50, content))
    assert {draw.name.split(", ")[-1] for draw in draws} >= set(HABITS) - {""}
    for draw in draws:
        halved = np.where(draw.mask, (draw.noisy + draw.truth) / 2, np.nan)
        assert draw.score(halved) == pytest.approx(20 * np.log10(2))
        assert not np.array_equal(draw.noisy[draw.mask], draw.repeat[draw.mask])


def refuse(noisy, **hints):
    raise ValueError("no")


def spoil_with_a_warning(noisy, **hints):
    warnings.warn("doubtful", stacklevel=1)
    return noisy + 1000.0


def spoil_in_place(noisy, **hints):
    noisy += 1000
    return noisy


@pytest.mark.parametrize(
    ("restore", "harmed", "silently", "warned"),
    [
        (lambda noisy, **hints: noisy, 0, 0, 0),
        (refuse, 0, 0, 5),
        (spoil_with_a_warning, 5, 0, 5),
        (spoil_in_place, 5, 5, 0),
        (lambda noisy, **hints: noisy * np.nan, 5, 5, 0),
    ],
)
def test_harm_and_warnings_are_counted(content, restore, harmed, silently, warned):
    summary = sweep.summarise(sweep.sweep("images", 0, 5, restore, content))
    assert summary["harmed"] == harmed
    assert summary["harmed silently"] == silently
    assert summary["warned"] == warned


def test_the_command_prints_each_case_and_a_summary(content, monkeypatch, capsys):
    monkeypatch.setattr(sweep, "load_content", lambda: content)
    sweep.main(["images", "-v", "0", "1"])
    case, summary = capsys.readouterr().out.splitlines()
    assert " of " in case
    assert summary.startswith(f"1 cases: mean gain {float(case.split()[1])}")


def test_without_data_the_command_says_how_to_get_them(tmp_path, monkeypatch):
    monkeypatch.setenv("MAOL_DATA", str(tmp_path))
    with pytest.raises(SystemExit, match=r"python -m benchmarks\.data photographs"):
        sweep.main(["series"])
