"""The options of `python -m benchmarks.accuracy`, which every part receives as one `Settings`."""

import argparse
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import pandas as pd

from benchmarks.accuracy.tables import TABLE_NAMES, is_in_rdatasets
from benchmarks.adapters import PplAdapter
from benchmarks.command import existing_file, make_parser, print_skipped
from benchmarks.generators.clustered import clustered
from benchmarks.real_tables import MARKS_SOURCE, NETWORKS_SOURCE, SOURCES


@dataclass(frozen=True)
class Settings:
    """What to measure, and with what budget. The help of each option says what its field means."""

    tables: Sequence[str] = TABLE_NAMES
    paths: Mapping[str, Path] = field(default_factory=dict)
    beyond_normal: Path | None = None
    marks: Path | None = None
    networks: Path | None = None
    peers: bool = True
    members: bool = False
    models: int | None = None
    iterations: int | None = None
    replicates: int | None = None

    def fit(self, table: pd.DataFrame, seed: int = 0) -> PplAdapter:
        """Fit the default generator to a table, with guessed types."""
        return PplAdapter(table, self.models, seed).fit(self.iterations)

    def timed_fit(self, table: pd.DataFrame) -> tuple[PplAdapter, float]:
        """Fit as `fit` does, and also return the seconds that it took, with compilation left out."""
        _compile_kernels()
        start = time.perf_counter()
        return self.fit(table), time.perf_counter() - start

    def available_tables(self, part: str, among: Collection[str] | None = None) -> list[str]:
        """Return the chosen tables that a part uses, printing a line for each whose file was not given."""
        chosen = [name for name in self.tables if among is None or name in among]
        missing = [name for name in chosen if name in SOURCES and name not in self.paths]
        for name in missing:
            print_skipped(part, name)
        return [name for name in chosen if name not in missing]


def parse_command(description: str | None, parts: Collection[str]) -> tuple[list[str], Settings]:
    """Read the command line, and return the parts to run and their settings."""
    parser = make_parser(description, parts, SOURCES)
    parser.add_argument(
        "--beyond-normal",
        type=existing_file,
        metavar="NPZ",
        help="a file written by benchmarks/generators/beyond_normal.py",
    )
    parser.add_argument("--marks", type=existing_file, metavar="CSV", help=MARKS_SOURCE)
    parser.add_argument("--networks", type=existing_file, metavar="WHEEL", help=NETWORKS_SOURCE)
    parser.add_argument(
        "--tables",
        nargs="*",
        choices=TABLE_NAMES,
        default=TABLE_NAMES,
        metavar="NAME",
        help=f"the real tables to use: any of {', '.join(TABLE_NAMES)}; by default all",
    )
    parser.add_argument(
        "--rdatasets",
        nargs="+",
        type=_rdatasets_table,
        default=[],
        metavar="PACKAGE/NAME",
        help="further tables for plain_pairs and imputation",
    )
    parser.add_argument("--no-peers", action="store_true", help="leave out the other tools")
    parser.add_argument(
        "--members", action="store_true", help="also score the default's members in prediction and imputation"
    )
    parser.add_argument("--models", type=_count, metavar="N", help="fit this many models, not the default")
    parser.add_argument("--iterations", type=_count, metavar="N", help="fit for this many iterations")
    parser.add_argument(
        "--replicates", type=_count, metavar="N", help="draw this many tables for each case that is simulated"
    )
    arguments = parser.parse_args()
    return arguments.parts, Settings(
        tables=[*arguments.tables, *arguments.rdatasets],
        paths={name: path for name in SOURCES if (path := getattr(arguments, name))},
        beyond_normal=arguments.beyond_normal,
        marks=arguments.marks,
        networks=arguments.networks,
        peers=not arguments.no_peers,
        members=arguments.members,
        models=arguments.models,
        iterations=arguments.iterations,
        replicates=arguments.replicates,
    )


@cache
def _compile_kernels() -> None:
    """Fit and query the default on a small table, once in each process."""
    table = clustered(100).iloc[:, :4].assign(label=lambda t: t.v1 > t.v1.median())
    PplAdapter(table, chains=2).fit(2).pairwise("MUTUAL INFORMATION", table.columns)


def _rdatasets_table(text: str) -> str:
    if not is_in_rdatasets(text):
        raise argparse.ArgumentTypeError(f"rdatasets has no table {text!r}; name one as in ISLR/College")
    return text


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)
