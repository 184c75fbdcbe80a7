"""Which rules are found, which are not, and that mended rows keep them."""

import numpy as np
import pytest

from ppl.analysis import RuleBook, RuledTable, Scale
from ppl.contract import StatType, Variable

ROWS = 300


def book_of(data, labelled=()):
    variables = {
        name: Variable(name, StatType.NOMINAL, tuple(map(str, range(int(np.nanmax(x)) + 1))))
        if name in labelled
        else Variable(name)
        for name, x in data.items()
    }
    data = {name: np.asarray(x, float) for name, x in data.items()}
    return RuleBook(
        RuledTable(variables, data, lambda name: Scale.of(data[name], variables[name].stattype), ())
    )


def found(data, kinds=("sum", "product", "nesting", "order"), labelled=()):
    return {rule.text() for rule in book_of(data, labelled).rules(data, data) if rule.kind in kinds}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("rows", [5, 15, 40, 1000])
def test_independent_columns_have_no_rules(rng, rows):
    data = {f"apart{k}": rng.normal(3 * k, 1, rows) for k in range(8)}
    data |= {f"rare{k}": rng.poisson(0.03, rows) for k in range(8)}
    data |= {f"grade{k}": rng.integers(1, 4, rows) for k in range(8)}
    labels = {f"label{k}": rng.integers(0, 2**k, rows) for k in range(1, 12)}
    assert found(data | labels, labelled=labels) == set()


def test_one_row_that_breaks_a_rule_is_enough(rng):
    a, b, shop = rng.gamma(3, 9, ROWS).round(), rng.gamma(1, 5, ROWS).round(), rng.integers(0, 40, ROWS)
    data = {"a": a, "b": b, "total": a + b, "shop": shop, "town": shop % 5}
    assert found(data, labelled=["shop", "town"]) >= {"total = a + b", "a <= total", "shop determines town"}
    data["total"][7], data["town"][7] = a[7] - 1, (shop[7] + 1) % 5
    assert found(data, labelled=["shop", "town"]) <= {"b < total", "b <= total"}


@pytest.mark.parametrize(
    ("make", "rule"),
    [
        (lambda a, b, c: a - b + c, "a = y + b - c"),
        (lambda a, b, c: 1000 - a - b - c, "y = 1000 - a - b - c"),
        (lambda a, b, c: (100 * a / b).round(1), "y = 100 * a / b"),
        (lambda a, b, c: (1e4 * a / b**2).round(1), "y = 10000 * a / b^2"),
        (lambda a, b, c: (a * 2.54).round(1), "y = 2.54 * a"),
    ],
)
def test_an_identity_is_found_among_many_related_columns_with_empty_cells(rng, make, rule):
    common = rng.gamma(9, 3, ROWS)
    others = {
        name: (common + rng.gamma(4, 6, ROWS)).round(2) for name in ["a", "b", "c", *map(str, range(40))]
    }
    data = {"y": make(*(others[name] for name in "abc")), **others}
    data = {name: np.where(rng.random(ROWS) < 0.1, np.nan, x) for name, x in data.items()}
    [text] = found(data, ("sum", "product"))
    assert set(text.replace("=", "").split()) == set(rule.replace("=", "").split())


def test_mending_keeps_rules_that_share_variables_and_changes_only_free_cells(rng):
    parts = rng.gamma(2, 10, (3, ROWS)).round()
    low = rng.normal(50, 20, ROWS).round()
    data = dict(zip("abc", parts, strict=True)) | {"ab": parts[:2].sum(axis=0), "all": parts.sum(axis=0)}
    data |= {"low": low, "middle": low + rng.poisson(2, ROWS)}
    data["high"] = data["middle"] + rng.poisson(2, ROWS)
    drawn = {name: rng.permutation(x) for name, x in data.items()}
    drawn["high"] = data["high"]
    rows = drawn | book_of(data).kept(
        drawn, {name: np.ones(ROWS, bool) for name in data if name != "high"}, rng
    )
    assert (rows["ab"] == rows["a"] + rows["b"]).all() and (rows["all"] == rows["ab"] + rows["c"]).all()
    assert (rows["low"] <= rows["middle"]).all() and (rows["middle"] <= data["high"]).all()


def test_rows_that_keep_the_rules_are_left_alone(rng):
    a = rng.gamma(2, 10, ROWS).round(1)
    data = {"a": a, "b": a + rng.gamma(1, 1, ROWS).round(1)}
    kept = book_of(data).kept(data, dict.fromkeys(data, np.ones(ROWS, bool)), rng)
    assert found(data) == {"a <= b"} and all(np.array_equal(kept[name], data[name]) for name in data)
