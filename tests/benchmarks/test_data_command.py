"""`python -m benchmarks.data`, on made-up sources and a server on this machine."""

import hashlib
import re
import sys
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest

from benchmarks.data import source as source_module
from benchmarks.data.__main__ import main
from benchmarks.data.folder import MissingData, data_file
from benchmarks.data.source import Source
from benchmarks.data.sources import SOURCES

COMMIT = "0123456789" * 4
FILES = {"first.bin": b"\x01\x02\x03", "a folder/second #2.bin": b"\x04\x05"}


def join(files):
    joined = b"".join(file.read_bytes() for file in files)
    return [{"values": np.frombuffer(joined, np.uint8)}, joined]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MAOL_DATA", str(tmp_path / "data"))
    return tmp_path / "data"


@pytest.fixture
def served(tmp_path):
    """The folder of the made-up repository's files."""
    served = tmp_path / "served" / "someone" / "scans" / COMMIT
    for name, content in FILES.items():
        (served / name).parent.mkdir(parents=True, exist_ok=True)
        (served / name).write_bytes(content)
    return served


@pytest.fixture
def source(tmp_path):
    lines = [f"{hashlib.sha256(content).hexdigest()}  {name}\n" for name, content in FILES.items()]
    (tmp_path / "made_up.sha256").write_text("".join(lines))
    outputs = ("sub/joined.npz", "joined.bin")
    return Source("made_up", "someone/scans", COMMIT, "A. Author", "Keep", join, outputs, tmp_path)


@pytest.fixture
def server(tmp_path, served, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(SimpleHTTPRequestHandler):
        def send_head(self):
            self.server.requests.append(self.path)
            return super().send_head()

        def copyfile(self, file, connection):
            connection.write(file.read(self.server.cut_off_after))

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "served")) as server:
        server.requests = []
        server.cut_off_after = None
        server.url = f"http://127.0.0.1:{server.server_port}/"
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


@pytest.fixture
def run(source, server, folder):
    def run(*arguments, sources=(source,)):
        return main(["--mirror", server.url, *arguments], sources)

    return run


def files_in(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file())


def test_it_downloads_and_builds(run, folder):
    assert run() == 0
    with np.load(data_file("sub/joined.npz")) as built:
        assert built["values"].tolist() == [1, 2, 3, 4, 5]
    assert files_in(folder) == ["first.bin", "joined.bin", "joined.npz", "second #2.bin"]


def test_a_second_run_fetches_nothing_even_to_build_again(run, server, folder, capsys):
    run()
    assert run() == 0
    assert "already built" in capsys.readouterr().out
    (folder / "joined.bin").unlink()
    assert run() == 0
    assert (folder / "joined.bin").read_bytes() == bytes([1, 2, 3, 4, 5])
    assert len(server.requests) == len(FILES)


def test_the_terms_are_shown_before_anything_is_fetched(run, server, capsys):
    shown = []
    server.verify_request = lambda *_: shown.append(capsys.readouterr().out) is None
    run()
    assert "A. Author" in shown[0]
    assert "terms: Keep" in shown[0]


def test_listing_fetches_and_writes_nothing(run, server, folder, capsys):
    assert run("--list") == 0
    assert f"someone/scans/tree/{COMMIT}" in capsys.readouterr().out
    assert server.requests == []
    assert not folder.exists()


def test_a_file_with_the_wrong_checksum_is_not_kept(run, served, folder, capsys):
    (served / "first.bin").write_bytes(b"\x01\x02\x04")
    assert run() == 1
    assert "first.bin is not the pinned file" in capsys.readouterr().err
    assert files_in(folder) == []


def test_a_file_that_the_server_lacks_is_named(run, served, folder, capsys):
    (served / "first.bin").unlink()
    assert run() == 1
    assert re.search(r"could not download \S+first.bin: 404", capsys.readouterr().err)
    assert files_in(folder) == []


def test_a_download_that_is_cut_off_is_taken_up_again(run, server, folder):
    server.cut_off_after = 1
    assert run() == 1
    assert files_in(folder) == []
    server.cut_off_after = None
    assert run() == 0


def test_a_damaged_download_is_fetched_again(run, server, folder):
    run()
    (folder / "joined.bin").unlink()
    next(folder.rglob("first.bin")).write_bytes(b"damaged")
    assert run() == 0
    assert (folder / "joined.bin").read_bytes() == bytes([1, 2, 3, 4, 5])
    assert len(server.requests) == len(FILES) + 1


def test_an_interrupted_build_leaves_nothing_that_passes_for_finished(run, source, folder):
    def write_half(path, content):
        path.write_bytes(b"half")
        assert not any((folder / name).exists() for name in source.outputs)  # were it killed now
        if isinstance(content, bytes):
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(source_module, "write_output", write_half)
        run()
    assert files_in(folder) == ["first.bin", "second #2.bin"]
    assert run() == 0
    assert source.is_built(folder)


def test_one_failure_does_not_stop_the_other_sources(run, source, folder, capsys):
    gone = replace(source, commit="f" * 40, outputs=("gone.npz", "gone.bin"))
    assert run(sources=[gone, source]) == 1
    assert source.is_built(folder)
    assert not gone.is_built(folder)


def test_only_the_named_sources_are_built(run, source, folder):
    other = replace(source, name="other", outputs=("other.npz", "other.bin"))
    assert run("made_up", sources=[other, source]) == 0
    assert not other.is_built(folder)


def test_a_missing_library_names_the_extra(run, source, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rdata", None)
    assert run(sources=[replace(source, recipe=SOURCES[0].recipe)]) == 1
    assert ".[benchmarks]" in capsys.readouterr().err


def test_a_local_folder_is_checked_and_only_read(source, served, folder, tmp_path, capsys):
    def build_into(name):
        arguments = ["--sources", str(tmp_path / "served"), "--data", str(tmp_path / name)]
        return main(arguments, [source])

    assert build_into("good") == 0
    assert files_in(tmp_path / "good") == ["joined.bin", "joined.npz"]
    (served / "first.bin").write_bytes(b"other")
    assert build_into("bad") == 1
    assert "is not the pinned file" in capsys.readouterr().err
    assert (served / "first.bin").read_bytes() == b"other"
    (served / "first.bin").unlink()
    assert build_into("bad") == 1
    assert f"there is no {served / 'first.bin'}" in capsys.readouterr().err
    assert not (tmp_path / "bad").exists()


@pytest.mark.parametrize(
    ("arguments", "message"), [(["typo"], "unknown sources"), (["--mirror", "here"], "--sources")]
)
def test_bad_arguments_are_refused(run, arguments, message, capsys):
    with pytest.raises(SystemExit):
        run(*arguments)
    assert message in capsys.readouterr().err


def test_a_missing_file_names_the_command_that_builds_it(folder):
    with pytest.raises(MissingData, match=r"`python -m benchmarks\.data perfusion`"):
        data_file("repeats/epi.nii.gz")


def test_every_real_source_is_pinned_and_has_its_own_outputs():
    for source in SOURCES:
        assert re.fullmatch("[0-9a-f]{40}", source.commit)
        assert source.files()
        assert all(re.fullmatch("[0-9a-f]{64}", value) for value in source.files().values())
    outputs = [name for source in SOURCES for name in source.outputs]
    assert len(set(outputs)) == len(outputs)
    listed = {file.stem for file in SOURCES[0].checksums.iterdir()}
    assert listed == {source.name for source in SOURCES}
