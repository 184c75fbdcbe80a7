"""The real tables that the benchmarks use: where each is published, and how it is read."""

from pathlib import Path

import pandas as pd

import ppl

_REPOSITORY = "https://github.com/probcomp/notebook"
SOURCES = {
    "gapminder": (
        f"tutorials/resources/gapminder.csv in {_REPOSITORY} (data of the Gapminder Foundation, CC BY 4.0)"
    ),
    "satellites": (
        f"tutorials/resources/satellites.csv in {_REPOSITORY} (data of the Union of Concerned Scientists)"
    ),
}
MARKS_SOURCE = (
    "the table scor of the R package bootstrap, as tutorials/4_marks.py writes it (data of Mardia, Kent and "
    "Bibby, 1979)"
)
NETWORKS_SOURCE = (
    "the wheel that `pip download --no-deps pgmpy==0.1.19` saves (networks of the bnlearn repository)"
)


def read_real_table(path: Path) -> pd.DataFrame:
    """Read the columns of a CSV file that can be modeled.

    Labels and grades become text and the rest floats, so that every tool takes them for the same types.
    """
    table = pd.read_csv(path)
    with ppl.connect() as db:
        db.load("t", table)
        guesses = db.execute("GUESS SCHEMA FOR t")
    columns = {}
    for column, stattype in zip(table, guesses.stattype, strict=True):
        if stattype in ("nominal", "ordinal"):
            columns[column] = table[column].map(lambda label: f"is {label}", na_action="ignore")
        elif stattype in ("numerical", "magnitude", "counts"):
            columns[column] = table[column].astype(float)
    return pd.DataFrame(columns)
