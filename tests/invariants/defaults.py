"""The default generator of a table, through the public interface alone."""

import numpy as np
import pandas as pd
import pytest

import ppl
from tests.queries import Z

# The chains are short, since the members that these tests turn on need none.
SHORT_FIT = pytest.mark.filterwarnings("ignore:.*(too little|disagree|still improving|has a single value)")


def default_of(columns, models=32, iterations=3):
    db = ppl.connect()
    db.load("t", pd.DataFrame(columns))
    db.execute(f"""CREATE POPULATION p FOR t; INITIALIZE {models} MODELS FOR p;
        ANALYZE p FOR {iterations} ITERATIONS""")
    return db


def information(db, a, b, given=(), generator="p"):
    return db.model(generator).mutual_information(a, b, marginalize=list(given))


def noise(rng, count, rows, prefix="noise"):
    return {f"{prefix}{number}": rng.standard_normal(rows) for number in range(count)}


def named(codes):
    return np.char.add("label ", codes.astype(str))


def spread(posterior):
    return posterior.samples.std(ddof=1)


def assert_alike(one, other):
    """Two answers from the same rows may differ by the Monte Carlo error of their means, and no more."""
    error = np.hypot(*(spread(each) / np.sqrt(len(each.samples)) for each in (one, other)))
    assert one.mean == pytest.approx(other.mean, abs=Z * error)


def assert_holds(posterior, truth, error):
    """The mean is within the sampling `error` of the truth, and the posterior is about as narrow."""
    assert posterior.mean == pytest.approx(truth, abs=Z * error)
    assert spread(posterior) < Z * error


def assert_absent(posterior):
    assert posterior.mean < 0.01 and np.mean(posterior.samples > 0.02) < 0.2
