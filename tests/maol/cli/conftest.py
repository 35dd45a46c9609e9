import numpy as np
import pytest

from maol.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder, expect success, and return what it said on stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main(words[0].split() + [str(word) for word in words[1:]])
        said = capsys.readouterr().err
        assert status == 0, said
        return said

    return run


@pytest.fixture
def refuse(tmp_path, monkeypatch, capsys):
    """Run a command that must fail in one line and change no file, and return that line."""
    monkeypatch.chdir(tmp_path)

    def files():
        return {file: file.is_file() and file.read_bytes() for file in tmp_path.rglob("*")}

    def refuse(*words):
        before = files()
        try:
            status = main(words[0].split() + [str(word) for word in words[1:]])
        except SystemExit as stop:
            status = stop.code
        printed = capsys.readouterr()
        assert status != 0
        assert (printed.out, printed.err.count("\n")) == ("", 1), printed.err
        assert printed.err.startswith("maol: error: ")
        assert files() == before
        return printed.err

    return refuse


@pytest.fixture
def clean():
    """Two nested ellipsoids on a dark ground."""
    x, y, z = np.ogrid[-1:1:24j, -1:1:22j, -1:1:12j]
    outer, inner = x**2 + y**2 + z**2 / 2 < 0.7, (x - 0.2) ** 2 + y**2 + z**2 < 0.15
    return (100 * outer + 80 * inner).astype(np.float32)


@pytest.fixture
def noisy(clean):
    return clean + 10 * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
