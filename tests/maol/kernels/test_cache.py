import os
import platform
import shutil
import subprocess
import sys

import numpy as np
import pytest

from maol.kernels import cache

COMPILED = cache.Compiled({"count": "int", "values": "float32"}, bytes(range(256)))
# Runs as many different kernels as its argument says, and checks what they compute.
SCRIPT = """
import logging, sys, numpy as np, maol.kernels
logging.basicConfig(level="INFO")
for rows in range(1, int(sys.argv[1]) + 1):
    cost, _ = maol.kernels.PatchKernel(np.ones((1, 1)), [rows])([np.ones((rows, 1))], 1)
    assert abs(cost - (rows * np.log(2)) ** 2) < 1e-9
"""


def flip(content, place):
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[:-1],
    "zeroed": lambda content: bytes(len(content)),
    "garbage": lambda content: np.random.default_rng(0).bytes(len(content)),
    "flipped": lambda content: flip(content, len(content) // 8),
    "extended": lambda content: content + b" ",
}


def start(folder, kernels=1, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)} | variables
    command = [sys.executable, "-c", SCRIPT, str(kernels)]
    return subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)


def compiles(process):
    messages = process.communicate()[1]
    assert process.returncode == 0, messages
    return "compiling" in messages


@pytest.fixture
def folders(tmp_path, monkeypatch):
    paths = [tmp_path / "first", tmp_path / "second"]
    monkeypatch.setattr(cache, "_folders", lambda: paths)
    return paths


def make_read_only(monkeypatch, *folders):
    """File modes would not hold back root, so the refusal is simulated."""
    temporary_file = cache.tempfile.TemporaryFile

    def refusing(dir):
        if dir in folders:
            raise PermissionError(dir)
        return temporary_file(dir=dir)

    monkeypatch.setattr(cache.tempfile, "TemporaryFile", refusing)


def test_damaged_files_of_every_kind_are_rebuilt(tmp_path):
    cases = [(suffix, damage) for suffix in (".nbi", ".nbc") for damage in DAMAGE.values()]
    assert compiles(start(tmp_path, len(cases)))
    for path, (suffix, damage) in zip(sorted(tmp_path.rglob("*.nbi")), cases, strict=True):
        file = path.with_suffix(suffix)
        file.write_bytes(damage(file.read_bytes()))
    assert compiles(start(tmp_path, len(cases)))
    assert not compiles(start(tmp_path, len(cases)))


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_no_damage_goes_unnoticed(folders, suffix):
    cache.save("kernel", COMPILED)
    file = folders[0] / f"kernel.{suffix}"
    content = file.read_bytes()
    flipped = [flip(content, place) for place in range(len(content))]
    for damaged in [*flipped, *(damage(content) for damage in DAMAGE.values())]:
        file.write_bytes(damaged)
        assert cache.load("kernel") is None
    file.unlink()
    assert cache.load("kernel") is None
    cache.save("kernel", COMPILED)
    assert cache.load("kernel") == COMPILED


def test_the_intact_files_of_another_kernel_are_not_taken(folders):
    cache.save("other", COMPILED)
    for suffix in "nbi", "nbc":
        shutil.copy(folders[0] / f"other.{suffix}", folders[0] / f"kernel.{suffix}")
    assert cache.load("kernel") is None


def test_a_file_that_cannot_be_replaced_stops_nothing_and_leaves_no_draft(folders):
    (folders[0] / "kernel.nbc").mkdir(parents=True)
    cache.save("kernel", COMPILED)
    assert cache.load("kernel") is None
    assert [path.name for path in folders[0].iterdir()] == ["kernel.nbc"]


def test_a_read_only_folder_is_read_and_the_next_takes_what_it_lacks(folders, monkeypatch):
    cache.save("warm", COMPILED)
    cache.save("damaged", COMPILED)
    (folders[0] / "damaged.nbc").write_bytes(b"")
    make_read_only(monkeypatch, folders[0])
    for name in "new", "damaged":
        cache.save(name, COMPILED)
    assert {path.stem for path in folders[1].iterdir()} == {"new", "damaged"}
    assert [cache.load(name) for name in ("warm", "new", "damaged")] == [COMPILED] * 3


def test_no_writable_folder_is_no_error(folders, monkeypatch):
    make_read_only(monkeypatch, *folders)
    cache.save("kernel", COMPILED)
    assert cache.load("kernel") is None


def test_processes_that_start_together_leave_a_good_cache(tmp_path):
    processes = [start(tmp_path, 3) for _ in range(3)]
    assert sum(map(compiles, processes)) >= 1
    assert not compiles(start(tmp_path, 3))
    assert sorted(path.suffix for path in tmp_path.rglob("*.*")) == [".nbc"] * 3 + [".nbi"] * 3


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names an x86 processor")
def test_processors_share_a_folder_without_taking_each_others_code(tmp_path):
    plain = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
    processors = [{}, plain, plain | {"NUMBA_CPU_FEATURES": "+sse3"}]
    assert [compiles(start(tmp_path, **processor)) for processor in processors] == [True] * 3
    assert [compiles(start(tmp_path, **processor)) for processor in processors] == [False] * 3
