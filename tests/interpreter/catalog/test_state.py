"""What a database remembers across writes, connections and interruptions."""

import numpy as np
import pandas as pd
import pytest

import ppl
from ppl.inference.query import sampling
from ppl.interpreter.catalog import fitted_model
from tests.queries import declare, fit, scalar, short_fit
from tests.toys import Views

TABLE = pd.DataFrame(np.random.default_rng(0).standard_normal((30, 2)), columns=["x", "y"])


@pytest.mark.parametrize(
    "write", ["UPDATE t SET x = random()", "delete FROM t WHERE x > 0", "INSERT INTO t VALUES (1, 2)"]
)
def test_a_write_inside_a_query_makes_the_models_stale(db, write):
    model = fit(db, TABLE)
    model.simulate("x")
    db.execute(f"WITH u AS ({write} RETURNING 1) SELECT count(*) FROM u")
    with pytest.warns(ppl.Warning, match="stale"):
        model.simulate("x")
    db.execute("ANALYZE g")
    assert np.array_equal(model._fitted().generator.data["x"], db.execute("FROM t")["x"])


@pytest.mark.parametrize(
    "statement",
    ["INITIALIZE 8 MODELS IF NOT EXISTS FOR g", "ANALYZE g FOR 1 ITERATION", "ANALYZE g FOR 10 ITERATIONS"],
)
def test_iterations_are_counted_since_the_data_changed(tmp_path, statement):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(500)
    frame = pd.DataFrame({"x": x, "y": np.r_[rng.standard_normal(250), x[250:] * rng.choice([-1, 1], 250)]})
    with ppl.connect(tmp_path / "fit.db") as db, short_fit():
        fit(db, frame[:250])
        db.load("more", frame[250:])
        db.execute(f"INSERT INTO t FROM more; {statement}")
    with ppl.connect(tmp_path / "fit.db") as db:
        with pytest.warns(ppl.Warning, match="iterations since the data changed"):
            db.model("g").mutual_information("x", "y")
        with short_fit():
            db.execute("ANALYZE g")
        assert "since" not in repr(db.model("g"))
        with short_fit():
            assert db.model("g").mutual_information("x", "y").mean > 0.1


def test_a_few_new_rows_need_few_iterations(db):
    model = fit(db, TABLE)
    db.execute("INSERT INTO t VALUES (0.1, 0.2); ANALYZE g FOR 10 ITERATIONS")
    assert "Warning" not in repr(model)


def test_simulations_never_repeat_across_connections(tmp_path):
    def rows(path):
        with ppl.connect(path) as db:
            db.execute("CREATE GENERATOR g (x ~ normal(0, 1)); CREATE TABLE s (x DOUBLE)")
        loose = []
        for _ in range(3):
            with ppl.connect(path) as db:
                db.execute("INSERT INTO s SELECT * FROM (SIMULATE x FROM g LIMIT 100)")
                loose += db.model("g").simulate("x", n=10)["x"].tolist()
                stored = db.execute("FROM s")["x"].tolist()
        return stored + loose

    first = rows(tmp_path / "one.db")
    assert len(set(first)) == 330 and rows(tmp_path / "other.db") == first


def test_a_second_connection_sees_what_the_first_saves(tmp_path):
    with ppl.connect(tmp_path / "fit.db") as first, ppl.connect(tmp_path / "fit.db") as second:
        fit(first, TABLE)
        model = second.model("g")
        before = model.logpdf({"x": 0.3})
        first.execute("ANALYZE g FOR 5 ITERATIONS")
        assert model.logpdf({"x": 0.3}) == first.model("g").logpdf({"x": 0.3}) != before
        second.execute("ANALYZE g FOR 5 ITERATIONS")
        assert first.execute("SHOW GENERATORS")["iterations"].tolist() == [30]
        first.execute("DROP GENERATOR g")
        with pytest.raises(ppl.Error, match="no population or generator 'g'"):
            model.simulate("x")


def test_a_fit_does_not_overwrite_what_another_connection_did_meanwhile(tmp_path):
    class Meddling(Views):
        def advance(self, state, rng):
            other.execute("DROP GENERATOR IF EXISTS g")
            return state

    with ppl.connect(tmp_path / "fit.db") as db, ppl.connect(tmp_path / "fit.db") as other:
        db.register(Meddling)
        with pytest.raises(ppl.Error, match="Another connection changed g"):
            fit(db, pd.DataFrame({"a": [0.5, 1.5, 2.5]}), "a ~ views", models=1)
        assert db.execute("SHOW GENERATORS").empty


@pytest.mark.parametrize(("statement", "after"), [("INITIALIZE 40 MODELS FOR g", None), ("ANALYZE g", 32)])
def test_an_interrupted_start_keeps_the_finished_models(tmp_path, statement, after):
    starts = []

    class Interrupted(Views):
        def initialize(self, rng):
            starts.append(None)
            if len(starts) == 12:
                raise KeyboardInterrupt
            return {}

    with ppl.connect(tmp_path / "fit.db") as db:
        db.register(Interrupted)
        db.load("t", pd.DataFrame({"a": [0.5, 1.5, 2.5]}))
        db.execute("CREATE POPULATION p FOR t; CREATE GENERATOR g FOR p (a ~ views)")
        with pytest.raises(KeyboardInterrupt):
            db.execute(statement)
    with ppl.connect(tmp_path / "fit.db") as db:
        db.register(Interrupted)
        [kept] = db.execute("SHOW GENERATORS")["models"]
        assert 0 < kept < 32
        db.execute("ANALYZE g")
        assert db.execute("SHOW GENERATORS")["models"].tolist() == [after or kept]


def test_a_simulation_too_large_for_the_machine_is_refused(db, monkeypatch):
    declare(db, "sex ~ bernoulli(0.5)")
    monkeypatch.setattr(fitted_model, "memory_limit", lambda: 4 << 30)
    with pytest.raises(ppl.Error, match="too many to hold"):
        db.execute("SIMULATE sex FROM g LIMIT 300000000")
    assert scalar(db, "SELECT count(*) FROM (SIMULATE sex FROM g LIMIT 1000)") == 1000


def test_running_out_of_memory_is_an_error_of_ours(db, monkeypatch):
    model = declare(db, "sex ~ bernoulli(0.5)")
    monkeypatch.setattr(sampling, "simulate", lambda *arguments: np.empty(1 << 55))
    for ask in (lambda: db.execute("SIMULATE sex FROM g LIMIT 3"), lambda: model.simulate("sex")):
        with pytest.raises(ppl.Error, match="not enough memory"):
            ask()
