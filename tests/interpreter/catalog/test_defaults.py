"""A population's default is the best of its members."""

import duckdb
import numpy as np
import pandas as pd
import pytest

import ppl
from ppl.data.store.packing import pack, unpack
from tests.queries import scalar, short_fit

FIT = "INITIALIZE 4 MODELS FOR p; ANALYZE p FOR 10 ITERATIONS"
INFORMATION = "SIMULATE MUTUAL INFORMATION OF x WITH y AS mi FROM MODELS OF {}"


def prepare(db):
    x, noise = np.random.default_rng(0).normal(size=(2, 60))
    db.load("t", pd.DataFrame({"x": x, "y": 2 * x + noise}))
    db.execute("CREATE POPULATION p FOR t")


@pytest.fixture
def fitted(db):
    prepare(db)
    with short_fit():
        db.execute(FIT)
        yield db


def generators(db):
    return db.execute("SHOW GENERATORS")["name"].tolist()


def draws(db, name):
    return db.execute(INFORMATION.format(name))["mi"].tolist()


def test_a_bare_population_means_the_best_of_its_members(fitted):
    assert generators(fitted) == ["p_crosscat", "p_factors", "p_focused", "p_log_linear", "p_rows", "p_best"]
    assert len(draws(fitted, "p")) == 4 and draws(fitted, "p") == draws(fitted, "p_best")
    assert (
        draws(fitted, "p MODELED BY p_crosscat") == draws(fitted, "p_crosscat") != draws(fitted, "p_factors")
    )
    assert len(draws(fitted, "p USING MODELS 1-2")) == 2
    assert scalar(fitted, "ESTIMATE SIMILARITY OF (rowid = 1) TO (rowid = 1) IN THE CONTEXT OF x BY p") == 1
    diagnostics = fitted.execute("DESCRIBE DIAGNOSTICS OF p")
    assert list(diagnostics) == ["model", "iteration", "log_joint"] and len(diagnostics) == 40
    fitted.execute("DROP POPULATION p")
    assert generators(fitted) == []


def test_p_crosscat_is_what_a_generator_with_no_clauses_gives(fitted):
    fitted.execute("CREATE GENERATOR g FOR p; INITIALIZE 4 MODELS FOR g; ANALYZE g FOR 10 ITERATIONS")
    assert draws(fitted, "g") == draws(fitted, "p_crosscat")
    with pytest.raises(ppl.Error, match="p has several generators: p_best, g"):
        draws(fitted, "p")


def test_a_relation_goes_to_the_kind_of_model_that_suits_it(db):
    x, u, first, second = np.random.default_rng(0).normal(size=(4, 400))
    db.load("t", pd.DataFrame({"x": x, "y": x + 0.3 * first, "u": u, "v": np.abs(u) + 0.1 * second}))
    with short_fit():
        db.execute("CREATE POPULATION p FOR t; INITIALIZE 8 MODELS FOR p; ANALYZE p")
    model, r = db.model("p"), 1 / np.sqrt(1.09)
    # A Gaussian pair's estimated information has a standard error of r / √n.
    assert abs(model.mutual_information("x", "y").mean + np.log(1 - r**2) / 2) < 4 * r / np.sqrt(400)
    assert (
        model.mutual_information("u", "v").mean
        > 0.5
        > db.model("p_factors").mutual_information("u", "v").mean
    )


def test_dropping_the_models_leaves_none(fitted):
    fitted.execute("DROP MODELS FROM p")
    with pytest.raises(ppl.Error, match="no models yet"):
        draws(fitted, "p")
    fitted.execute("INITIALIZE 2 MODELS FOR p; ANALYZE p FOR 8 ITERATIONS")
    assert len(draws(fitted, "p")) == 2


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("INSERT INTO t VALUES (1, 2); ANALYZE p_crosscat FOR 1 ITERATION", "p_factors is stale"),
        (
            "DROP MODELS FROM p; INITIALIZE 2 MODELS FOR p_crosscat; ANALYZE p_crosscat",
            "p_factors has no models",
        ),
    ],
)
def test_a_member_that_was_left_behind_sits_out(fitted, script, reason):
    fitted.execute(script)
    with pytest.warns(ppl.Warning, match=f"{reason}.*takes no part"):
        plan = "\n".join(fitted.execute("EXPLAIN ESTIMATE MUTUAL INFORMATION OF x WITH y BY p")["plan"])
    assert "p_crosscat: score" in plan and "p_factors" not in plan
    fitted.execute("ANALYZE p FOR 8 ITERATIONS")
    assert len(draws(fitted, "p")) == len(draws(fitted, "p_factors"))


def test_the_default_goes_with_its_best_of(fitted):
    fitted.execute("CREATE GENERATOR mine FOR p AS BEST OF (p_factors)")
    with pytest.raises(ppl.Error, match="'p_factors' is used by 'mine'"):
        fitted.execute("DROP GENERATOR p_best")
    fitted.execute("DROP GENERATOR mine; DROP GENERATOR p_best")
    assert generators(fitted) == []
    fitted.execute(f"CREATE GENERATOR g FOR p; {FIT}")
    assert generators(fitted) == ["g"]


@pytest.mark.parametrize("name", ["p_crosscat", "p_factors", "p_focused", "p_log_linear", "p_rows"])
def test_a_member_is_not_dropped_or_replaced_alone(fitted, name):
    before = draws(fitted, "p")
    with pytest.raises(ppl.Error, match=f"'{name}' is used by 'p_best'"):
        fitted.execute(f"DROP GENERATOR {name}")
    with pytest.raises(ppl.Error, match=f"already a generator '{name}'"):
        fitted.execute(f"CREATE GENERATOR {name} (z ~ normal(0, 1))")
    assert draws(fitted, "p") == before


def test_a_name_that_is_taken_before_the_default_is_made_stays_its_owners(db):
    prepare(db)
    db.execute("CREATE GENERATOR p_log_linear (z ~ normal(0, 1))")
    with short_fit():
        db.execute(FIT)
    assert "p_log_linear2" in generators(db)
    assert list(db.execute("SIMULATE * FROM p_log_linear LIMIT 1")) == ["z"]


def test_a_version_1_default_stays_crosscat_alone(tmp_path):
    path = tmp_path / "old.db"
    with ppl.connect(path) as db, short_fit():
        prepare(db)
        db.execute(f"CREATE GENERATOR p_crosscat FOR p; {FIT}")
        before = draws(db, "p")
    with duckdb.connect(path) as connection:
        [[value]] = connection.execute(
            """SELECT value FROM "ppl store".objects WHERE kind = 'generator'"""
        ).fetchall()
        record = {key: field for key, field in unpack(value).items() if key not in ("role", "members")}
        update = """UPDATE "ppl store".objects SET value = ? WHERE kind = 'generator'"""
        connection.execute(update, [pack(record | {"implicit": True})])
        connection.execute('UPDATE "ppl store".format SET version = 1')
    with ppl.connect(path) as db, short_fit():
        assert draws(db, "p") == before
        db.execute("ANALYZE p FOR 1 ITERATION")
    with ppl.connect(path) as db:
        assert generators(db) == ["p_crosscat"]
        db.execute("DROP POPULATION p")
        assert generators(db) == []


@pytest.mark.parametrize("generator", ["p", "p_crosscat", "p_factors"])
def test_a_change_is_noticed_after_an_answer_that_found_the_table_unchanged(fitted, generator):
    before = draws(fitted, generator)
    fitted.execute("UPDATE t SET y = -y")
    with pytest.warns(UserWarning, match="stale"):
        assert draws(fitted, generator) == before
    fitted.execute("UPDATE t SET y = -y")
    assert draws(fitted, generator) == before


def test_a_new_generator_does_not_share_the_data_of_one_made_before_a_change(fitted):
    fitted.execute("UPDATE t SET y = y + 100")
    fitted.execute("CREATE GENERATOR g FOR p USING sparse_factors; INITIALIZE 2 MODELS FOR g")
    fitted.execute("ANALYZE g FOR 10 ITERATIONS")
    assert fitted.execute("SIMULATE y FROM g LIMIT 50")["y"].median() > 90
