"""Wall-clock time, with compilation left out."""

import time
from collections.abc import Callable
from functools import cache
from typing import TypeVar

from benchmarks.tables import clustered
from benchmarks.tools import Ours

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """The result and the seconds it took."""
    _compile()
    start = time.perf_counter()
    result = work()
    return result, time.perf_counter() - start


@cache
def _compile() -> None:
    table = clustered(100).assign(skewed=lambda t: 2**t.v0, label=lambda t: t.v1 > t.v1.median())
    Ours(table, models=2).fit(2).pairwise("MUTUAL INFORMATION", table.columns)
