"""Simulations and predictions hold only what their column can hold."""

import numpy as np
import pandas as pd
import pytest

from ppl.analysis import Scale
from ppl.contract import StatType
from ppl.inference import Range
from tests.queries import fit

RNG = np.random.default_rng(0)
NORMAL, UNIFORM = RNG.standard_normal(300), RNG.random(300)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (NORMAL, Scale()),
        (np.round(1000 * NORMAL), Scale(1)),
        (np.round(4500 + 1000 * NORMAL), Scale(1, 0)),
        (np.clip(np.round(7 + 3 * NORMAL), 0, 10), Scale(1, 0, 10)),
        (np.clip(NORMAL, -1, 0.5), Scale(0, -1, 0.5)),
        (UNIFORM, Scale(0, 0, 1)),
        (100 * UNIFORM, Scale(0, 0, 100)),
        (20 + NORMAL, Scale()),
        (np.round(1000 * NORMAL) / 4, Scale(0.25)),
        (np.round(1000 * NORMAL) * 50, Scale(50)),
        (np.round(NORMAL / 10, 4), Scale(0.0001)),
        (NORMAL * 1e-20, Scale()),
        (np.array([1.0, 2.0, 3.0]), Scale()),
    ],
)
def test_the_scale_of_a_column(column, expected):
    assert Scale.of(column, StatType.NUMERICAL)[:3] == expected[:3]


@pytest.mark.parametrize("scale", [Scale(), Scale(0.5), Scale(1), Scale(1, 0, 10), Scale(0, 0, 10)])
def test_a_range_holds_the_same_values_before_and_after_recording(scale):
    x = RNG.uniform(-4, 14, 2000)
    tests = [(test, (value,)) for test in ("<", "<=", ">", ">=", "!=") for value in (-1, 0, 3, 3.2, 10, 11)]
    tests += [(test, pair) for test in ("BETWEEN", "NOT BETWEEN", "NOT IN") for pair in ((0, 4), (2.5, 10))]
    for test in tests + [("IN", (0, 3, 4, 10)), ("IN", (2, 7.5))] * bool(scale.step):
        within = Range((test,))
        assert np.array_equal(
            scale.before_recording(within).contains(x), within.contains(scale.recorded(x))
        ), test


@pytest.mark.parametrize("clauses", ["* ~ crosscat", "* ~ sparse_factors", "* ~ dpmm(covariance = 'full')"])
def test_whole_numbers_and_bounded_scores(db, clauses):
    rng = np.random.default_rng(1)
    z, *noise = rng.standard_normal((3, 300))
    frame = pd.DataFrame(
        {
            "age": np.round(50 + 9 * z + 5 * noise[0]),
            "score": np.clip(np.round(6 + 2.5 * z + noise[1]), 0, 10),
        }
    )
    fit(db, frame.mask(rng.random(frame.shape) < 0.1), clauses, "age NUMERICAL; score NUMERICAL")
    for query in ("INFER age, score FROM g", "SIMULATE age, score FROM g LIMIT 3000"):
        found = db.execute(query)
        assert (found == found.round()).all().all() and found["score"].between(0, 10).all()
    assert db.execute("SIMULATE age FROM g GIVEN age > 50 LIMIT 500")["age"].min() == 51
    assert db.execute("SIMULATE age FROM g GIVEN age = 50.5 LIMIT 1")["age"][0] == 50.5


def test_a_written_distribution_is_left_as_it_is(db):
    model = fit(db, pd.DataFrame({"x": np.arange(30.0) * 3}), "x ~ normal(0, 1)", "x NUMERICAL")
    assert model.simulate("x", n=100)["x"].nunique() == 100


def test_a_tail_that_tapers_seldom_shows_an_end():
    rng = np.random.default_rng(0)
    makers = [
        lambda: rng.gamma(4, 8, 400).round(2),
        lambda: rng.normal(70, 9, 400).round(),
        lambda: rng.poisson(3, 400),
    ]
    ends = [
        np.isfinite(Scale.of(make() * 1.0, StatType.NUMERICAL).high) for make in makers for _ in range(200)
    ]
    assert np.mean(ends) < 0.05


@pytest.mark.parametrize(
    "stored", [lambda x: (x / 10).astype(np.float32).astype(float), lambda x: x / 2.20462]
)
def test_values_that_are_no_exact_decimals_are_recorded_as_the_table_has_them(stored):
    grid = np.arange(50.0, 90)
    near = stored(grid + np.random.default_rng(0).uniform(-0.45, 0.45, grid.size))
    assert np.array_equal(Scale.of(stored(grid).repeat(3), StatType.NUMERICAL).recorded(near), stored(grid))
