"""The command line that `benchmarks.accuracy` and `benchmarks.speed` share."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.real_tables import SOURCES


class Benchmark(NamedTuple):
    """A function that prints a measurement, and the name of the part that runs it.

    If it needs a real table, `table` is a key of SOURCES and `run` is called with the table's path.
    """

    part: str
    run: Callable[..., None]
    table: str | None = None


def run_command(benchmarks: Sequence[Benchmark], description: str | None) -> None:
    """Run the parts named on the command line, or all of them, skipping those whose table is not given."""
    parts = list(dict.fromkeys(benchmark.part for benchmark in benchmarks))
    tables = sorted({benchmark.table for benchmark in benchmarks if benchmark.table})
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    for table in tables:
        parser.add_argument(
            f"--{table}", type=_existing_file, metavar="CSV", help=f"a copy of {SOURCES[table]}"
        )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(parts)}")
    chosen = [
        benchmark for part in arguments.parts or parts for benchmark in benchmarks if benchmark.part == part
    ]
    for part, run, table in chosen:
        if table is None:
            run()
        elif path := getattr(arguments, table):
            run(path)
        else:
            print(
                f"\nSkipped {part!r} on the {table} table. Download {SOURCES[table]} and pass --{table} PATH."
            )


def _existing_file(text: str) -> Path:
    if not Path(text).is_file():
        raise argparse.ArgumentTypeError(f"there is no file {text}")
    return Path(text)
