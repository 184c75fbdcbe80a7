"""Times the loading of CSV files beside `pandas.read_csv`, each in a process of its own."""

import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
import numpy as np

from benchmarks.markdown import print_table

SIZES = ((100_000, 40), (1_000_000, 50))
_RUNS = 3  # of each reader in turn; the median is given
_FRACTION = "round(200 * random() - 100, 4)"
_LABEL = "['north', 'south', 'east', 'west, far'][1 + floor(4 * random())::INT]"
# The SQL for each kind of table's columns, which repeat in this order.
KINDS = {
    "Fractions": [_FRACTION],
    "Mixed, 10% empty": [
        f"CASE WHEN random() > 0.1 THEN {cell} END"
        for cell in (_FRACTION, _FRACTION, "floor(1000 * random())::INT", "floor(5 * random())::INT", _LABEL)
    ],
}
_READERS = {
    "ppl": ("import ppl; db = ppl.connect()", "db.load('t', sys.argv[1])"),
    "pandas": ("import pandas", "pandas.read_csv(sys.argv[1])"),
}
# The peak is read from the kernel's own count, since getrusage would include that of the parent.
_PROGRAM = """import re, sys, time
{}
start = time.perf_counter()
{}
print(time.perf_counter() - start, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def load_times() -> None:
    """Print the seconds and the peak memory of each reader. It needs Linux."""

    def row(kind: str, rows: int, columns: int) -> list[str]:
        with tempfile.TemporaryDirectory() as folder, duckdb.connect() as writer:
            path, cells = Path(folder) / "table.csv", KINDS[kind] * columns
            selected = ", ".join(f"{cells[at]} AS v{at}" for at in range(columns))
            writer.execute("SET enable_progress_bar = false; SELECT setseed(0)")
            writer.execute(f"COPY (SELECT {selected} FROM range({rows})) TO '{path}'")
            runs = [[_measured(reader, path) for reader in _READERS] for _ in range(_RUNS)]
        (own, own_peak), (peer, peer_peak) = np.median(runs, axis=0)
        times = [f"{own:.2f}", f"{peer:.2f}", f"{own / peer:.1f}"]
        return [
            kind,
            f"{rows:,} × {columns}",
            *times,
            f"{own_peak:.0f}",
            f"{peer_peak:.0f}",
            f"{own_peak / peer_peak:.1f}",
        ]

    header = ["Table", "Size", "ppl, s", "pandas, s", "Ratio", "ppl, MB", "pandas, MB", "Ratio"]
    print_table("Loading a CSV file", header, (row(kind, *size) for size in SIZES for kind in KINDS))


def _measured(reader: str, path: Path) -> tuple[float, float]:
    program = _PROGRAM.format(*_READERS[reader])
    output = subprocess.run([sys.executable, "-c", program, path], capture_output=True, text=True, check=True)
    seconds, kilobytes = map(float, output.stdout.split()[-2:])
    return seconds, kilobytes / 1024
