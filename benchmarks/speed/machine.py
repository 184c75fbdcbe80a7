"""What starting costs, and how near the row kernel comes to the processor's limit."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.tables import print_table
from gpms.mixture.chain import unpack
from gpms.mixture.sampler import Sampler
from gpms.mixture.table import build_table
from ppl.plugin import Variable

_FIRST_USE = "from benchmarks.speed.timing import timed; timed(int)"
# Floating-point operations for one cell in one cluster, 22 of each being the logarithm's.
_SCORE, _UPDATE = 29, 42


def startup(_: Path) -> None:
    with tempfile.TemporaryDirectory() as cache:

        def seconds(code: str) -> float:
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True
            )
            return time.perf_counter() - start

        rows = [
            ["Python and import ppl", min(seconds("import ppl") for _ in range(3))],
            ["The first small fit, which compiles", seconds(_FIRST_USE)],
            ["The same in a later process", seconds(_FIRST_USE)],
        ]
    print_table("Starting", ["", "Seconds"], rows)


def arithmetic(_: Path) -> None:
    """In a sweep, each row is scored in every cluster and a new one, and updates a cluster three times."""
    rng, n, clusters, results = np.random.default_rng(0), 20_000, 10, []
    square = rng.random((1500, 1500))
    with threadpool_limits(1):
        peak = 2 * len(square) ** 3 / _fastest(lambda: square @ square) / 1e9
    for columns in (4, 8, 32, 128):
        values = rng.normal(0, 3, (columns, clusters))[:, rng.integers(clusters, size=n)]
        data = {f"v{i}": row + rng.standard_normal(n) for i, row in enumerate(values)}
        sampler = Sampler(build_table([list(map(Variable, data))], data, np.arange(n))[0], [set()])
        chain = unpack(sampler.start(rng))
        seconds = _fastest(lambda: sampler.move_rows(chain, 0, rng))  # noqa: B023
        count = int(chain.cluster_counts[0])
        rate = n * columns * ((count + 1) * _SCORE + 3 * _UPDATE) / seconds / 1e9
        results.append([columns, count, round(seconds / n * 1e9), f"{rate:.1f}", f"{rate / peak:.0%}"])
    print_table(
        f"One Gibbs sweep on one core, where a float64 matrix product reaches {peak:.0f} GFLOP/s",
        ["Columns in the view", "Clusters", "Nanoseconds per row", "GFLOP/s", "Of the matrix product's"],
        results,
    )


def _fastest(work) -> float:
    return min(timeit.repeat(work, number=1, repeat=5, timer=time.thread_time))
