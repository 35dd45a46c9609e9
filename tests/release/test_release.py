"""What a release offered keeps working. Each folder beside this file was recorded from one commit.

`names.json` lists every public name with its parameters, `flags.json` every command's flags, and
the other files are what that commit saved, pickled and computed. record.py makes such a folder,
once: the records are never regenerated.
"""

import argparse
import inspect
import json
import pickle
import subprocess
import sys
from functools import cache, reduce
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.manifolds import Sphere

import manifolds
import maol
from maol.cli.parser import build_parser

HERE = Path(__file__).parent
RELEASES = ("5df89d8", "694c32e")


def table(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text())


def rows(name):
    """The entries of that table in every release, as the arguments of a test."""
    return [
        pytest.param(key, entry, id=f"{release}-{key}")
        for release in RELEASES
        for key, entry in table(release, name).items()
    ]


@cache
def opened(release):
    folder = HERE / release
    with np.load(folder / "values.npz") as archive:
        values = dict(archive)
    pickled = pickle.loads((folder / "results.pickle").read_bytes())
    return SimpleNamespace(folder=folder, values=values, pickled=pickled)


@pytest.fixture(params=RELEASES)
def release(request):
    return opened(request.param)


@pytest.fixture
def second():
    """The first release that had noise models, reports and constraints."""
    return opened("694c32e")


def sphere_problem():
    matrix = np.diag(np.arange(1.0, 7))
    return manifolds.FusedProblem(Sphere(6), lambda x: (x @ matrix @ x, 2 * matrix @ x))


def scene(side):
    x, y = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    return 60 + 120.0 * (x**2 + y**2 < 0.4) + 40 * (x > 0.7)


def test_every_record_is_checked():
    assert sorted(path.parent.name for path in HERE.glob("*/names.json")) == sorted(RELEASES)


@pytest.mark.parametrize(("name", "parameters"), rows("names"))
def test_a_name_keeps_its_parameters_and_their_order(name, parameters):
    package, *path = name.split(".")
    found = reduce(getattr, path, sys.modules[package])
    if parameters is None:
        return
    now = inspect.signature(found).parameters
    for position, (old, kind, default) in enumerate(parameters):
        if kind.startswith("VAR_"):
            assert kind in [parameter.kind.name for parameter in now.values()]
            continue
        if kind == "KEYWORD_ONLY":
            assert now[old].kind.name in ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD")
        else:
            assert (list(now)[position], now[old].kind.name) == (old, kind)
        assert default is None or now[old].default is not inspect.Parameter.empty
    for new in now.keys() - {old for old, _, _ in parameters}:
        optional = now[new].default is not inspect.Parameter.empty
        assert optional or now[new].kind.name.startswith("VAR_")


@pytest.mark.parametrize(("command", "recorded"), rows("flags"))
def test_a_command_keeps_its_flags(command, recorded):
    commands = next(a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    actions = commands.choices[command]._actions
    now = {flag: action for action in actions for flag in action.option_strings or ["positional"]}
    required = set()
    for flags, count, needed, choices in recorded:
        for flag in flags or ["positional"]:
            assert now[flag].nargs == count or (count, now[flag].nargs) == (None, "+")
            assert now[flag].choices is None or set(choices) <= set(now[flag].choices)
            required |= {flag} if needed else set()
    assert {flag for flag, action in now.items() if action.required} <= required


@pytest.mark.parametrize("first", ["denoise", "reconstruct", "estimate_sigma", "Identity", "tune"])
def test_any_name_may_be_the_first_to_load(first):
    subprocess.run([sys.executable, "-c", f"import maol; maol.{first}"], check=True)


def test_submodules_and_the_version_need_no_import_of_their_own():
    source = "import maol; maol.io.read_image, maol.atlas.HELD_OUT; print(maol.__version__)"
    printed = subprocess.check_output([sys.executable, "-c", source], text=True)
    assert printed[0].isdigit()


@pytest.mark.parametrize("kind", ["operator", "prior"])
def test_saved_and_pickled_priors_denoise_as_they_did(kind, release):
    pickled = release.pickled
    saved = maol.load(release.folder / f"{kind}.npz")
    unpickled = pickled["prior"] if kind == "prior" else pickled["learned"].operator
    assert saved.settings == unpickled.settings != {}
    for prior in (saved, unpickled):  # at one scale, as that release denoised
        found = maol.reconstruct(release.values["noisy"], maol.Identity((24, 24)), prior, 1)
        assert_allclose(found, release.values[f"with_{kind}"], atol=0.02)


def test_pickled_results_open_whole(release):
    pickled = release.pickled
    learned = pickled["learned"]
    assert learned.cost == release.values["learned_cost"] == learned.runs[0].best_cost
    for name in ("LBFGS", "NonmonotoneConjugateGradient"):
        result = pickled[name]
        assert_array_equal(result.point, release.values[name])
        assert result.status is manifolds.Status.MAX_ITERATIONS
        assert len(result.history["cost"]) == result.iterations + 1 == 4
    assert pickled["verdict"].passed
    voxels = pickled["image"].data
    assert_array_equal(voxels, release.values["noisy"][:3, :3].astype(voxels.dtype))
    assert all(map(repr, pickled.values()))


def test_a_saved_state_runs_on_to_the_minimum(release):
    optimizer = manifolds.LBFGS()
    state = optimizer.load(release.folder / "state.npz", sphere_problem())
    assert_array_equal(state.point, release.values["LBFGS"])
    assert optimizer.resume(state).cost == pytest.approx(1)


def test_a_saved_constrained_state_runs_on_to_the_minimum(second):
    optimizer = manifolds.AugmentedLagrangian(manifolds.Constraint(lower=0.1))
    state = optimizer.load(second.folder / "constrained_state.npz", sphere_problem())
    assert_array_equal(state.point, second.values["AugmentedLagrangian"])
    result = optimizer.resume(state)
    assert result.status is manifolds.Status.CONVERGED
    assert_allclose(result.point, [np.sqrt(0.95), *[0.1] * 5], atol=1e-5)


def test_a_pickled_constrained_result_opens_whole(second):
    result = second.pickled["AugmentedLagrangian"]
    assert_array_equal(result.point, second.values["AugmentedLagrangian"])
    assert_array_equal(result.multipliers[0], second.values["multipliers"])
    assert result.kkt_residual == max(result.feasibility, result.gradient_norm)


def test_pickled_models_reports_and_comparisons_print_as_they_did(second):
    pickled = second.pickled
    described = pickled["noise"] | pickled["reports"] | {"comparison": pickled["comparison"]}
    assert {name: str(each) for name, each in described.items()} == table("694c32e", "texts")


def test_pickled_noise_models_transform_as_they_did(second):
    joint = second.pickled["reports"]["joint"].noise
    models = second.pickled["noise"] | {"joint first": joint[0], "joint last": joint[7]}
    probe = scene(96)
    for name, model in models.items():
        white = model.whiten(probe)
        found = np.array([white, model.unwhiten(white, probe), model.levels(probe)])
        assert_allclose(found[:, ::4, ::4], second.values[f"noise {name}"], 1e-4, 1e-4)


def test_the_noise_of_a_pickled_joint_run_denoises_a_new_series(second):
    clean = scene(96)[..., None] * np.linspace(1, 0.5, 8)
    noisy = np.random.default_rng(1).normal(clean, [5] * 7 + [10])
    noise = second.pickled["reports"]["joint"].noise
    result = maol.denoise(noisy, axes=(0, 1), joint=True, noise=noise)
    assert np.std(result - clean) < 0.2 * np.std(noisy - clean)


def test_a_pickled_measurement_measures_as_it_did(second):
    found = second.pickled["phi"].forward(second.values["noisy"])
    assert_allclose(found, second.values["kspace"], atol=1e-10)


def test_a_pickled_image_is_written_with_its_header(second, tmp_path):
    image = second.pickled["image"]
    maol.io.write_image(tmp_path / "again.tif", image.data, image)
    assert maol.io.read_image(tmp_path / "again.tif").spacing == (0.5, 0.5)


@pytest.mark.parametrize("name", RELEASES)
def test_pickles_open_before_anything_is_imported(name):
    source = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    subprocess.run([sys.executable, "-c", source, HERE / name / "results.pickle"], check=True)
