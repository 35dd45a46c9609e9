"""`python -m maol` is the `maol` command."""

from maol.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
