"""CREATE, ALTER and DROP, and what happens when the table changes under a generator."""

import numpy as np
import pandas as pd
import pytest

import ppl
from tests.queries import ensemble_of, fit, scalar, short_fit


def clustered(rows=60):
    rng = np.random.default_rng(0)
    kind = rng.integers(2, size=rows)
    x, y = 8 * kind + rng.standard_normal((2, rows))
    return pd.DataFrame({"kind": np.array(["m", "z"])[kind], "x": x, "y": y})


def stattypes(db):
    return dict(db.execute("DESCRIBE p")[["name", "stattype"]].to_numpy())


def test_schema_clauses(db):
    db.load("t", clustered().rename_axis("id"))
    db.execute("CREATE POPULATION p FOR T (IGNORE y; GUESS STATTYPES OF (*))")
    assert stattypes(db) == {"id": "ignore", "kind": "nominal", "x": "numerical", "y": "ignore"}
    db.execute("ALTER POPULATION p ADD VARIABLE y; ALTER POPULATION p SET STATTYPE OF id TO counts")
    assert stattypes(db) == {"id": "counts", "kind": "nominal", "x": "numerical", "y": "numerical"}
    db.execute("DROP POPULATION p; CREATE POPULATION p FOR t (x numerical)")
    assert list(stattypes(db).values()) == ["ignore", "ignore", "numerical", "ignore"]


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("CREATE TABLE T AS SELECT 1", "already a table 't'"),
        ("CREATE POPULATION P FOR t", "already a population 'p'"),
        ("CREATE POPULATION g FOR t", "already a generator 'g'"),
        ("CREATE GENERATOR g FOR p", "already a generator 'g'"),
        ("CREATE GENERATOR h (* ~ crosscat)", "needs a population"),
        ("CREATE POPULATION q FOR t (x numeric_al)", "Did you mean 'numerical'"),
        ("CREATE POPULATION q FOR t (kind numerical)", "Row 1 .*column 'kind'"),
        ("CREATE POPULATION q FOR t (x numerical; IGNORE x)", "two clauses that differ"),
        ("ALTER POPULATION p ADD VARIABLE x", "already a variable"),
        ("DROP TABLE t", "used by 'p'"),
        ("DROP POPULATION p", "used by 'g'"),
        ("DROP GENERATOR h", "no generator 'h'"),
        ("INITIALIZE 2 MODELS FOR g; INITIALIZE 2 MODELS FOR g", "already has 2 models"),
        ("ANALYZE g FOR 0 SECONDS", "above 0"),
        ("CREATE GENERATOR h FOR p; ANALYZE p", "several generators: g, h"),
    ],
)
def test_refusals(db, statement, message):
    db.load("t", clustered())
    db.execute("CREATE POPULATION p FOR t; CREATE GENERATOR g FOR p")
    with pytest.raises(ppl.Error, match=message):
        db.execute(statement)


def test_if_exists_and_dropping(db):
    fit(db, clustered(), iterations=8)
    db.execute("""CREATE TABLE IF NOT EXISTS t FROM 'absent.csv'; CREATE POPULATION IF NOT EXISTS p FOR t;
        CREATE GENERATOR IF NOT EXISTS g FOR p USING dpmm; INITIALIZE 6 MODELS IF NOT EXISTS FOR g""")
    assert [chain.iterations for chain in db.model("g")._fitted().generator.ensemble.chains] == [8] * 4 + [
        0
    ] * 2
    assert db.execute("DROP MODELS FROM g; SHOW GENERATORS")["models"].tolist() == [0]
    drop_all = "DROP GENERATOR IF EXISTS g; DROP POPULATION IF EXISTS p; DROP TABLE IF EXISTS t;"
    assert db.execute(f"{drop_all} {drop_all} SHOW TABLES").empty


def test_the_default_generator_goes_with_its_population(db):
    db.load("t", clustered())
    with short_fit():
        found = db.execute("CREATE POPULATION p FOR t; ANALYZE p FOR 1 ITERATION; SHOW GENERATORS")
    assert found.to_numpy().tolist() == [
        [f"p_{role}", "p", 60, 3, 32, int(role not in ("focused", "log_linear", "rows"))]
        for role in ("crosscat", "factors", "focused", "log_linear", "rows", "best")
    ]
    assert db.execute("DROP POPULATION p; SHOW GENERATORS").empty


def test_a_script_that_does_not_parse_does_nothing(db):
    with pytest.raises(ppl.Error, match="line 2"):
        db.execute("CREATE TABLE t AS SELECT 1;\nESTIMTE 1 BY p")
    assert db.execute("SHOW TABLES").empty


def test_a_changed_table_is_taken_in_without_starting_over(db):
    model = fit(db, clustered())
    db.load(
        "more", clustered(20).assign(kind=["a"] + ["m", "z"] * 9 + ["z"]).assign(x=lambda f: f["x"] + 0.01)
    )
    before = scalar(db, "ESTIMATE MUTUAL INFORMATION OF x WITH y BY p")
    db.execute(
        "INSERT INTO t FROM more; DELETE FROM t WHERE rowid <= 5; UPDATE t SET y = NULL WHERE rowid = 1"
    )
    with pytest.warns(ppl.Warning, match="stale"):
        assert scalar(db, "ESTIMATE MUTUAL INFORMATION OF x WITH y BY p") == before
    with pytest.raises(ppl.Error, match=r"'a'.*stale"):
        db.execute("INFER * FROM p")
    with short_fit():
        db.execute("ANALYZE p FOR 0 ITERATIONS")
    assert db.execute("SHOW GENERATORS")[["rows", "iterations"]].to_numpy().tolist() == [[75, 20]]
    with short_fit():
        assert ensemble_of(model).composite.spec.variables["kind"].labels == ("m", "z", "a")
        assert model.logpdf({"kind": "a"})[0] > np.log(0.002)


def test_kept_rows_keep_their_clusters(db):
    model = fit(db, clustered())
    before = ensemble_of(model).row_clusters("x")[:, 5:]
    with short_fit():
        db.execute("DELETE FROM t WHERE rowid <= 5; ANALYZE p FOR 0 ITERATIONS")
        after = ensemble_of(model).row_clusters("x")
    assert np.array_equal(before[:, :, None] == before[:, None], after[:, :, None] == after[:, None])


def test_rows_are_answered_as_they_are_now_while_the_models_are_stale(db):
    fit(db, clustered())
    db.execute("DELETE FROM t WHERE rowid > 2; INSERT INTO t VALUES (NULL, 8, 8)")
    with pytest.warns(ppl.Warning, match="stale"):
        found = db.execute("INFER kind, SIMILARITY TO (rowid = 1) IN THE CONTEXT OF x AS s FROM p")
    assert found["kind"].tolist() == [*clustered()["kind"][:2], "z"]
    assert found["s"].isna().tolist() == [False, False, True]


def test_a_change_to_an_ignored_column_is_no_change(db):
    fit(db, clustered(), schema="IGNORE y")
    assert db.execute("UPDATE t SET y = 0; DESCRIBE g")["warning"].isna().all()


def test_a_new_variable_restarts_only_the_part_that_holds_it(db):
    model = fit(db, clustered().assign(w=np.arange(60) % 7), "x, y ~ dpmm; * ~ crosscat", schema="IGNORE w")
    clusters = ensemble_of(model).row_clusters("x")
    db.execute("ALTER POPULATION p ADD VARIABLE w")
    with pytest.warns(ppl.Warning, match="start over"), short_fit():
        db.execute("ANALYZE g FOR 0 ITERATIONS")
    with short_fit():
        assert model.simulate("w", n=2).shape == (2, 1)
        assert np.array_equal(ensemble_of(model).row_clusters("x"), clusters)


def test_a_change_that_the_generator_cannot_take_loses_nothing(db):
    model = fit(db, clustered()[["x"]].abs(), "PARAMETER r ~ gamma(1, 1); x ~ exponential(r)")
    before = db.execute("SIMULATE r FROM MODELS OF g")
    with pytest.raises(ppl.Error, match="Row 61 has x = -1"):
        db.execute("INSERT INTO t VALUES (-1); ANALYZE g")
    db.execute("DELETE FROM t WHERE x < 0")
    assert db.execute("SIMULATE r FROM MODELS OF g").equals(before)
    assert "60 rows" in repr(model)
