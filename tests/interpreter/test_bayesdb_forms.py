"""BayesDB's spellings work, and those that are absent get an error that names the way to do it here."""

import numpy as np
import pandas as pd
import pytest

import ppl
from tests.queries import scalar, short_fit


def table():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(60)
    kind = np.where(rng.random(60) < 0.2, None, np.where(x > 0, "u", "v"))
    return pd.DataFrame({"x": x, "y": x + 0.3 * rng.standard_normal(60), "z": rng.random(60), "kind": kind})


@pytest.fixture
def bdb(db):
    db.load("t", table())
    with short_fit():
        db.execute("CREATE POPULATION FOR t (GUESS (*)); CREATE GENERATOR FOR t; INITIALIZE 6 MODELS FOR t")
        db.execute("ANALYZE t FOR 20 ITERATIONS OR 600 SECONDS")
    return db


NAMES = "ESTIMATE * FROM VARIABLES OF t WHERE name < 'y' ORDER BY name"
PAIRS = "FROM PAIRWISE VARIABLES OF t"


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (
            f"ESTIMATE CORRELATION {PAIRS} WHERE value < 1 ORDER BY value DESC",
            f"ESTIMATE CORRELATION {PAIRS} WHERE CORRELATION < 1 ORDER BY CORRELATION DESC",
        ),
        (f"SELECT t.({NAMES}), z FROM t", "SELECT kind, x, z FROM t"),
        ("SELECT u.(SELECT 'y') FROM t AS u", "SELECT y FROM t"),
        (f"ESTIMATE t.({NAMES}) FROM t", "ESTIMATE kind, x FROM t"),
        ("ESTIMATE t.* FROM t", "ESTIMATE * FROM t"),
        ("SELECT _rowid_, x FROM t WHERE t.oid = 3", "SELECT rowid, x FROM t WHERE rowid = 3"),
        (
            "ESTIMATE SIMILARITY TO (_rowid_ = 2) WITH RESPECT TO x AS s FROM t",
            "ESTIMATE SIMILARITY TO (rowid = 2) IN THE CONTEXT OF x AS s FROM t",
        ),
        (
            "ESTIMATE PROBABILITY DENSITY OF x = 1 GIVEN (_ROWID_ = 2) AS d BY t",
            "ESTIMATE PROBABILITY DENSITY OF x = 1 GIVEN (rowid = 2) AS d BY t",
        ),
        ("SELECT x FROM t LIMIT 1, 2", "SELECT x FROM t LIMIT 2 OFFSET 1"),
        ("ESTIMATE x FROM t LIMIT 1, 2", "ESTIMATE x FROM t LIMIT 2 OFFSET 1"),
        (
            "INFER EXPLICIT PREDICT kind AS k CONFIDENCE c USING 9 SAMPLES, x FROM t",
            "INFER EXPLICIT PREDICT kind USING 9 SAMPLES AS k CONFIDENCE c, x FROM t",
        ),
        ("SELECT count(DISTINCT r) AS n FROM (SELECT bql_rand() AS r FROM t)", "SELECT count(*) AS n FROM t"),
        ("ESTIMATE x FROM t WHERE bql_rand() < 2", "ESTIMATE x FROM t"),
        ("SELECT count(*) AS n FROM (SIMULATE x FROM t LIMIT 60 ACCURACY 2)", "SELECT count(*) AS n FROM t"),
    ],
)
def test_the_same_answer_in_both_spellings(bdb, theirs, ours):
    pd.testing.assert_frame_equal(bdb.execute(theirs), bdb.execute(ours))


def test_a_column_named_like_rowid_is_that_column(db):
    db.load("t", pd.DataFrame({"oid": [7], "_rowid_": [8]}))
    assert db.execute("SELECT oid, _rowid_ FROM t").to_numpy().tolist() == [[7, 8]]


def test_question_marks_take_values_in_order(bdb):
    assert bdb.execute("SELECT ? AS a, ?1 AS b, ? AS c, '?' AS d", (1, "x'")).iloc[0].tolist() == [
        1,
        1,
        "x'",
        "?",
    ]
    assert len(bdb.execute("ESTIMATE x FROM t WHERE x > ? LIMIT ?", [-9, 2])) == 2
    with pytest.raises(ppl.Error, match=r"No value is bound to \?2"):
        bdb.execute("SELECT ?, ?", (1,))


def test_the_density_of_a_value_under_each_variable(bdb):
    found = bdb.execute("ESTIMATE PROBABILITY DENSITY OF VALUE 0.5 GIVEN (kind = 'u') FROM VARIABLES OF t")
    found = found.set_index("name").iloc[:, 0]
    assert np.isnan(found["kind"])
    assert found["y"] == scalar(bdb, "ESTIMATE PROBABILITY DENSITY OF y = 0.5 GIVEN (kind = 'u') BY t")


def test_the_first_limit_of_two_holds(bdb):
    assert bdb.execute("DESCRIBE GENERATOR t")["iterations"][0] == 20
    with short_fit():
        bdb.execute("ANALYZE t FOR 0.05 SECONDS OR 100000000 ITERATIONS")
    assert 20 < bdb.execute("DESCRIBE GENERATOR t")["iterations"][0] < 100_000_000


def test_dropping_some_models_keeps_the_others_and_new_ones_differ(bdb):
    query = "SIMULATE PROBABILITY DENSITY OF x = 0.1 GIVEN (y = 0.2) AS d FROM MODELS OF t"
    before = bdb.execute(query)["d"].tolist()
    bdb.execute("DROP MODELS 0-2, 4 FROM t")
    assert bdb.execute(query)["d"].tolist() == [before[3], before[5]]
    bdb.execute("INITIALIZE 4 MODELS IF NOT EXISTS FOR t")
    assert [one.number for one in bdb._catalog.generator("t").ensemble.chains] == [3, 5, 6, 7]
    with pytest.raises(ppl.Error, match="no model 4"):
        bdb.execute("DROP MODEL 4 FROM t")


def test_renaming_keeps_the_models(tmp_path):
    query = "ESTIMATE PROBABILITY DENSITY OF x = 0.1 BY {}"
    with ppl.connect(tmp_path / "f.db") as db, short_fit():
        db.load("t", table())
        db.execute("CREATE POPULATION p FOR t; INITIALIZE 2 MODELS FOR p; ANALYZE p FOR 20 ITERATIONS")
        before = scalar(db, query.format("p_crosscat"))
        db.execute('ALTER TABLE t RENAME TO "u v"; ALTER POPULATION p RENAME TO q')
        with pytest.raises(ppl.Error, match="already a generator 'q_crosscat'"):
            db.execute("ALTER GENERATOR q_factors RENAME TO q_crosscat")
        db.execute("ALTER METAMODEL q_factors RENAME TO f")
    with ppl.connect(tmp_path / "f.db") as db, short_fit():
        assert set(db.execute("SHOW GENERATORS")["name"]) == {
            "q_crosscat",
            "f",
            "q_focused",
            "q_log_linear",
            "q_rows",
            "q_best",
        }
        assert scalar(db, query.format("q_crosscat")) == before and scalar(db, query.format("q")) > 0
        db.execute('ALTER TABLE "u v" RENAME COLUMN x TO w')
        with pytest.warns(ppl.Warning, match="start over"):
            db.execute("ANALYZE q FOR 20 ITERATIONS")
        assert list(db.execute("SIMULATE * FROM q LIMIT 1")) == ["w", "y", "z", "kind"]


@pytest.mark.parametrize(
    ("statement", "way"),
    [
        ("REGRESS y GIVEN (x) USING 10 SAMPLES BY t", "CONTRAST"),
        ("PRAGMA table_info(t)", "DESCRIBE"),
        ("CREATE BTABLE b FROM 'f.csv'", "CREATE TABLE"),
        ("ESTIMATE PAIRWISE DEPENDENCE PROBABILITY FROM t", "FROM PAIRWISE VARIABLES"),
        ("ALTER GENERATOR t ENSURE VARIABLES * DEPENDENT", "Create another"),
        ("CREATE GENERATOR h FOR t USING cgpm (SUBSAMPLE 100)", "USING SAMPLE"),
        (
            "CREATE GENERATOR h FOR t (OVERRIDE MODEL FOR x, y AND EXPOSE v NUMERICAL USING f)",
            "among the outputs",
        ),
        ("CREATE GENERATOR h FOR t (LATENT v NUMERICAL)", "left of ~"),
        ("CREATE GENERATOR h FOR t (SET CATEGORY MODEL FOR x TO lognormal)", "MAGNITUDE"),
        ("ANALYZE t FOR 1 ITERATION (VARIABLES x, y)", "whole generator"),
        ("ESTIMATE x FROM t WHERE kind NOTNULL", "IS NOT NULL"),
        ("ESTIMATE x FROM t WHERE kind GLOB 'u*'", "LIKE"),
        ("ESTIMATE SIMILARITY WITH RESPECT TO (x, y) FROM PAIRWISE t", "one variable"),
        ("CREATE POPULATION q FOR t (x CYCLIC)", "sine and cosine"),
        ("CREATE GENERATOR h FOR t USING loom", "SHOW GPMS"),
        (
            "CREATE GENERATOR h FOR t (OVERRIDE MODEL FOR y GIVEN x USING ordinary_least_squares)",
            "SHOW GPMS",
        ),
        ("CREATE GENERATOR h FOR t (OVERRIDE MODEL FOR y USING venturescript(sp = 'f'))", "plugin"),
        ("SELECT * FROM bayesdb_generator", "SHOW GENERATORS"),
    ],
)
def test_an_absent_form_names_the_way_to_do_it(db, statement, way):
    db.load("t", table())
    db.execute("CREATE POPULATION FOR t")
    with pytest.raises(ppl.Error, match=f"BayesDB's .* is not offered here.*{way}"):
        db.execute(statement)


def test_the_listed_differences_from_sqlite(bdb):
    found = bdb.execute(
        "SELECT log(100), greatest(1, 2), CAST(2.7 AS INTEGER), 1 / 0, CAST(16777217 AS REAL), 7 / 2, 7 // 2"
    )
    assert found.iloc[0].tolist() == [2, 2, 3, np.inf, 16777216, 3.5, 3]
    assert scalar(bdb, "ESTIMATE log(100) BY t") == pytest.approx(np.log(100))
    assert bdb.execute("SELECT kind FROM t ORDER BY kind")["kind"].isna().iloc[-1]
