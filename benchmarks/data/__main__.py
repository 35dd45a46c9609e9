"""Download the benchmarks' data from their public sources, and build the files that cases read.

The credit and terms of each source are shown first. Some have no licence, and must not be
redistributed. A source whose files are already built is left alone.
"""

import argparse
import logging
import sys
from collections.abc import Sequence
from pathlib import Path

from .folder import COMMAND, add_data_flag, data_folder
from .source import Source
from .sources import SOURCES

INSTALL_ADVICE = 'install what the benchmarks need with `pip install -e ".[benchmarks]"`'

try:
    import pooch

    from .download import GITHUB, SourceError, download, find_locally
except ModuleNotFoundError as error:
    raise SystemExit(f"{error}; {INSTALL_ADVICE}") from None


def parse(arguments: Sequence[str] | None, names: list[str]) -> argparse.Namespace:
    """Read and check the command line."""
    parser = argparse.ArgumentParser(prog=COMMAND, description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(names)}; by default all")
    parser.add_argument("--list", action="store_true", help="only show the credit and terms")
    add_data_flag(parser)
    origin = parser.add_mutually_exclusive_group()
    origin.add_argument(
        "--mirror",
        default=GITHUB,
        metavar="URL",
        help="download from URL/OWNER/REPOSITORY/COMMIT/PATH; by default from GitHub",
    )
    origin.add_argument(
        "--sources",
        type=Path,
        metavar="DIR",
        help="download nothing, and read DIR/OWNER/REPOSITORY/COMMIT/PATH",
    )
    options = parser.parse_intermixed_args(arguments)
    unknown = sorted(set(options.names) - set(names))
    if unknown:
        parser.error(f"unknown sources {unknown}; choose from {', '.join(names)}")
    if not options.mirror.startswith(("http://", "https://")):
        parser.error("--mirror takes an http:// or https:// address; for a folder, use --sources")
    return options


def provide(source: Source, folder: Path, options: argparse.Namespace) -> str:
    """Get and build one source, unless it is built; return which of the two it was."""
    if source.is_built(folder):
        return "already built"
    if options.sources is None:
        files = download(source, folder / "sources", options.mirror)
    else:
        files = find_locally(source, options.sources)
    source.build(files, folder)
    return "built"


def main(arguments: Sequence[str] | None = None, sources: Sequence[Source] = SOURCES) -> int:
    """Provide the chosen sources. One that fails does not stop the others, but makes this 1."""
    options = parse(arguments, [source.name for source in sources])
    if options.names:
        sources = [source for source in sources if source.name in options.names]
    for source in sources:
        print(source.notice(), end="\n\n", flush=True)
    if options.list:
        return 0

    pooch.get_logger().setLevel(logging.WARNING)  # it would log each of a thousand files
    folder = data_folder()
    print(f"The data folder is {folder}", flush=True)
    failed = []
    for source in sources:
        try:
            print(f"{source.name}: {provide(source, folder, options)}", flush=True)
        except ModuleNotFoundError as error:
            print(f"{source.name}: {error}; {INSTALL_ADVICE}", file=sys.stderr)
            failed.append(source.name)
        except (SourceError, OSError) as error:
            print(f"{source.name}: {error}", file=sys.stderr)
            failed.append(source.name)
    if failed:
        print(f"Not built: {', '.join(failed)}. A new run keeps what is intact.", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
