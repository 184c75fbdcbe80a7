"""Times `ppl explore` as a whole process, and CrossCat's sweeps, beside Lace on ordinary tables."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

import ppl
from benchmarks.accuracy.tables import read_whole_table
from benchmarks.adapters import LACE_ITERATIONS, CrossCatAdapter, LaceAdapter
from benchmarks.markdown import print_table
from benchmarks.real_tables import read_real_table
from benchmarks.speed.timing import REPEATS, timed, write_bytecode

TABLES = ("penguins", "ISLR/College", "psych/bfi", "satellites", "openintro/ames", "ggplot2/diamonds")
_CHAINS = 8
_MAX_REPEATED_ROWS = 10_000
_COMMAND = "import sys; from ppl.frontends.command import main; sys.exit(main(['explore', *sys.argv[1:]]))"


def explore_seconds(*arguments: str | Path, **environment: str) -> float:
    """Return the time of a process that runs `ppl explore`."""
    start, command = time.perf_counter(), [sys.executable, "-c", _COMMAND, *arguments]
    subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)
    return time.perf_counter() - start


def explore_times(paths: Mapping[str, Path]) -> None:
    """Print both tools' median times on each table. Satellites is left out unless `paths` has it."""

    def turn(whole: pd.DataFrame, path: Path) -> list[float]:
        own, table = explore_seconds(path), read_real_table(path)
        lace, fitting = timed(lambda: LaceAdapter(table, _CHAINS).fit())
        theirs = fitting + timed(lambda: lace.engine.pairwise_fn("depprob"))[1]
        return [own, theirs, timed(lambda: CrossCatAdapter(whole, _CHAINS).fit(LACE_ITERATIONS))[1], fitting]

    def row(name: str) -> list[str]:
        whole = ppl.penguins() if name == "penguins" else read_whole_table(name, paths)
        with tempfile.TemporaryDirectory() as folder:
            whole.to_csv(path := Path(folder) / "table.csv", index=False)
            turns = [turn(whole, path) for _ in range(REPEATS if len(whole) < _MAX_REPEATED_ROWS else 1)]
        own, theirs, crosscat, fitting = np.median(turns, axis=0)
        sweeps = [1000 * seconds / (_CHAINS * LACE_ITERATIONS) for seconds in (crosscat, fitting)]
        cells = [own, theirs, own / theirs, *sweeps, crosscat / fitting]
        return [name, f"{len(whole):,} × {whole.shape[1]}", *(f"{cell:.1f}" for cell in cells)]

    write_bytecode()
    explore_seconds()  # which compiles the kernels
    header = ["Table", "Size", "ppl explore, s", "Lace, s", "Ratio", "Our sweep, ms", "Lace's, ms", "Ratio"]
    names = [name for name in TABLES if name != "satellites" or name in paths]
    print_table(
        f"Exploring, beside {_CHAINS} models of Lace for {LACE_ITERATIONS} iterations",
        header,
        map(row, names),
    )
