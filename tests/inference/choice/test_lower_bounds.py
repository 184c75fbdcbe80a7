"""A pair that every member fits badly gets what its rows show. The members are fixed formulas."""

import numpy as np
import pandas as pd
import pytest

from ppl.inference import pair_table
from ppl.inference.choice import lower_bounds
from ppl.interpreter.evaluate import pair_screening
from tests.queries import Z, best_of, ensemble_of, scalar

ROWS, MODELS = 3000, 32
TRUTH = -np.log(1 - 0.8**2) / 2  # of x with y, and of u with v
ERROR = 0.8 / np.sqrt(ROWS)  # the standard error of a normal pair's information is its correlation over √n
APART = "x ~ normal(0, 1); y ~ normal(0, 1); u ~ normal(0, 1); v ~ normal(0, 1)"
KNOWS_UV = "x ~ normal(0, 1); y ~ normal(0, 1); u ~ normal(0, 1); v ~ normal(0.8 * u, 0.6)"
XY = "MUTUAL INFORMATION OF x WITH y"


def table():
    x, u, first, second = np.random.default_rng(0).normal(size=(4, ROWS))
    return pd.DataFrame({"x": x, "y": 0.8 * x + 0.6 * first, "u": u, "v": 0.8 * u + 0.6 * second})


def with_focus(db, frame):
    """The generator h, which is g with a focused member."""
    best_of(db, frame, apart=APART, knows_uv=KNOWS_UV)
    db.execute(f"""
        CREATE GENERATOR f FOR p AS FOCUSED smooth_regression;
        CREATE GENERATOR h FOR p AS BEST OF (apart, knows_uv, f);
        INITIALIZE {MODELS} MODELS FOR h""")
    return db.model("h")


def plan(db, query):
    return "\n".join(db.execute(f"EXPLAIN ESTIMATE {query}")["plan"])


def test_a_pair_that_no_member_relates_gets_its_information_and_a_plan_that_says_so(db):
    found = with_focus(db, table()).mutual_information("x", "y")
    assert abs(found.mean - TRUTH) < Z * ERROR and np.std(found.samples) > ERROR / 2
    assert scalar(db, "ESTIMATE DEPENDENCE PROBABILITY OF x WITH y BY h") == 1
    assert "the pair's own table of counts" in plan(db, f"{XY} BY h")
    assert "the pair's own table of counts" in plan(db, "DEPENDENCE PROBABILITY OF x WITH y BY h")
    assert "fits 1 of them badly" in plan(
        db, "MUTUAL INFORMATION FROM PAIRWISE VARIABLES OF h WHERE name0 < name1"
    )


def test_pairs_that_a_member_fits_are_left_to_it(db):
    model = with_focus(db, table())
    first, second = np.triu_indices(4, 1)
    assert ensemble_of(model).pair_lower_bounds(first, second).any(axis=1).tolist() == [True] + [False] * 5
    assert model.mutual_information("x", "u").mean == 0
    assert "table of counts" not in plan(db, "MUTUAL INFORMATION OF u WITH v BY h")


def test_the_table_of_pairs_marks_it_and_names_no_member_for_it(db):
    pairs = pair_table(ensemble_of(with_focus(db, table()))).set_index(["name0", "name1"])
    assert pairs.index[pairs["raised"]].tolist() == [("x", "y")]
    assert pairs["member"][[("x", "y"), ("u", "v")]].tolist() == ["", "knows_uv"]


def test_without_a_focused_member_only_the_members_answer(db):
    with_focus(db, table())
    assert scalar(db, f"ESTIMATE {XY} BY g") == 0


def test_every_way_of_asking_gives_the_same_draws(db):
    model = with_focus(db, table())
    draws = model.mutual_information("x", "y").samples
    np.testing.assert_array_equal(model.mutual_information("y", "x").samples, draws)
    assert scalar(db, f"ESTIMATE {XY} BY h USING MODELS 3-5") == pytest.approx(np.mean(draws[3:6]))
    pairs = db.execute("""ESTIMATE MUTUAL INFORMATION AS mi, DEPENDENCE PROBABILITY AS d
        FROM PAIRWISE VARIABLES OF h WHERE name0 IN ('x', 'y') AND name1 IN ('x', 'y') AND name0 <> name1""")
    np.testing.assert_allclose(pairs[["mi", "d"]], [[np.mean(draws), 1]] * 2)


def test_a_search_that_skips_pairs_keeps_it(db, monkeypatch):
    with_focus(db, table())
    monkeypatch.setattr(pair_screening, "MIN_SCREENED", 0)
    found = db.execute("""ESTIMATE MUTUAL INFORMATION AS mi FROM PAIRWISE VARIABLES OF h
        WHERE mi > 0.1 AND name0 < name1""")
    assert set(found["name0"] + found["name1"]) == {"xy", "uv"}


def test_it_follows_the_table(db):
    with_focus(db, table())
    assert scalar(db, f"ESTIMATE {XY} BY h") > 0
    db.execute("UPDATE t SET y = u; ANALYZE h")
    assert scalar(db, f"ESTIMATE {XY} BY h") == 0


@pytest.mark.parametrize("size", [np.positive, np.abs], ids=["high", "far from 0"])
def test_a_relation_that_the_choice_of_rows_makes_is_not_taken_up(db, size):
    """x and y are unrelated, but y was recorded only for some values of their sum."""
    frame = table().assign(y=np.random.default_rng(1).normal(size=ROWS))
    frame["y"] = frame["y"].where(size(frame["x"] + frame["y"]) > 1)
    assert abs(frame["x"].corr(frame["y"])) > 0.25
    assert not ensemble_of(with_focus(db, frame)).pair_lower_bounds(np.array([0]), np.array([1])).any()


def test_cells_that_are_empty_at_random_do_not_hide_it(db):
    frame = table().mask(np.random.default_rng(1).random((ROWS, 4)) < 0.5)
    assert abs(with_focus(db, frame).mutual_information("x", "y").mean - TRUTH) < Z * 2 * ERROR


@pytest.mark.parametrize(("sampled", "is_raised"), [(1000, True), (20, False)])
def test_a_long_table_is_sampled_and_the_sample_must_hold_the_pair(db, monkeypatch, sampled, is_raised):
    monkeypatch.setattr(lower_bounds, "_MAX_ROWS", sampled)
    found = with_focus(db, table()).mutual_information("x", "y").mean
    assert abs(found - TRUTH) < Z * 0.8 / np.sqrt(sampled) if is_raised else found == 0


def test_repeated_rows_relate_no_unrelated_pair(db):
    model = with_focus(db, pd.concat([table().iloc[: ROWS // 5]] * 5))
    assert max(model.mutual_information(*pair).mean for pair in ("xu", "xv", "yu", "yv")) < 0.02
