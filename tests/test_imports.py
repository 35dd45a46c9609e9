"""Imports run one way through the layers of docs/architecture.md, and make no circle."""

import ast
import graphlib
from pathlib import Path

import manifolds

ROOT = Path(__file__).parents[1]

# From the top down. The single modules beside these folders form the lowest layer.
LAYERS = [
    {"__main__", "cli"},
    {"tasks"},
    {"series", "tuning"},
    {"restoration", "mri"},
    {"learning", "prior", "noise", "measurements"},
    {"io", "kernels"},
]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("maol", "manifolds")
    for path in (ROOT / package).rglob("*.py")
}


def imported_names(module):
    """The full name of all that a module imports, inside functions too."""
    package = FILES[module].relative_to(ROOT).parent.parts
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            source = ".".join([*base, *filter(None, [node.module])])
            yield from (f"{source}.{alias.name}" for alias in node.names)


def imported_modules(module):
    names = (name if name in FILES else name.rpartition(".")[0] for name in imported_names(module))
    return {name for name in names if name in FILES}


def folder_of(module):
    return module.split(".")[1]


def depth_of(folder):
    return next((depth for depth, layer in enumerate(LAYERS) if folder in layer), len(LAYERS))


def test_imports_follow_the_layers():
    graph = {module: imported_modules(module) for module in FILES}
    ours = [module for module in FILES if module.startswith("maol.")]
    folders = {folder_of(module): set() for module in ours}
    for module in ours:
        own = folder_of(module)
        if "maol" in graph[module]:  # whose public names come from every layer
            assert own in LAYERS[0], module
        for other in graph[module].intersection(ours):
            assert depth_of(folder_of(other)) >= depth_of(own), f"{module} imports {other}"
            folders[own] |= {folder_of(other)} - {own}
    assert {name for name in folders if (ROOT / "maol" / name).is_dir()} <= set().union(*LAYERS)
    graphlib.TopologicalSorter(folders).prepare()  # raises if there is a circle
    graphlib.TopologicalSorter({module: graph[module] for module in ours}).prepare()


def test_the_packages_meet_through_public_names_alone():
    public = {"manifolds", *(f"manifolds.{name}" for name in manifolds.__all__)}
    outside = {"benchmarks", "paper_repro", "scripts", "tests"}
    for module in FILES:
        for name in imported_names(module):
            package = name.split(".")[0]
            assert package not in outside, f"{module} imports {name}"
            if module.startswith("manifolds"):
                assert package != "maol", f"{module} imports {name}"
            elif package == "manifolds":
                assert name in public, f"{module} imports {name}"
