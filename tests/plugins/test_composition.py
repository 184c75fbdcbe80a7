"""The example plugins, found by entry point, in composites with the built-in models."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import ppl
from tests.queries import short_fit

ROWS, MODELS, SAMPLES = 600, 4, 400
# An estimate's sampling error is about ρ / √ROWS = 0.03, and flexible models lose a little more.
TOLERANCE = 0.12
SCHEMA = "CREATE POPULATION p FOR t (w NUMERICAL; x NUMERICAL; a NUMERICAL; b NUMERICAL; y NUMERICAL)"

# Each plugin takes x from CrossCat and hands a on to a regression.
CLAUSES = {
    "ppl_copula": "(a, b) ~ gaussian_copula GIVEN x",
    "ppl_factor_analysis": "(a, b, f) ~ factor_analysis GIVEN x",
    "ppl_random_forest": "a ~ random_forest(trees = 12) GIVEN x; b ~ linear_regression GIVEN x, a",
}


def chain():
    """w → x → a → y, and b follows a. Each step has correlation √½. Some cells of x and a are empty."""
    w, *steps = np.random.default_rng(0).normal(size=(5, ROWS))
    x = (w + steps[0]) / np.sqrt(2)
    a = (x + steps[1]) / np.sqrt(2)
    b, y = (a + steps[2:]) / np.sqrt(2)
    table = pd.DataFrame({"w": w, "x": x, "a": a, "b": b, "y": y})
    table.loc[:9, "x"] = table.loc[10:19, "a"] = np.nan
    return table


def information(steps):
    return -np.log(1 - 0.5**steps) / 2


@pytest.fixture(scope="module", params=CLAUSES)
def fitted(request, tmp_path_factory):
    """The path of a closed database, and a density that it gave before it was closed."""
    pytest.importorskip(request.param, reason="`make test` installs the example plugins")
    path = tmp_path_factory.mktemp("plugins") / "fitted.ppldb"
    with ppl.connect(path) as db, short_fit():
        db.load("t", chain())
        db.execute(f"""
            {SCHEMA};
            CREATE GENERATOR g FOR p (* ~ crosscat; {CLAUSES[request.param]}; y ~ linear_regression GIVEN a);
            INITIALIZE {MODELS} MODELS FOR g;
            ANALYZE g FOR 20 ITERATIONS;
        """)
        return path, db.model("g").logpdf(chain().dropna())


def test_information_flows_through_the_plugin_both_ways(fitted):
    with ppl.connect(fitted[0]) as db:
        estimate = partial(db.model("g").mutual_information, samples=SAMPLES)
        # Against this sample's own correlation, since a forest's loss leaves no room for sampling error too.
        in_sample = -np.log(1 - chain().corr().loc["x", "a"] ** 2) / 2
        assert estimate("x", "a").mean == pytest.approx(in_sample, abs=TOLERANCE)
        assert estimate("w", "y").mean == pytest.approx(information(3), abs=TOLERANCE / 2)
        assert estimate("a", "b", marginalize=["x"]).mean == pytest.approx(
            information(1) - information(2), abs=TOLERANCE
        )
        assert estimate("w", "a", marginalize=["x"]).mean == 0
        upstream = db.execute("SIMULATE x FROM g GIVEN a = 1 LIMIT 1000")["x"]
        assert upstream.mean() == pytest.approx(np.sqrt(0.5), abs=0.2)


def test_a_reopened_database_gives_the_same_density_and_goes_on(fitted):
    path, before = fitted
    with ppl.connect(path) as db, short_fit():
        np.testing.assert_allclose(db.model("g").logpdf(chain().dropna()), before)
        db.execute("ANALYZE g FOR 1 ITERATION")
        assert not np.allclose(db.model("g").logpdf(chain().dropna()), before)
        assert db.execute("INFER * FROM p").notna().all(axis=None)


def test_a_factor_is_queried_like_a_column():
    pytest.importorskip("ppl_factor_analysis", reason="`make test` installs the example plugins")
    factor, *noise = np.random.default_rng(0).normal(size=(5, ROWS))
    with ppl.connect() as db:
        db.load("t", pd.DataFrame(dict(zip("abcd", factor + noise, strict=True))))
        db.execute(f"""
            CREATE POPULATION p FOR t (GUESS STATTYPES OF (*));
            CREATE GENERATOR g FOR p ((a, b, c, d, f) ~ factor_analysis);
            INITIALIZE {MODELS} MODELS FOR g;
            ANALYZE g;
        """)
        estimate = partial(db.model("g").mutual_information, samples=SAMPLES)
        average = np.mean([estimate(column, "f").mean for column in "abcd"])
        assert average == pytest.approx(information(1), abs=TOLERANCE)
        assert estimate("a", "b", marginalize=["f"]).mean == pytest.approx(0, abs=1e-9)
        drawn = db.execute("SIMULATE a FROM g GIVEN f = 2 LIMIT 1000")["a"]
        assert drawn.mean() == pytest.approx(2, abs=0.4)
