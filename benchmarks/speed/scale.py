"""Times the default on very long and very wide tables, each in its own process to read its peak memory."""

import multiprocessing
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

from benchmarks.adapters import PplAdapter
from benchmarks.generators.clustered import clustered
from benchmarks.generators.planted import planted
from benchmarks.markdown import print_table
from benchmarks.speed.timing import timed
from ppl.interpreter.catalog.generator import DEFAULT_MODELS

_CHAINS, _TIMED_SWEEPS = 8, 3


def long_tables(short: int = 100_000, long: int = 1_000_000) -> None:
    """Print the time and memory of fitting 20 columns at two numbers of rows."""
    rows = [[f"{n:,}", *_in_a_new_process(_measure_long, n)] for n in (short, long)]
    header = ["Rows", "Seconds for the default fit", "Seconds per sweep of one model", "Peak GB"]
    print_table(f"20 columns, {_CHAINS} models", header, rows)
    print(f"\n{long / short:g} times the rows takes {rows[1][2] / rows[0][2]:.1f} times as long per sweep.")


def wide_table(groups: int = 1000, noise: int = 6000, strongest: int = 1000) -> None:
    """Print the time and memory of fitting planted groups among noise, and of listing the strongest pairs."""
    rows = [
        [
            f"{(4 * groups + noise) // less:,}",
            *_in_a_new_process(_measure_wide, groups // less, noise // less, strongest // less),
        ]
        for less in (10, 1)
    ]
    header = [
        "Columns",
        "Seconds to fit",
        "To list the strongest pairs",
        "Share true",
        "Seconds per sweep",
        "Peak GB",
    ]
    print_table(
        "200 rows, default settings; as many pairs are listed as there are planted groups", header, rows
    )
    print(f"\n10 times the columns takes {rows[1][4] / rows[0][4]:.1f} times as long per sweep.")


def _measure_long(rows: int) -> list[float]:
    table = clustered(rows)
    ours, seconds = timed(lambda: PplAdapter(table, _CHAINS).fit())
    return [seconds, _seconds_per_sweep(ours, _CHAINS), _peak_gigabytes()]


def _measure_wide(groups: int, noise: int, strongest: int) -> list[float]:
    table, labels = planted(0, groups=groups, size=4, noise=noise)
    ours, fitting = timed(lambda: PplAdapter(table).fit())
    pairs, listing = timed(
        lambda: ours.db.execute(
            "ESTIMATE MUTUAL INFORMATION AS mi FROM PAIRWISE VARIABLES OF p"
            f" WHERE name0 < name1 ORDER BY mi DESC LIMIT {strongest}"
        )
    )
    group = dict(zip(table.columns, labels, strict=True))
    true = (pairs.name0.map(group) == pairs.name1.map(group)).sum() / strongest
    return [fitting, listing, true, _seconds_per_sweep(ours, DEFAULT_MODELS), _peak_gigabytes()]


def _seconds_per_sweep(ours: PplAdapter, chains: int) -> float:
    return timed(lambda: ours.fit(_TIMED_SWEEPS))[1] / (chains * _TIMED_SWEEPS)


def _in_a_new_process(work: Callable[..., list[float]], *arguments: int) -> list[float]:
    # A child inherits the peak of its parent, so it is forked from a small server.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(work, *arguments).result()


def _peak_gigabytes() -> float:
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )
