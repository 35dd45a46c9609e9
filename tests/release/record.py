"""Record a release: `python record.py FOLDER`, run once where that release is installed.

It writes the public names, the commands' flags, and files and pickles with what they computed.
test_release.py holds every later version to them.
"""

import argparse
import enum
import inspect
import json
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from pymanopt.manifolds import Sphere
from scipy.ndimage import gaussian_filter

import manifolds
import maol
from maol.cli.parser import build_parser


def parameters(thing):
    """Each parameter's name, kind and default; None for what is not called."""
    if not callable(thing) or isinstance(thing, enum.EnumType):
        return None
    found = []
    for each in inspect.signature(thing).parameters.values():
        default = None if each.default is each.empty else repr(each.default)
        found.append([each.name, each.kind.name, default])
    return found


def members(kind):
    """The public attributes that a class has from our own packages."""
    if isinstance(kind, enum.EnumType):
        return list(kind.__members__)
    ours = [base for base in kind.__mro__ if base.__module__.startswith(("maol", "manifolds"))]
    every = {name for base in ours for name in vars(base)}
    return sorted(name for name in every if name == "__call__" or not name.startswith("_"))


def names():
    found = {}
    for module in (maol, maol.io, maol.atlas, manifolds):
        for name in module.__all__:
            thing = getattr(module, name)
            found[f"{module.__name__}.{name}"] = parameters(thing)
            for member in members(thing) if isinstance(thing, type) else []:
                found[f"{module.__name__}.{name}.{member}"] = parameters(getattr(thing, member))
    return found


def flags():
    actions = build_parser()._actions
    commands = next(each for each in actions if isinstance(each, argparse._SubParsersAction))
    return {
        command: [
            [each.option_strings, each.nargs, each.required, list(each.choices or [])]
            for each in parser._actions
        ]
        for command, parser in commands.choices.items()
    }


def scene(side):
    x, y = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    return 60 + 120.0 * (x**2 + y**2 < 0.4) + 40 * (x > 0.7)


def sphere_problem():
    matrix = np.diag(np.arange(1.0, 7))
    return manifolds.FusedProblem(Sphere(6), lambda x: (x @ matrix @ x, 2 * matrix @ x))


def bounded_solver(**limits):
    return manifolds.AugmentedLagrangian(manifolds.Constraint(lower=0.1), seed=1, **limits)


def noise_models(rng):
    """One model of each kind that a user can get, all for the shape of `scene(96)`."""
    clean = scene(96)
    white = rng.standard_normal((4, *clean.shape))
    ramp = np.linspace(2, 10, 96) * np.ones(clean.shape)
    smeared = 25 * gaussian_filter(white, (0, 0.8, 0.8))
    magnitudes = np.hypot(clean + 8 * white[0], 8 * white[1])
    return {
        "white": maol.estimate_noise(clean + 5 * white[0]),
        "rician": maol.estimate_noise(magnitudes, noise="rician"),
        "uneven": maol.estimate_noise(clean + ramp * white[0], repeat=clean + ramp * white[1]),
        "correlated": maol.estimate_noise(clean + smeared[0], repeat=clean + smeared[1]),
        "photons": maol.estimate_noise(2.0 * rng.poisson(clean / 2), gain=2),
        "map": maol.denoise(magnitudes, ramp, noise="rician", full_output=True)[1].noise,
    }


def reports(rng):
    """The reports of each kind of run. The joint one has a volume with more noise."""
    series = scene(96)[..., None] * np.linspace(1, 0.5, 8)
    series = rng.normal(series, [5, 5, 5, 5, 5, 5, 5, 10])
    phi = maol.FourierSampling(maol.radial_mask((32, 32), 0.4), real=True)
    full = {"full_output": True}
    with warnings.catch_warnings(action="ignore"):
        doubtful = maol.denoise(series[..., 0], 100, **full)
    return {
        "blind": maol.denoise(series[..., 0], **full)[1],
        "doubtful": doubtful[1],
        "volumes": maol.denoise(series[..., 6:], axes=(0, 1), **full)[1],
        "joint": maol.denoise(series, axes=(0, 1), joint=True, **full)[1],
        "kspace": maol.reconstruct(phi.forward(scene(32)), phi, sigma=1, **full)[1],
    }


def tiff_image(data):
    with tempfile.TemporaryDirectory() as folder:
        like = maol.io.Image(data, 2, spacing=(0.5, 0.5), unit="um")
        maol.io.write_image(f"{folder}/image.tif", data, like)
        return maol.io.read_image(f"{folder}/image.tif")


def describe(model, probe):
    """What a model of one volume says and does, with `probe` sampled at every fourth voxel."""
    white = model.whiten(probe)
    arrays = [white, model.unwhiten(white, probe), model.levels(probe)]
    return np.array(arrays)[:, ::4, ::4].astype(np.float32)


def record(folder):
    rng = np.random.default_rng(0)
    noisy = rng.normal(scene(24) / 20, 1)
    learned = maol.learn(maol.sample_patches(scene(48), (3, 3), 300), (4, 4))
    prior = maol.tune(scene(48), prior=learned.operator, iterations=3)
    learned.operator.save(folder / "operator.npz")
    prior.save(folder / "prior.npz")
    values = {"noisy": noisy, "learned_cost": learned.cost}
    for kind, each in (("operator", learned.operator), ("prior", prior)):
        values[f"with_{kind}"] = maol.reconstruct(noisy, maol.Identity(noisy.shape), each, 1)

    objects = {"learned": learned, "prior": prior}
    for name in ("LBFGS", "NonmonotoneConjugateGradient"):
        objects[name] = getattr(manifolds, name)(max_iterations=3, seed=0).run(sphere_problem())
        values[name] = objects[name].point
    objects["LBFGS"].state.save(folder / "state.npz")
    constrained = bounded_solver(max_iterations=2).run(sphere_problem())
    constrained.state.save(folder / "constrained_state.npz")
    values["AugmentedLagrangian"] = constrained.point
    values["multipliers"] = constrained.multipliers[0]
    objects["AugmentedLagrangian"] = constrained
    objects["verdict"] = manifolds.check_gradient(sphere_problem())
    objects["comparison"] = manifolds.compare([manifolds.LBFGS()], [sphere_problem()])
    objects["image"] = tiff_image(noisy[:3, :3].astype(np.float32))
    objects["phi"] = maol.FourierSampling(maol.radial_mask(noisy.shape, 0.4))
    values["kspace"] = objects["phi"].forward(noisy)

    objects["noise"] = noise_models(rng)
    objects["reports"] = reports(rng)
    joint = objects["reports"]["joint"].noise
    models = objects["noise"] | {"joint first": joint[0], "joint last": joint[7]}
    for name, model in models.items():
        values[f"noise {name}"] = describe(model, scene(96))
    described = objects["noise"] | objects["reports"] | {"comparison": objects["comparison"]}
    texts = {name: str(each) for name, each in described.items()}

    for name, table in (("names", names()), ("flags", flags()), ("texts", texts)):
        rows = ",\n".join(f"{json.dumps(key)}: {json.dumps(row)}" for key, row in table.items())
        (folder / f"{name}.json").write_text("{\n" + rows + "\n}\n")
    (folder / "results.pickle").write_bytes(pickle.dumps(objects))
    np.savez_compressed(folder / "values.npz", **values)


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    record(target)
