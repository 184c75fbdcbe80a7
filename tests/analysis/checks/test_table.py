"""Each fault of a table is found and named, and tables that only resemble one get no note."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import ppl
from ppl.interpreter import check_population, remedy
from tests.analysis.checks import tables


def remedies(db, frame):
    db.load("t", frame)
    db.execute("CREATE POPULATION p FOR t")
    findings = check_population(db._catalog, db._catalog.population("p"))
    return [
        "rare" if one.fault == "RARE" else remedy("p", one).removeprefix("ALTER POPULATION p ")
        for one in findings
    ]


def grades(rng):
    return rng.integers(1, 6, 500)


def answers(rng):
    return rng.choice(["yes", "no", "maybe"], 500)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (tables.repeated_subjects, ["SET SUBJECT TO id"]),
        (partial(tables.repeated_subjects, shuffled=True), ["SET SUBJECT TO id"]),
        (partial(tables.repeated_subjects, key=False, digits=0), ["SET SUBJECT TO (height, income)"]),
        (partial(tables.repeated_subjects, key=False), ["SET SUBJECT TO (height, income)"]),
        (tables.repeated_measurements, ["SET SUBJECT TO patient"]),
        (tables.coded, ["SET MISSING OF (a, b) TO (-999)"]),
        (partial(tables.coded, code=9, draw=grades), ["SET MISSING OF (a, b) TO (9)"]),
        (
            partial(tables.coded, code=99, draw=lambda rng: rng.integers(18, 80, 500)),
            ["SET MISSING OF (a, b) TO (99)"],
        ),
        (
            partial(tables.coded, code=-999, draw=lambda rng: rng.normal(0, 2000, 500)),
            ["SET MISSING OF (a, b) TO (-999)"],
        ),
        (partial(tables.coded, code="Refused", draw=answers), ["SET MISSING OF (a, b) TO ('Refused')"]),
        (tables.walks, ["ADD CHANGE OF (a, b, c, d)"]),
        (tables.noisy_walks, ["ADD CHANGE OF (a, b)"]),
        (tables.cycles, ["ADD HOUR OF at", "ADD WEEKDAY OF at"]),
        (tables.seasons, ["ADD MONTH OF at"]),
        (tables.relabelled, ["IGNORE code"]),
        (tables.rare, ["IGNORE b", "rare"]),
        (tables.grouped, []),
        (partial(tables.grouped, groups=40), []),
        (lambda rng: tables.grouped(rng).drop(columns="group"), []),
        (tables.sorted_by_a_number, []),
        (tables.true_codes, []),
        (tables.rounded, []),
        (tables.experiment, ['IGNORE "log dose"']),
        (
            lambda rng: pd.DataFrame({"at": tables.times(rng, 1500), "walk": rng.normal(size=1000).cumsum()}),
            [],
        ),
        (lambda rng: tables.cycles(rng).assign(hour=lambda f: f["at"].dt.hour).drop(columns="sales"), []),
        (lambda rng: tables.walks(rng)[["a"]].assign(b=lambda f: f["a"] + rng.normal(size=400)), []),
        (lambda rng: ppl.penguins(), []),
    ],
)
def test_the_remedies_that_a_table_needs(db, make, expected, seed):
    found = remedies(db, make(np.random.default_rng(seed)))
    assert found == expected
    for clause in filter("rare".__ne__, found):
        db.execute(f"ALTER POPULATION p {clause}")
    assert check_population(db._catalog, db._catalog.population("p")) == []
