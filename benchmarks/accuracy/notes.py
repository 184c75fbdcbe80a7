"""Measures the notes on tables: whether they are quiet on clean ones, and whether their advice works."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product

import numpy as np
import pandas as pd
from sklearn.datasets import load_iris, load_wine

import ppl
from benchmarks.accuracy.settings import Settings
from benchmarks.accuracy.tables import read_whole_table
from benchmarks.generators.misleading import CLEAN, MISLEADING, Misleading
from benchmarks.markdown import print_table

# Each row of these is a subject of its own, and their documentation names no code for "missing".
REAL_TABLES = ("College", "bfi", "breast_cancer", "Hitters", "ISLR/Credit", "ISLR/Carseats", "MASS/crabs")
SEEDS = range(5)
_ADVICE = ", run: "
_MAX_ROUNDS = 3  # since dealing with one fault can bring another to light


@contextmanager
def recorded_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Collect every `ppl.Warning`, and show none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ppl.Warning)
        yield caught


def advice_on(db: ppl.Connection) -> list[str]:
    """Return the statements that the notes of a first ANALYZE end in. The notes do not depend on the fit."""
    with recorded_warnings() as caught:
        db.execute("CREATE GENERATOR quick FOR p; INITIALIZE 1 MODEL FOR quick")
        db.execute("ANALYZE quick FOR 1 ITERATION; DROP GENERATOR quick")
    return [str(one.message).partition(_ADVICE)[2] for one in caught if _ADVICE in str(one.message)]


@contextmanager
def population_of(table: pd.DataFrame, seed: int = 0) -> Iterator[ppl.Connection]:
    """Yield a connection in which the table is the population `p`, with guessed types."""
    with ppl.connect(seed=seed) as db, recorded_warnings():
        db.load("t", table)
        db.execute("CREATE POPULATION p FOR t")
        yield db


def false_notes(settings: Settings) -> None:
    """Print the notes on clean tables, of which there should be none."""
    tables = {name: [make(np.random.default_rng(seed)) for seed in SEEDS] for name, make in CLEAN.items()}
    tables |= {name: [read_whole_table(name, settings.paths)] for name in REAL_TABLES}
    tables |= {"penguins": [ppl.penguins()], "iris": [load_iris(as_frame=True).frame]}
    tables["wine"] = [load_wine(as_frame=True).frame]

    def row(name: str) -> list[object]:
        found = []
        for table in tables[name]:
            with population_of(table) as db:
                found.append(advice_on(db))
        return [name, len(found), sum(map(bool, found)), "; ".join(next(filter(None, found), []))]

    print_table("Notes on clean tables", ["Table", "Draws", "With a note", "Advice"], map(row, tables))


def followed_advice(settings: Settings) -> None:
    """Print, for each misleading table, the pairs that are judged wrongly before and after its advice."""

    def row(name: str) -> list[object]:
        case, noted = MISLEADING[name], 0
        for seed in SEEDS:
            with population_of(case.make(np.random.default_rng(seed))) as db:
                noted += bool(advice_on(db))
        with population_of(case.make(np.random.default_rng(0))) as db:
            before, followed = _wrong_pairs(db, case, settings), list[str]()
            for _ in range(_MAX_ROUNDS):
                for statement in (advice := advice_on(db)):
                    db.execute(statement)
                followed += advice
            after = _wrong_pairs(db, case, settings) if followed else before
        clauses = "; ".join(one.removeprefix("ALTER POPULATION p ") for one in followed)
        return [name, case.kind, f"{noted} of {len(SEEDS)}", len(case.pairs), before, after, clauses]

    header = ["Table", "Fault", "Draws noted", "Pairs", "Wrong before", "Wrong after", "Advice"]
    print_table(
        "Misleading tables, and the default's answers on the first draw", header, map(row, MISLEADING)
    )


def _wrong_pairs(db: ppl.Connection, case: Misleading, settings: Settings) -> int:
    """Count the pairs that are likely though they should not be. A cycle's pairs should be likely."""
    db.execute(f"INITIALIZE {settings.models or 16} MODELS IF NOT EXISTS FOR p; ANALYZE p")
    pairs = db.execute(
        "ESTIMATE PROBABILITY OF (MUTUAL INFORMATION > 0.02) AS related FROM PAIRWISE VARIABLES OF p"
    )
    db.execute("DROP GENERATOR p_crosscat")
    likely = {(a, b) for a, b, related in pairs.to_numpy() if related >= 0.5}
    found = sum(not likely.isdisjoint(product(_forms(a), _forms(b))) for a, b in case.pairs)
    return len(case.pairs) - found if case.kind == "cycles" else found


def _forms(name: str) -> Sequence[str]:
    return [name, *(f"{name}_{suffix}" for suffix in ("change", "hour", "weekday", "month"))]
