"""Information of all pairs from shared draws, and the screening of wide tables."""

import numpy as np
import pandas as pd
import pytest

import ppl
from ppl.inference.answers import Pairs
from ppl.inference.query import screening
from ppl.interpreter.evaluate import evaluator, pair_screening, sources
from tests.queries import Z, declare, ensemble_of, fit
from tests.toys import Views, class_weights, information_in_a_view

PAIRS = "FROM PAIRWISE VARIABLES OF g"
# The log ratio in a view has a standard deviation below 0.7, and 32 chains make 1,000 draws each.
TOLERANCE = Z * 0.7 / np.sqrt(32 * 1000)


def matrix(db, expression):
    frame = db.execute(f"ESTIMATE {expression} AS value {PAIRS}")
    return frame.pivot(index="name0", columns="name1", values="value")


@pytest.mark.parametrize("declares", ["TRUE", "FALSE"])
def test_all_pairs_with_and_without_capabilities(db, declares):
    db.register(Views)
    declare(db, f"(a1, a2, b1) ~ views(declares = {declares})")
    found = matrix(db, "MUTUAL INFORMATION USING 1000 SAMPLES")
    assert found.loc["a1", "a2"] == pytest.approx(information_in_a_view(), abs=TOLERANCE)
    assert found.loc["a1", "b1"] == pytest.approx(0, abs=1e-12)
    assert found.equals(found.T.rename_axis(index="name0", columns="name1"))
    assert np.isinf(np.diag(found)).all()
    assert matrix(db, "DEPENDENCE PROBABILITY").loc["a1", "b1"] == (declares == "FALSE")


def test_a_draw_may_decline_to_tabulate(db, monkeypatch):
    monkeypatch.setattr("tests.toys._DeclaredViews.components", lambda self, values: None)
    db.register(Views)
    ensemble = ensemble_of(declare(db, "(a1, a2) ~ views"))
    assert matrix(db, "MUTUAL INFORMATION").loc["a1", "a2"] == pytest.approx(
        information_in_a_view(), abs=TOLERANCE
    )
    assert ensemble.candidates(np.arange(2), None, 0.0, False).bounds.tolist() == [np.inf]


def test_pairs_under_conditions(db):
    db.register(Views)
    model = declare(db, "(a1, a2, a3, b1, b2) ~ views")
    fixed = matrix(db, "MUTUAL INFORMATION GIVEN (a3 = 1)")
    assert fixed.loc["a1", "a2"] == pytest.approx(information_in_a_view(class_weights(1)), abs=TOLERANCE)
    assert fixed.loc["b1", "b2"] == pytest.approx(information_in_a_view(), abs=TOLERANCE)
    assert (fixed["a3"] == 0).all()
    alone = model.mutual_information("a1", "a2", marginalize="a3")
    assert matrix(db, "MUTUAL INFORMATION GIVEN (a3)").loc["a1", "a2"] == pytest.approx(
        alone.mean, abs=2 * TOLERANCE
    )


def test_pairs_across_blocks_of_a_composite(db):
    declare(db, "a, b ~ bernoulli(0.5); c ~ bernoulli(CASE WHEN a = b THEN 0 ELSE 1 END); d ~ bernoulli(a)")
    assert matrix(db, "DEPENDENCE PROBABILITY").loc["b"].tolist() == [0, 1, 1, 0]
    assert matrix(db, "MUTUAL INFORMATION").loc["d"].tolist() == pytest.approx([np.log(2), 0, 0, np.log(2)])
    assert matrix(db, "MUTUAL INFORMATION GIVEN (c)").loc["b", "d"] == pytest.approx(np.log(2))


def test_shared_draws_agree_with_single_queries_on_mixed_types(db):
    rng = np.random.default_rng(0)
    kind = rng.integers(3, size=200)
    frame = pd.DataFrame({"kind": kind, "odd": kind % 2 == 1, "x": kind + 0.4 * rng.standard_normal(200)})
    model = fit(db, frame, "* ~ dpmm")
    found = matrix(db, "MUTUAL INFORMATION USING 4000 SAMPLES")
    assert found.loc["kind", "odd"] == pytest.approx(model.mutual_information("kind", "odd").mean)
    alone = model.mutual_information("kind", "x", samples=4000)
    assert abs(found.loc["kind", "x"] - alone.mean) < Z * np.sqrt(2) * alone.mc_error
    assert (found.loc["odd"] <= found.loc["odd", "odd"] + 1e-12).all()


@pytest.fixture
def many(db):
    """Three views of two variables, and 40 variables that share a view but almost no information."""
    db.register(Views)
    names = [f"{view}{i}" for view in "abc" for i in (1, 2)] + [f"n{i}" for i in range(40)]
    model = declare(db, f"({', '.join(names)}) ~ views")
    db.execute("INITIALIZE 4 MODELS FOR g")
    return model


def test_bounds_lie_above_the_information(many):
    ensemble = ensemble_of(many)
    found = ensemble.candidates(np.arange(46), None, 0.0, False)
    assert len(found.bounds) == 3 + 40 * 39 // 2
    assert (found.bounds[:3] > information_in_a_view()).all()
    assert found.bounds[3:].max() < 1e-4
    weak = Pairs(ensemble.spec.names, found.first[3:], found.second[3:])
    assert ensemble.information(weak, 1000).values.mean() < 1e-4


@pytest.mark.parametrize(
    "tail",
    [
        "WHERE name0 < name1 ORDER BY MUTUAL INFORMATION DESC LIMIT 3",
        "WHERE name0 < name1 ORDER BY related DESC, MUTUAL INFORMATION DESC LIMIT 3",
        "WHERE related > 0.8 AND name0 < name1",
        "WHERE 0.05 < MUTUAL INFORMATION AND name0 < name1",
    ],
)
def test_wide_tables_are_screened(db, many, monkeypatch, tail):
    monkeypatch.setattr(pair_screening, "MIN_SCREENED", 100)
    monkeypatch.setattr(pair_screening, "_FIRST_BATCH", 1)
    monkeypatch.setattr(screening, "_STRIPE_CELLS", 46 * 3)
    monkeypatch.setattr(sources, "MAX_ROWS", 100)  # so that the whole product would be refused
    found = db.execute(f"ESTIMATE PROBABILITY OF (MUTUAL INFORMATION > 0.02) AS related {PAIRS} {tail}")
    assert sorted(found.itertuples(index=False)) == [("a1", "a2", 1), ("b1", "b2", 1), ("c1", "c2", 1)]


def test_a_ranking_that_reaches_unjoined_pairs_is_complete(db, many, monkeypatch):
    monkeypatch.setattr(pair_screening, "MIN_SCREENED", 100)
    found = db.execute(f"ESTIMATE DEPENDENCE PROBABILITY AS d {PAIRS} ORDER BY d DESC LIMIT 2000")["d"]
    assert (len(found), found.sum()) == (2000, 3 * 4 + 40 * 40)


def test_too_large_a_result_is_refused_with_the_way_out(db, many, monkeypatch):
    monkeypatch.setattr(sources, "MAX_ROWS", 100)
    with pytest.raises(ppl.Error, match=r"2,116 pairs.*ORDER BY e DESC LIMIT"):
        db.execute(f"ESTIMATE MUTUAL INFORMATION {PAIRS}")
    assert len(db.execute(f"ESTIMATE MUTUAL INFORMATION {PAIRS} WHERE name0 = 'a1'")) == 46


def test_pairs_taken_in_chunks_stay_symmetric(db, many, monkeypatch):
    monkeypatch.setattr(evaluator, "_NUMBERS_AT_ONCE", 4 * 600)
    found = matrix(db, "MUTUAL INFORMATION")
    assert np.array_equal(found, found.T)
    assert found.loc["c1", "c2"] == pytest.approx(information_in_a_view(), abs=TOLERANCE * np.sqrt(8))
