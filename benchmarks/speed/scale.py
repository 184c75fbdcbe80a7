"""Times CrossCat on very long and very wide tables, each in its own process to read its peak memory."""

import multiprocessing
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

from benchmarks.adapters import CrossCatAdapter
from benchmarks.generators.clustered import clustered
from benchmarks.generators.planted import planted
from benchmarks.markdown import print_table
from benchmarks.speed.timing import timed

_CHAINS, _TIMED_SWEEPS = 8, 3


def long_tables(short: int = 100_000, long: int = 1_000_000) -> None:
    """Print the time and memory of fitting 20 columns at two numbers of rows."""
    rows = [[f"{n:,}", *_in_a_new_process(_measure_long, n)] for n in (short, long)]
    header = ["Rows", "Seconds for the default fit", "Seconds per sweep of one model", "Peak GB"]
    print_table(f"20 columns, {_CHAINS} models", header, rows)
    print(f"\n{long / short:g} times the rows takes {rows[1][2] / rows[0][2]:.1f} times as long per sweep.")


def wide_table(groups: int = 1000, noise: int = 6000, strongest: int = 1000) -> None:
    """Print the time and memory of fitting planted groups among noise, and of listing the strongest pairs."""
    print_table(
        f"200 × {4 * groups + noise:,} with {groups:,} planted groups of 4, default settings",
        ["Seconds to fit", f"Seconds to list the {strongest:,} strongest pairs", "Share true", "Peak GB"],
        [_in_a_new_process(_measure_wide, groups, noise, strongest)],
    )


def _measure_long(rows: int) -> list[float]:
    table = clustered(rows)
    ours, seconds = timed(lambda: CrossCatAdapter(table, _CHAINS).fit())
    return [seconds, timed(lambda: ours.fit(_TIMED_SWEEPS))[1] / (_CHAINS * _TIMED_SWEEPS), _peak_gigabytes()]


def _measure_wide(groups: int, noise: int, strongest: int) -> list[float]:
    table, labels = planted(0, groups=groups, size=4, noise=noise)
    ours, fitting = timed(lambda: CrossCatAdapter(table).fit())
    pairs, listing = timed(
        lambda: ours.db.execute(
            "ESTIMATE MUTUAL INFORMATION AS mi FROM PAIRWISE VARIABLES OF p_crosscat"
            f" WHERE name0 < name1 ORDER BY mi DESC LIMIT {strongest}"
        )
    )
    group = dict(zip(table.columns, labels, strict=True))
    true = (pairs.name0.map(group) == pairs.name1.map(group)).sum() / strongest
    return [fitting, listing, true, _peak_gigabytes()]


def _in_a_new_process(work: Callable[..., list[float]], *arguments: int) -> list[float]:
    # A child inherits the peak of its parent, so it is forked from a small server.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(work, *arguments).result()


def _peak_gigabytes() -> float:
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )
