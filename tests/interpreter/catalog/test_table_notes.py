"""ANALYZE's notes on a table, and the population's clauses that they advise."""

import numpy as np
import pandas as pd
import pytest

import ppl
from tests.analysis.checks import tables
from tests.queries import fit, scalar, short_fit


def follow_the_advice(db, frame):
    """Fit, run the statement that ends each note exactly as it is printed, and return its results."""
    db.load("t", frame)
    db.execute("CREATE POPULATION p FOR t; CREATE GENERATOR g FOR p; INITIALIZE 8 MODELS FOR g")
    with pytest.warns(ppl.Warning) as caught:
        db.execute("ANALYZE g")
    notes = [str(one.message) for one in caught if ", run: " in str(one.message)]
    return [db.execute(note.partition(", run: ")[2]) for note in reversed(notes)]


def related(db, a, b):
    return scalar(db, f"ESTIMATE PROBABILITY OF (MUTUAL INFORMATION OF {a} WITH {b} > 0.02) BY g") >= 0.5


@pytest.mark.parametrize(
    ("make", "pair", "expected"),
    [
        (tables.repeated_subjects, ("height", "income"), False),
        (tables.coded, ("a", "b"), False),
        (tables.walks, ("a_change", "b_change"), False),
        (tables.cycles, ("load", "at_hour"), True),
    ],
)
def test_the_advice_as_printed_gives_the_right_answer(db, make, pair, expected):
    frame = make(np.random.default_rng(0))
    follow_the_advice(db, frame)
    with pytest.warns(ppl.Warning) as caught:
        db.execute("SIMULATE * FROM g LIMIT 1; ANALYZE g")
    assert all("stale" in str(one.message) or "start over" in str(one.message) for one in caught)
    assert related(db, *pair) == expected
    pd.testing.assert_frame_equal(db.execute("FROM t"), frame, check_dtype=False)


def test_the_advice_on_rare_classes_finds_their_relation(db):
    judged, _ = follow_the_advice(db, tables.rare(np.random.default_rng(0)))
    assert judged.iloc[0, 0] >= 0.5


def test_a_subject_counts_once_only_in_the_columns_that_repeat(db):
    frame = tables.repeated_subjects(np.random.default_rng(0), shuffled=True)
    model = fit(db, frame, schema="SET SUBJECT TO id")
    counts = {name: np.count_nonzero(~np.isnan(x)) for name, x in model._fitted().generator.data.items()}
    assert counts == {"height": 100, "income": 100, "pulse": 400}
    assert db.execute("INFER height FROM g")["height"].tolist() == frame["height"].tolist()
    assert db.execute("ESTIMATE PREDICTIVE PROBABILITY OF height FROM g").notna().all().all()
    once = frame.drop_duplicates("id")
    assert scalar(db, "ESTIMATE CORRELATION OF height WITH income BY g") == pytest.approx(
        once["height"].corr(once["income"]) ** 2
    )


def test_a_prepared_population_reopens(tmp_path):
    frame = tables.cycles(np.random.default_rng(0))[:200].assign(word=["1.5", "2.5", "refused", "7"] * 50)
    schema = (
        "SET MISSING OF word, load TO ('refused', -1); ADD HOUR OF at; ADD WEEKDAY OF at; ADD CHANGE OF sales"
    )
    with ppl.connect(tmp_path / "fit.db") as db:
        fit(db, frame, schema=schema)
    with ppl.connect(tmp_path / "fit.db") as db, short_fit():
        found = db.execute("INFER at_hour, at_weekday, sales_change, word FROM g")
        assert found["at_hour"].tolist() == frame["at"].dt.hour.tolist()
        assert found["at_weekday"].tolist() == frame["at"].dt.day_name().tolist()
        assert found["sales_change"][1:].to_numpy() == pytest.approx(np.diff(frame["sales"]))
        assert found["word"].dtype.kind == "f" and found.notna().all().all()
        db.execute("ALTER POPULATION p SET MISSING OF load TO (NULL)")
        assert "stale" in repr(db.model("g"))


def test_changes_stay_within_a_subject(db):
    db.load("t", pd.DataFrame({"who": list("abab"), "x": [1.0, 10.0, 1.5, 13.0]}))
    db.execute("CREATE POPULATION p FOR t (SET SUBJECT TO who; ADD CHANGE OF x)")
    found = db._catalog.population("p").preparation.read(db._catalog.database, "t", ["x_change"])
    assert np.array_equal(found["x_change"], [np.nan, np.nan, 0.5, 3], equal_nan=True)
    db.execute("ALTER POPULATION p SET SUBJECT TO rowid")
    assert db._catalog.population("p").preparation.subject == ()


@pytest.mark.parametrize(
    ("clause", "message"),
    [
        ("ADD HOUR OF x", "'x' holds no dates or times"),
        ("ADD CHANGE OF who", "not a finite number"),
        ("SET SUBJECT TO whom", "no column 'whom'. Did you mean 'who'"),
    ],
)
def test_a_clause_that_does_not_suit_its_column(db, clause, message):
    db.load("t", pd.DataFrame({"who": list("abab"), "x": [1.0, 10.0, 1.5, 13.0]}))
    with pytest.raises(ppl.Error, match=message):
        db.execute(f"CREATE POPULATION p FOR t ({clause})")
