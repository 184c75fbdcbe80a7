"""Times a new process: importing the package, and a first CrossCat fit with and without compiled kernels."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.markdown import print_table

_FIRST_USE = "from benchmarks.speed.timing import compile_kernels; compile_kernels()"


def startup_times() -> None:
    """Print the seconds that each kind of process takes, starting from an empty cache of kernels."""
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
