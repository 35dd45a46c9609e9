import logging

import pytest

from maol.io import read_image, write_image


@pytest.fixture
def rewrite(tmp_path, monkeypatch, caplog):
    """In an empty folder, copy one file to another as the command would; return what was said."""
    monkeypatch.chdir(tmp_path)

    def rewrite(source, target, dtype=None):
        caplog.clear()
        with caplog.at_level(logging.INFO, "maol"):
            image = read_image(source)
            write_image(target, image.data, image, dtype)
        return caplog.text

    return rewrite
