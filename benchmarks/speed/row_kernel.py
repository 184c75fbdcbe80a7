"""Measures how near the Gibbs sweep over rows comes to the processor's peak rate of arithmetic."""

import time
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.markdown import print_table
from gpms.mixture.chain import unpack
from gpms.mixture.clusters import allocate_clusters
from gpms.mixture.row_moves import allocate_row_workspace, move_rows
from gpms.mixture.sampler import Sampler
from gpms.mixture.table import build_table
from ppl.plugin import Variable

# Floating-point operations for one cell in one cluster. Each logarithm takes 22.
_FLOPS_PER_SCORE, _FLOPS_PER_OWN_SCORE, _FLOPS_PER_UPDATE = 29, 62, 14


def arithmetic_rate(rows: int = 20_000) -> None:
    """Print the GFLOP/s of one sweep over views of several widths, beside those of a matrix product.

    In a sweep, each row updates a cluster, is scored in every cluster and a new one, and is scored again in
    its own as if it were left out. The further updates by the rows that move are not counted.
    """
    rng, clusters, results = np.random.default_rng(0), 10, []
    square = rng.random((1500, 1500))
    for columns in (4, 8, 32, 128):
        values = rng.normal(0, 3, (columns, clusters))[:, rng.integers(clusters, size=rows)]
        data = {f"v{i}": row + rng.standard_normal(rows) for i, row in enumerate(values)}
        table = build_table([list(map(Variable, data))], data, np.arange(rows))[0]
        chain = unpack(Sampler(table, [set()]).start(rng))
        work = allocate_clusters(table), allocate_row_workspace(rows)
        seconds = _fastest(partial(_sweep, table, chain, np.zeros(1, int), *work, rng))
        count = int(chain.cluster_counts[0])
        flops = (count + 1) * _FLOPS_PER_SCORE + _FLOPS_PER_OWN_SCORE + _FLOPS_PER_UPDATE
        rate = rows * columns * flops / seconds / 1e9
        with threadpool_limits(1):  # beside each sweep, since a shared machine's speed drifts
            peak = 2 * len(square) ** 3 / _fastest(lambda: square @ square) / 1e9
        rates = f"{rate:.1f}", f"{peak:.1f}", f"{rate / peak:.0%}"
        results.append([columns, count, round(seconds / rows * 1e9), *rates])
    print_table(
        "One Gibbs sweep on one core, beside a float64 matrix product",
        ["Columns in the view", "Clusters", "Nanoseconds per row", "GFLOP/s", "The product's", "Share"],
        results,
    )


@numba.njit(_nrt=False)
def _sweep(table: Any, chain: Any, groups: Any, clusters: Any, row_work: Any, rng: Any) -> None:
    move_rows(table, chain, groups, 0, clusters, row_work, rng)


def _fastest(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=5, timer=time.thread_time))
