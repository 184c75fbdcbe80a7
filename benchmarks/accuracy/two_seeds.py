"""Measures whether the warning that chains disagree appears where two seeds give different answers."""

import numpy as np
import pandas as pd

import ppl
from benchmarks.accuracy.notes import population_of, recorded_warnings
from benchmarks.accuracy.settings import Settings
from benchmarks.accuracy.tables import read_whole_table
from benchmarks.markdown import print_table

TABLES = ("ISLR/Auto", "Hitters", "ISLR/Credit", "MASS/crabs", "College", "breast_cancer")
# Two answers differ if they are this many nats apart, and this share of their mean.
NATS, SHARE = 0.05, 0.2


def compare_seeds(settings: Settings) -> None:
    """Print the warnings of two fits of each table, and how many of their answers differ."""
    tables = {"penguins": ppl.penguins()} | {name: read_whole_table(name, settings.paths) for name in TABLES}
    header = ["Table", "Generator", "Pairs that differ", "Largest gap", "Fits: disagree", "Fits: improving"]
    print_table(
        "The information of all pairs under two seeds, and the fits that warned",
        header,
        ([name, *row] for name, table in tables.items() for row in _rows(table)),
    )


def _rows(table: pd.DataFrame) -> list[list[object]]:
    answers: dict[str, list[pd.Series]] = {"p": [], "p_crosscat": []}
    disagreeing, improving = dict.fromkeys(answers, 0), 0
    for seed in range(2):
        with population_of(table, seed) as db:
            with recorded_warnings() as caught:
                db.execute("ANALYZE p")
            improving += any("improving" in str(one.message) for one in caught)
            for name, own in answers.items():
                with recorded_warnings() as caught:
                    pairs = db.execute(
                        f"ESTIMATE MUTUAL INFORMATION AS mi FROM PAIRWISE VARIABLES OF {name} "
                        "WHERE name0 < name1"
                    )
                own.append(pairs.set_index(["name0", "name1"])["mi"])
                disagreeing[name] += any("disagree" in str(one.message) for one in caught)
    rows: list[list[object]] = []
    for name, (first, second) in answers.items():
        gaps, means = (first - second).abs(), (first + second) / 2
        differing = f"{(gaps > np.maximum(NATS, SHARE * means)).sum()} of {len(gaps)}"
        rows.append([name, differing, float(gaps.max()), disagreeing[name], improving])
    return rows
