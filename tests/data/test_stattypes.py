import numpy as np
import pandas as pd
import pytest

import ppl
from ppl.data.codec import Codec
from ppl.data.stattypes import guess_stattype

rng = np.random.default_rng(0)


def column(values, name="x", dtype=None):
    return pd.Series(values, index=pd.RangeIndex(1, len(values) + 1), name=name, dtype=dtype)


@pytest.mark.parametrize(
    ("values", "name", "stattype"),
    [
        (rng.normal(size=100), "x", "numerical"),
        (rng.uniform(1, 2, 100), "x", "numerical"),
        (rng.lognormal(size=100), "x", "magnitude"),
        (np.where(rng.random(200) < 0.55, 0, rng.uniform(10, 200, 200)), "x", "numerical"),
        ([0] * 30 + [12, 150, 4000], "deaths", "numerical"),
        (rng.integers(1, 6, 100), "x", "ordinal"),
        (["1", "2", "10"] * 10, "x", "ordinal"),
        (["1", "2", "3", "NA"] * 10, "x", "nominal"),
        ([1, 2, 3] * 10, "region_code", "nominal"),
        ([1, 2] * 10, "x", "nominal"),
        ([True, False, None], "x", "nominal"),
        (["007", "012"] * 10, "x", "nominal"),
        (np.repeat(np.arange(30), 5), "subject_id", "nominal"),
        (np.arange(1, 101), "day", "numerical"),
        (np.arange(1950, 2020), "x", "numerical"),
        (rng.permutation(100), "gini index", "numerical"),
        (pd.date_range("2024-01-01", periods=50), "x", "numerical"),
        (pd.date_range("2024-01-01", periods=50).astype(str), "x", "numerical"),
        ([7] * 50, "x", "numerical"),
        (["a"] * 50, "x", "nominal"),
        ([None] * 50, "x", "numerical"),
    ],
)
def test_modeled(values, name, stattype):
    guess = guess_stattype(column(values, name))
    assert guess.stattype == stattype
    cells = column(values, name)
    assert np.isnan(Codec.for_column(cells, guess.stattype).encode(cells)).sum() == cells.isna().sum()


@pytest.mark.parametrize(
    ("values", "name", "reason"),
    [
        ([f"K{i}" for i in range(100)], "x", "key: 100 distinct"),
        ([f"{i:03}" for i in range(100)], "x", "key"),
        (np.arange(1, 101), "n", "numbers the rows"),
        (rng.choice(10**6, 100, replace=False), "CustomerID", "key"),
        ([f"K{i % 60}" for i in range(100)], "x", "too many labels"),
    ],
)
def test_set_aside(values, name, reason):
    guess = guess_stattype(column(values, name))
    assert guess.stattype is None
    assert reason in guess.reason


@pytest.mark.parametrize(
    "values", [rng.integers(0, 12, 60) // 4, rng.integers(-50, 50, 60), 2 ** np.arange(40)]
)
def test_the_dtype_makes_no_difference(values):
    cells = [*values.tolist(), None]
    forms = [
        column(cells, dtype=dtype) for dtype in (float, "Int64", "Float64", object, "category", "string")
    ]
    assert len({guess_stattype(form) for form in forms}) == 1
    for stattype in ("nominal", "numerical"):
        first, *others = (Codec.for_column(form, stattype).encode(form) for form in forms)
        for other in others:
            np.testing.assert_array_equal(other, first)


@pytest.mark.parametrize(
    ("values", "stray", "stattype"),
    [
        (rng.normal(size=300).tolist(), "oops", None),
        (rng.integers(0, 3, 300).tolist(), "3+", "nominal"),
        (pd.date_range("2024-01-01", periods=300).astype(str).tolist(), "soon", None),
    ],
)
def test_a_stray_word_is_named(values, stray, stattype):
    with pytest.warns(ppl.Warning) as caught:
        guess = guess_stattype(column([*values[:41], stray, *values[41:]]))
    assert guess.stattype == stattype
    assert f"row 42 has {stray!r}" in guess.reason
    assert guess.reason in str(caught[0].message)
    assert (f"missing={stray!r}" in str(caught[0].message)) == (stray != "3+")  # which is a value


def test_many_numbers_among_more_words_are_not_labels():
    with pytest.warns(ppl.Warning, match="'<LOD'"):
        assert guess_stattype(column(["<LOD"] * 120 + rng.random(80).tolist())).stattype is None


def test_an_infinite_value_is_named():
    with pytest.warns(ppl.Warning, match="row 2 is infinite"):
        assert guess_stattype(column([1.5, np.inf, 2.5])).stattype is None


def test_labels_that_were_probably_meant_as_one():
    with pytest.warns(ppl.Warning, match="'Dream' and 'dream'"):
        guess_stattype(column(["Dream", "dream", "Biscoe"]))
    assert guess_stattype(column(["AA", "Aa", "aa"])).stattype == "nominal"
