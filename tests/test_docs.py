"""Every Python example of the README and the manual runs, and every link leads somewhere."""

import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
STANDALONE = {"extending": 4, "parts": 3}  # pages whose examples are each complete, and how many


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), {} if page.stem in STANDALONE else names)


@pytest.mark.parametrize("name", STANDALONE)
def test_the_ways_to_extend_are_short_and_use_public_names(name):
    found = examples(ROOT / "docs" / f"{name}.md")
    assert len(found) == STANDALONE[name]
    for example in found:
        assert len(example.splitlines()) < 30
        assert not re.search(r"(from|import) (maol|manifolds)\.|\._[a-z]", example)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_contents_list_every_page():
    listed = re.findall(r"^- .*?\((\S+\.md)\)", (ROOT / "docs/index.md").read_text("utf-8"), re.M)
    assert sorted([*listed, "index.md"]) == [page.name for page in PAGES[1:]]


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_the_gallery_is_short_and_uses_public_names(script):
    """Building the site runs these scripts."""
    text = script.read_text("utf-8")
    assert len(text.splitlines()) <= 70
    assert not re.search(r"from (maol|manifolds)\b|import (maol|manifolds)\.|\._[a-z]", text)
    used = re.findall(r"(?<![\w.])(maol\.io|maol\.atlas|maol|manifolds)\.(\w+)", text)
    assert used
    assert [name for module, name in used if name not in import_module(module).__all__] == []
