"""The queries that Saad and Mansinghka print, letter for letter."""

import numpy as np
import pandas as pd
import pytest

import ppl
from tests.queries import short_fit


@pytest.fixture(scope="module")
def paper():
    rng = np.random.default_rng(0)
    cause, other = rng.standard_normal((2, 150))
    noisy = {name: cause + 0.4 * rng.standard_normal(150) for name in ("x1", "x2", "x3")}
    noisy |= {name: other + 0.4 * rng.standard_normal(150) for name in ("X", "Y", "W")}
    with ppl.connect() as db, short_fit():
        db.load("t", pd.DataFrame({**noisy, "x4": rng.normal(14, 1, 150), "x5": rng.standard_normal(150)}))
        db.execute("""CREATE POPULATION population FOR t (GUESS STATTYPES OF (*));
            INITIALIZE 8 MODELS FOR population; ANALYZE population FOR 30 ITERATIONS""")
        yield db


def test_posterior_of_information(paper):
    found = paper.execute("""SIMULATE MUTUAL INFORMATION OF (x1, x2) WITH (x3) GIVEN (x4 = 14)
        FROM MODELS OF population""")
    assert found.shape == (8, 1)
    assert (found.iloc[:, 0] > 0.5).all()  # the truth is 0.80


def test_probability_that_information_is_small(paper):
    found = paper.execute("""ESTIMATE PROBABILITY OF MUTUAL INFORMATION OF (x1, x2) WITH (x3)
        GIVEN (x4 = 14, x5) < 0.1 BY population""")
    assert found.to_numpy().tolist() == [[0]]


def test_simulate_the_independent_variables(paper):
    found = paper.execute("""SIMULATE (SELECT * FROM VARIABLES OF population
        WHERE PROBABILITY OF MUTUAL INFORMATION WITH x2 < 0.1 > 0.9) FROM population LIMIT 100;""")
    assert (len(found), found.columns.tolist()) == (100, ["X", "Y", "W", "x4", "x5"])


def test_workflow(paper):
    query = "SIMULATE MUTUAL INFORMATION OF X WITH Y {} FROM MODELS OF population"
    given, alone = (paper.execute(query.format(part)).iloc[:, 0] for part in ("GIVEN W", ""))
    assert (given < alone).all()
