"""One source of data: its pinned files, its notice, and the building of its outputs."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .recipes.formats import Output, write_output


@dataclass(frozen=True)
class Source:
    """Files of one repository on GitHub, and what is built from them.

    Attributes:
        name: What the command calls it.
        repository: OWNER/REPOSITORY.
        commit: The commit whose files are taken.
        credit: What the data are, and who made them.
        terms: Their licence.
        recipe: Maps the paths of the files to the content of each output.
        outputs: The built files, relative to the data folder.
        checksums: The folder of NAME.sha256, which lists the files as `sha256sum` does.
    """

    name: str
    repository: str
    commit: str
    credit: str
    terms: str
    recipe: Callable[[list[Path]], list[Output]]
    outputs: tuple[str, ...]
    checksums: Path = Path(__file__).parent / "checksums"

    def files(self) -> dict[str, str]:
        """Return the SHA-256 of each file, by its name OWNER/REPOSITORY/COMMIT/PATH."""
        listing = (self.checksums / f"{self.name}.sha256").read_text(encoding="utf-8")
        files = {}
        for line in listing.splitlines():
            checksum, path = line.split(maxsplit=1)
            files[f"{self.repository}/{self.commit}/{path}"] = checksum
        return files

    def notice(self) -> str:
        """Return the credit, the origin and the terms, for a user to read."""
        return (
            f"{self.name}: {self.credit}\n"
            f"    from https://github.com/{self.repository}/tree/{self.commit}\n"
            f"    terms: {self.terms}"
        )

    def is_built(self, folder: Path) -> bool:
        """Say whether the folder holds all outputs."""
        return all((folder / name).is_file() for name in self.outputs)

    def build(self, files: list[Path], folder: Path) -> None:
        """Run the recipe, and put its outputs into the folder.

        They are written aside and then renamed, so a file that has its name is whole.
        """
        contents = self.recipe(files)
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=folder) as scratch:
            for name, content in zip(self.outputs, contents, strict=True):
                aside = Path(scratch, name)
                aside.parent.mkdir(parents=True, exist_ok=True)
                write_output(aside, content)
            for name in self.outputs:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                Path(scratch, name).replace(folder / name)
