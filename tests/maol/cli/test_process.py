"""What only shows in a process of its own, or on a terminal."""

import io
import logging
import subprocess
import sys

import numpy as np
import pytest

import maol
from maol.cli import main
from maol.kernels import get_num_threads


def imports_of(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "maol", *map(str, arguments)]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.split("|")[-1].strip() for line in log.splitlines()}


def test_help_imports_nothing_heavy():
    imported = imports_of("--help")
    assert "argparse" in imported
    assert not imported & {"numpy", "tqdm"}


def test_denoise_imports_only_what_its_format_needs(tmp_path, noisy):
    np.save(tmp_path / "in.npy", noisy)
    imported = imports_of("denoise", tmp_path / "in.npy", "-o", tmp_path / "out.npy")
    assert "numpy" in imported
    assert not imported & {"nibabel", "tifffile", "imagecodecs", "matplotlib", "tqdm", "scipy.io"}


def test_a_bar_is_drawn_only_on_a_terminal(run, monkeypatch, noisy):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    np.save("in.npy", noisy)
    assert "denoising" not in run("denoise in.npy -o out.npy")
    monkeypatch.setattr(sys, "stderr", Terminal())
    run("denoise in.npy -o out.npy --quiet")
    assert sys.stderr.getvalue() == ""
    run("denoise in.npy -o out.npy")
    assert "denoising:   0%" in sys.stderr.getvalue()


def test_the_library_log_is_shown_and_ctrl_c_leaves_nothing(tmp_path, monkeypatch, capsys, noisy):
    def interrupted(*_, **__):
        logging.getLogger("maol").info("compiling a kernel")
        raise KeyboardInterrupt

    monkeypatch.setattr(maol, "denoise", interrupted)
    np.save(tmp_path / "in.npy", noisy)
    assert main(["denoise", str(tmp_path / "in.npy"), "-o", str(tmp_path / "out.npy")]) == 130
    assert capsys.readouterr().err == "maol: compiling a kernel\nmaol: interrupted\n"
    assert [file.name for file in tmp_path.iterdir()] == ["in.npy"]


@pytest.mark.parametrize("count", [1, 2])
def test_threads_are_set(run, noisy, count):
    np.save("in.npy", noisy)
    try:
        run(f"denoise in.npy -o out.npy --threads {count}")
        assert get_num_threads() == count
    finally:
        maol.set_num_threads(None)
