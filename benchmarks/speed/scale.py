"""Very long and very wide tables, each in a process of its own so that its peak memory can be read."""

import multiprocessing
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.speed.timing import timed
from benchmarks.tables import clustered, planted, print_table
from benchmarks.tools import Ours

_MODELS, _SWEEPS, _STRONGEST = 8, 3, 1000


def million_rows(_: Path) -> None:
    rows = [[f"{n:,}", *_in_a_new_process(_long, n)] for n in (100_000, 1_000_000)]
    header = ["Rows", "Seconds for the default fit", "Seconds per sweep of one model", "Peak GB"]
    print_table(f"20 columns, {_MODELS} models", header, rows)
    print(f"\nTen times the rows takes {rows[1][2] / rows[0][2]:.1f} times as long per sweep.")


def wide_table(folder: Path) -> None:
    print_table(
        "200 × 10,000 with 1,000 planted groups of 4, default settings",
        ["Seconds to fit", f"Seconds to list the {_STRONGEST:,} strongest pairs", "Share true", "Peak GB"],
        [_in_a_new_process(_wide, folder)],
    )


def _long(rows: int) -> list[float]:
    table = clustered(rows)
    ours, seconds = timed(lambda: Ours(table, _MODELS).fit())
    return [seconds, timed(lambda: ours.fit(_SWEEPS))[1] / (_MODELS * _SWEEPS), _peak_gigabytes()]


def _wide(folder: Path) -> list[float]:
    table, labels = planted(folder, 0, groups=1000, size=4, noise=6000)
    ours, fitting = timed(lambda: Ours(table).fit())
    pairs, listing = timed(
        lambda: ours.db.execute(
            "ESTIMATE MUTUAL INFORMATION AS mi FROM PAIRWISE VARIABLES OF p"
            f" WHERE name0 < name1 ORDER BY mi DESC LIMIT {_STRONGEST}"
        )
    )
    group = dict(zip(table.columns, labels, strict=True))
    true = (pairs.name0.map(group) == pairs.name1.map(group)).sum() / _STRONGEST
    return [fitting, listing, true, _peak_gigabytes()]


def _in_a_new_process(work: Callable[..., list[float]], argument: object) -> list[float]:
    # A child inherits the peak of its parent, so it is forked from a small server.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(work, argument).result()


def _peak_gigabytes() -> float:
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )
