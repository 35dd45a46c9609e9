"""Running a command on one input or on many, and copying the BIDS side files of each."""

import filecmp
import os
import re
import shutil
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from maol.cli.files import check_destination, files_of, option_files
from maol.cli.terminal import cause_of, logger, say
from maol.io.formats import FORMATS, is_store, split_name
from maol.io.reading import locate

_SIDE_FILES = (".json", ".bval", ".bvec")


def for_each_input(options: Namespace, work: Callable[[Namespace], None]) -> None:
    """Call `work` with options whose `input` and `output` name one file each.

    With an output folder, a failure does not stop the others, and all are listed at the end.
    """
    others = list(option_files(options).values())

    def run(source: str, target: str) -> None:
        check_destination(target, [source, *others])
        work(Namespace(**vars(options) | {"input": source, "output": target}))
        _copy_side_files(locate(source)[0], Path(target))

    if not _names_a_folder(options):
        run(options.inputs[0], options.output)
        return
    targets = _targets(options.inputs, Path(options.output))
    failures = {}
    for number, (source, target) in enumerate(targets.items(), 1):
        logger.info("%s (%d of %d)", source, number, len(targets))
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            run(source, str(target))
        except Exception as error:  # whatever one file sets off, the others deserve their turn
            if os.environ.get("MAOL_TRACEBACK"):
                raise
            failures[source] = cause_of(error)
            logger.info("%s failed", source)
    for source, cause in failures.items():
        say(f"failed: {source}: {cause}")
    if failures:
        raise ValueError(f"{len(failures)} of {len(targets)} inputs failed")


def _names_a_folder(options: Namespace) -> bool:
    output = Path(options.output)
    extension = split_name(output)[1]
    is_folder = output.is_dir() or options.output.endswith(("/", os.sep))
    if is_folder and extension != ".zarr" and not is_store(output):
        return True
    if len(options.inputs) > 1 and (extension in FORMATS or output.exists()):
        raise ValueError(f"-o {output} takes one image; for several inputs, name a folder")
    return len(options.inputs) > 1


def _targets(inputs: list[str], folder: Path) -> dict[str, Path]:
    """The result of each input. Inputs of the same name keep the folders that tell them apart."""
    files: dict[str, Path] = {}
    seen: set[tuple[Path, str | None]] = set()
    for source in inputs:
        file, name = locate(source)
        file = Path(os.path.abspath(file))
        if (file, name) not in seen:  # a pattern such as * names both halves of a pair
            files[source] = file
            seen.update((half, name) for half in (file, *files_of(file)))
    stems = {_stem(file) for file in files.values() if file.suffix not in _SIDE_FILES}
    files = {s: f for s, f in files.items() if f.suffix not in _SIDE_FILES or _stem(f) not in stems}
    targets = {source: folder / _result_name(source) for source in files}
    if len(set(targets.values())) < len(targets):
        common = os.path.commonpath([file.parent for file in files.values()])
        for source, file in files.items():
            targets[source] = folder / file.parent.relative_to(common) / targets[source].name
    taken = {file.resolve(): f"the input {file}" for file, _ in seen if file.exists()}
    for source, target in targets.items():
        if (place := target.resolve()) in taken:
            raise ValueError(f"the result of {source} would overwrite {taken[place]}")
        taken[place] = f"that of {source}"
    return targets


def _result_name(source: str) -> str:
    """The input's own name, with the nearest format that can be written."""
    file, array = locate(source)
    file = Path(os.path.abspath(file))
    stem, extension, compression = split_name(file)
    ending, form = file.name[len(stem) :], FORMATS.get(extension)
    if is_store(file) and extension != ".zarr":
        stem, ending = file.name, ".zarr"
    elif form and (not form.dtypes or compression == ".zst"):
        ending = ".nii.gz" if form.module == "medical" else ".npy"
    if array:
        stem = re.sub(r"(\.ome)?$", "_" + re.sub(r"\W", "_", array) + r"\1", stem, count=1)
    return stem + ending


def _stem(image: Path) -> Path:
    """The path without .nii.gz, .ome.tif or the like."""
    return image.with_name(re.sub(r"(?i)(?<=.)\.ome$", "", split_name(image)[0]))


def _copy_side_files(source: Path, target: Path) -> None:
    """Copy the input's .json, .bval and .bvec beside the output, unless one is there already."""
    for ending in _SIDE_FILES:
        old, new = (Path(f"{_stem(Path(os.path.abspath(p)))}{ending}") for p in (source, target))
        if not old.is_file():
            continue
        try:
            with open(old, "rb") as original, open(new, "xb") as copy:
                shutil.copyfileobj(original, copy)
        except FileExistsError:
            if not (new.is_file() and filecmp.cmp(old, new, shallow=False)):
                logger.warning("warning: %s was kept, and differs from %s", new.name, old.name)
