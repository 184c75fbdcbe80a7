"""The tables that the benchmarks use, and how their results are printed."""

import argparse
import runpy
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import ppl


def run_parts(parts: Mapping[str, Callable[[Path], None]], description: str | None) -> None:
    """A command that runs the parts named on its command line, or all of them."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument(
        "--data", type=Path, default=Path("../shared"), help="the folder with planted.py and data/"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(parts)}")
    if not (arguments.data / "planted.py").exists():
        parser.error(f"{arguments.data} has no planted.py; name the data folder with --data")
    for name in arguments.names or parts:
        parts[name](arguments.data)


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """In Markdown, with floats to three decimals."""
    print(f"\n{title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        cells = [f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row]
        print(f"| {' | '.join(cells)} |", flush=True)


def planted(folder: Path, seed: int, **sizes: int) -> tuple[pd.DataFrame, np.ndarray]:
    """A sparse table, and a label for each column. Equal labels mean dependent."""
    return runpy.run_path(str(folder / "planted.py"))["planted"](seed, **sizes)


def real_table(folder: Path, name: str) -> pd.DataFrame:
    """The columns that can be modeled, nominal ones as text, so that every tool gets the same types."""
    table = pd.read_csv(folder / "data" / f"{name}.csv")
    with ppl.connect() as db:
        db.load("t", table)
        guesses = db.execute("GUESS SCHEMA FOR t")
    columns = {}
    for column, stattype in zip(table, guesses.stattype, strict=True):
        if stattype == "nominal":
            columns[column] = table[column].map(lambda label: f"is {label}", na_action="ignore")
        elif stattype in ("numerical", "magnitude", "counts"):
            columns[column] = table[column].astype(float)
    return pd.DataFrame(columns)


def clustered(rows: int) -> pd.DataFrame:
    """20 columns in four independent groups, with 3, 5, 7 and 9 Gaussian clusters."""
    rng, columns = np.random.default_rng(0), []
    for count in (3, 5, 7, 9):
        centers, cluster = rng.normal(0, 3, (5, count)), rng.integers(count, size=rows)
        columns += [center[cluster] + rng.standard_normal(rows) for center in centers]
    return pd.DataFrame({f"v{i}": column for i, column in enumerate(columns)})


def hide(table: pd.DataFrame, share: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table less a share of its cells, and the hidden cells that are to be scored.

    Those are numerical, in columns where no value fills over a tenth of the cells: at a point mass, one
    tool's probability cannot be compared with another's density.
    """
    hidden = table.notna() & (np.random.default_rng(0).random(table.shape) < share)
    scored = [
        name
        for name, column in table.select_dtypes("number").items()
        if column.value_counts(normalize=True).iloc[0] <= 0.1 and hidden[name].any()
    ]
    return table.mask(hidden), table.where(hidden)[scored]


def cells(frame: pd.DataFrame) -> np.ndarray:
    """The values that are not NaN."""
    values = frame.to_numpy(float).ravel()
    return values[~np.isnan(values)]


def standard_scores(log_densities: pd.DataFrame, table: pd.DataFrame) -> np.ndarray:
    """Log densities as if each column had a standard deviation of 1, so that columns can be pooled."""
    return cells(log_densities + np.log(table[log_densities.columns].std()))
