"""However a question is put, it has one answer."""

import numpy as np
import pytest

from tests.invariants.defaults import SHORT_FIT, assert_alike, assert_holds, default_of, information, named
from tests.queries import scalar

pytestmark = SHORT_FIT
ROWS = 300


@pytest.fixture(scope="module")
def floored():
    x, first, second = np.random.default_rng(0).standard_normal((3, ROWS))
    columns = {"a": np.maximum(x, -0.5), "w": x + 0.05 * first, "weak": 0.15 * x + second}
    with default_of(columns | {"high": x > 0.5, "sign": x + second > 0}) as db:
        yield db


@pytest.mark.parametrize("b", ["w", "weak"])
def test_estimate_pairwise_and_python_agree(floored, b):
    python = information(floored, "a", b)
    pairs = "ESTIMATE MUTUAL INFORMATION AS mi FROM PAIRWISE VARIABLES OF p"
    both = floored.execute(pairs).set_index(["name0", "name1"])["mi"]
    by_variable = floored.execute(f"ESTIMATE name, MUTUAL INFORMATION WITH {b} AS mi FROM VARIABLES OF p")
    found = [
        scalar(floored, f"ESTIMATE MUTUAL INFORMATION OF a WITH {b} BY p"),
        scalar(floored, f"ESTIMATE MUTUAL INFORMATION OF {b} WITH a BY p"),
        floored.execute(f"SIMULATE MUTUAL INFORMATION OF a WITH {b} AS mi FROM MODELS OF p")["mi"].mean(),
        both["a", b],
        both[b, "a"],
        floored.execute(f"{pairs} WHERE name0 = 'a' AND name1 = '{b}'")["mi"][0],
        by_variable.set_index("name")["mi"]["a"],
    ]
    assert found == pytest.approx([python.mean] * len(found), abs=1e-9 + 4 * np.sqrt(2) * python.mc_error)


def test_an_event_is_as_a_column_that_holds_it(floored):
    event = floored.execute("SIMULATE MUTUAL INFORMATION OF (a > 0.5) WITH w AS mi FROM MODELS OF p")["mi"]
    column = information(floored, "high", "w")
    error = np.hypot(event.sem(), column.samples.std() / np.sqrt(32))
    assert event.mean() == pytest.approx(column.mean, abs=4 * error)


@pytest.mark.parametrize("given", [(), ("weak",), ("sign",)])
def test_an_answer_that_is_not_exact_has_an_error(floored, given):
    assert information(floored, "a", "w", given).mc_error > 0


def test_information_is_what_a_condition_takes_from_the_entropy():
    rng, rows = np.random.default_rng(1), 2000
    k, other = rng.integers(30, size=(2, rows))
    same, differs = 0.6 + 0.4 / 30, 0.4 / 30
    truth = np.log(30) + same * np.log(same) + 29 * differs * np.log(differs)
    with default_of({"k": named(k), "m": named(np.where(rng.random(rows) < 0.6, k, other))}) as db:
        found = information(db, "k", "m")
        difference = scalar(db, "ESTIMATE (ENTROPY OF k) - (ENTROPY OF k GIVEN (m)) BY p")
    assert_holds(found, truth, np.log(same / differs) * np.sqrt(same * (1 - same) / rows))
    assert difference == pytest.approx(found.mean)


def test_the_order_of_the_columns_and_of_independent_rows_changes_nothing():
    """The table is longer than the rows that are scored, and alternates between two groups."""
    rng, rows = np.random.default_rng(2), 4000
    (x, z, error), group = rng.standard_normal((3, rows)), np.arange(rows) % 2
    columns = {"x": x, "y": np.where(group, np.sin(4 * x), x) + 0.3 * error, "z": z}
    order, scores, answers = rng.permutation(rows), [], []
    for table in (columns, {name: columns[name][order] for name in reversed(columns)}):
        with default_of(table) as db:
            answers.append([information(db, "x", "y", given) for given in ((), ("z",))])
            db.execute("""
                CREATE GENERATOR line FOR p (x, z ~ normal(0, 1); y ~ normal(x, 0.3));
                CREATE GENERATOR wave FOR p (x, z ~ normal(0, 1); y ~ normal(sin(4 * x), 0.3));
                CREATE GENERATOR g FOR p AS BEST OF (line, wave)""")
            # Each member is right about half of the rows, and so gets half of a prediction.
            scores.append(np.mean(db.model("g").simulate("y", {"x": 3.0}, 2000)["y"] > 1.5))
    for one, other in zip(*answers, strict=True):
        assert_alike(one, other)
    assert scores == pytest.approx([0.5, 0.5], abs=4 * 0.5 * np.sqrt(2 / 1000 + 1 / 2000))
