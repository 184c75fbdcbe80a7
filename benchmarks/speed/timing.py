"""Times a piece of work by the wall clock, with compilation left out."""

import time
from collections.abc import Callable
from functools import cache
from typing import TypeVar

from benchmarks.adapters import CrossCatAdapter
from benchmarks.generators.clustered import clustered

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """Call `work`, and return its result and the seconds that it took."""
    compile_kernels()
    start = time.perf_counter()
    result = work()
    return result, time.perf_counter() - start


@cache
def compile_kernels() -> None:
    """Fit and query a small table, once in each process, so that the kernels are compiled and loaded."""
    table = clustered(100).assign(skewed=lambda t: 2**t.v0, label=lambda t: t.v1 > t.v1.median())
    CrossCatAdapter(table, chains=2).fit(2).pairwise("MUTUAL INFORMATION", table.columns)
