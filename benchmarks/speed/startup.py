"""Times a new process: importing the package, and `ppl explore` with and without compiled kernels."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.markdown import print_table
from benchmarks.speed.exploring import explore_seconds
from benchmarks.speed.timing import REPEATS, write_bytecode


def startup_times() -> None:
    """Print the seconds that each kind of process takes, starting from an empty cache of kernels."""
    write_bytecode()
    with tempfile.TemporaryDirectory() as cache:

        def seconds(code: str) -> float:
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True
            )
            return time.perf_counter() - start

        rows = [
            ["Python and import ppl", min(seconds("import ppl") for _ in range(REPEATS))],
            ["The first ppl explore, which compiles", explore_seconds(NUMBA_CACHE_DIR=cache)],
            ["The same in a later process", explore_seconds(NUMBA_CACHE_DIR=cache)],
        ]
    print_table("Starting", ["", "Seconds"], rows)
