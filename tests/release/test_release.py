"""What a release offered keeps working. Each folder beside this file was recorded from one commit.

`names.json` lists every public name with its parameters, `flags.json` every command's flags, and
the other files are what that commit saved, pickled and computed. They are never regenerated.
"""

import argparse
import inspect
import json
import pickle
import subprocess
import sys
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.manifolds import Sphere

import manifolds
import maol
from maol.cli.parser import build_parser

RECORD = Path(__file__).parent / "5df89d8"
NAMES = json.loads((RECORD / "names.json").read_text())
FLAGS = json.loads((RECORD / "flags.json").read_text())
with np.load(RECORD / "values.npz") as archive:
    VALUES = dict(archive)


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads((RECORD / "results.pickle").read_bytes())


@pytest.mark.parametrize("name", NAMES)
def test_a_name_keeps_its_parameters_and_their_order(name):
    package, *path = name.split(".")
    found = reduce(getattr, path, sys.modules[package])
    if NAMES[name] is None:
        return
    now = inspect.signature(found).parameters
    for position, (old, kind, default) in enumerate(NAMES[name]):
        if kind.startswith("VAR_"):
            assert kind in [parameter.kind.name for parameter in now.values()]
            continue
        if kind == "KEYWORD_ONLY":
            assert now[old].kind.name in ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD")
        else:
            assert (list(now)[position], now[old].kind.name) == (old, kind)
        assert default is None or now[old].default is not inspect.Parameter.empty
    for new in now.keys() - {old for old, _, _ in NAMES[name]}:
        optional = now[new].default is not inspect.Parameter.empty
        assert optional or now[new].kind.name.startswith("VAR_")


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(command):
    commands = next(a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    actions = commands.choices[command]._actions
    now = {flag: action for action in actions for flag in action.option_strings or ["positional"]}
    required = set()
    for flags, count, needed, choices in FLAGS[command]:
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
def test_saved_and_pickled_priors_denoise_as_they_did(kind, pickled):
    saved = maol.load(RECORD / f"{kind}.npz")
    unpickled = pickled["prior"] if kind == "prior" else pickled["learned"].operator
    assert saved.settings == unpickled.settings != {}
    for prior in (saved, unpickled):  # at one scale, as that release denoised
        found = maol.reconstruct(VALUES["noisy"], maol.Identity((24, 24)), prior, 1)
        assert_allclose(found, VALUES[f"with_{kind}"], atol=0.02)


def test_pickled_results_open_whole(pickled):
    learned = pickled["learned"]
    assert learned.cost == VALUES["learned_cost"] == learned.runs[0].best_cost
    for name in ("LBFGS", "NonmonotoneConjugateGradient"):
        result = pickled[name]
        assert_array_equal(result.point, VALUES[name])
        assert result.status is manifolds.Status.MAX_ITERATIONS
        assert len(result.history["cost"]) == result.iterations + 1 == 4
    assert pickled["verdict"].passed
    assert_array_equal(pickled["image"].data, VALUES["noisy"][:3, :3])
    assert all(map(repr, pickled.values()))


def test_a_saved_state_runs_on_to_the_minimum():
    matrix = np.diag(np.arange(1.0, 7))
    problem = manifolds.FusedProblem(Sphere(6), lambda x: (x @ matrix @ x, 2 * matrix @ x))
    optimizer = manifolds.LBFGS()
    state = optimizer.load(RECORD / "state.npz", problem)
    assert_array_equal(state.point, VALUES["LBFGS"])
    assert optimizer.resume(state).cost == pytest.approx(1)
