"""Get the files of a source, from a server or a local folder, and check each one's SHA-256.

Servers and folders have one layout, OWNER/REPOSITORY/COMMIT/PATH, so a folder of downloads can
serve as either.
"""

from pathlib import Path
from urllib.parse import quote

import pooch
from tqdm import tqdm

from .source import Source

GITHUB = "https://raw.githubusercontent.com"
TIMEOUT_SECONDS = 60  # a budget for a server that has gone silent


class SourceError(Exception):
    """A file of a source cannot be had, or is not the one that was pinned."""


def download(source: Source, folder: Path, server: str = GITHUB) -> list[Path]:
    """Download the files that `folder` does not yet hold intact; return the paths of all.

    Pooch gives a file its name only once its checksum is right, so a run that was cut off can be
    taken up again.
    """
    downloader = pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS)
    paths = []
    # With `disable=None`, the bar shows only on a terminal.
    for name, checksum in tqdm(source.files().items(), source.name, leave=False, disable=None):
        url = f"{server.rstrip('/')}/{quote(name)}"
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            pooch.retrieve(url, f"sha256:{checksum}", path.name, path.parent, downloader=downloader)
        except OSError as error:  # the errors of requests are among these
            raise SourceError(f"could not download {url}: {error}") from error
        except ValueError as error:
            raise SourceError(f"{url} is not the pinned file: {error}") from error
        paths.append(path)
    return paths


def find_locally(source: Source, folder: Path) -> list[Path]:
    """Check the files of a source in a folder, which is only read; return their paths."""
    paths = []
    for name, checksum in source.files().items():
        path = folder / name
        if not path.is_file():
            raise SourceError(f"there is no {path}; without --sources, it is downloaded")
        found = pooch.file_hash(str(path), "sha256")
        if found != checksum:
            raise SourceError(f"{path} is not the pinned file: SHA256 {found}, not {checksum}")
        paths.append(path)
    return paths
