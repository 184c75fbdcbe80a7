"""The command line that `benchmarks.accuracy` and `benchmarks.speed` share."""

import argparse
from collections.abc import Collection
from pathlib import Path

from benchmarks.real_tables import SOURCES


def make_parser(
    description: str | None, parts: Collection[str], tables: Collection[str]
) -> argparse.ArgumentParser:
    """Return a parser of the names of parts, with an option for the path of each of these keys of SOURCES."""

    def part(text: str) -> str:
        if text not in parts:
            raise argparse.ArgumentTypeError(f"there is no part {text!r}; choose from {', '.join(parts)}")
        return text

    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "parts", nargs="*", type=part, default=list(parts), help=f"any of {', '.join(parts)}; by default all"
    )
    for table in tables:
        parser.add_argument(
            f"--{table}", type=existing_file, metavar="CSV", help=f"a copy of {SOURCES[table]}"
        )
    return parser


def print_skipped(part: str, table: str) -> None:
    """Say that a part was not run on a table whose path was not given, and where to get the table."""
    print(f"\nSkipped {part!r} on the {table} table. Download {SOURCES[table]} and pass --{table} PATH.")


def existing_file(text: str) -> Path:
    """Convert an argument to a path, refusing one that names no file."""
    if not Path(text).is_file():
        raise argparse.ArgumentTypeError(f"there is no file {text}")
    return Path(text)
