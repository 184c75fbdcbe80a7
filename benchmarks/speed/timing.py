"""Times a piece of work by the wall clock, with compilation left out."""

import compileall
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar

import gpms
import ppl
from benchmarks.adapters import CrossCatAdapter, PplAdapter
from benchmarks.generators.clustered import clustered

T = TypeVar("T")

REPEATS = 3  # of work that takes a few seconds, which one pause of the machine can double


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """Call `work`, and return its result and the seconds that it took."""
    compile_kernels()
    start = time.perf_counter()
    result = work()
    return result, time.perf_counter() - start


@cache
def compile_kernels() -> None:
    """Fit and query small tables, once in each process, so that the kernels are compiled and loaded."""
    table = clustered(100).assign(skewed=lambda t: 2**t.v0, label=lambda t: t.v1 > t.v1.median())
    CrossCatAdapter(table, chains=2).fit(2).pairwise("MUTUAL INFORMATION", table.columns)
    ours = PplAdapter(ppl.penguins(), 2).fit(1)
    ours.db.execute("SIMULATE * FROM p LIMIT 9; INFER * FROM p")
    ours.db.model("p").contrast("body_mass_g", "sex", ("female", "male"), marginalize="species")
    for tool in (ours, *ours.members()):
        tool.db.execute(f"ESTIMATE MUTUAL INFORMATION FROM PAIRWISE VARIABLES OF {tool.generator}")
        tool.db.execute(f"ESTIMATE MUTUAL INFORMATION OF year WITH flipper_length_mm BY {tool.generator}")


def write_bytecode() -> None:
    """Compile this package's Python files, as pip does in any but an editable install."""
    for package in (ppl, gpms):
        compileall.compile_dir(Path(package.__file__).parent, quiet=1)
