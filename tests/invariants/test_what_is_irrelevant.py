"""What has no bearing on a question does not change its answer, on either side of any limit of size."""

import numpy as np
import pytest

from tests.invariants.defaults import (
    SHORT_FIT,
    assert_absent,
    assert_alike,
    assert_holds,
    default_of,
    information,
    named,
    noise,
)

pytestmark = SHORT_FIT


@pytest.fixture(scope="module")
def cross():
    rng, rows = np.random.default_rng(0), 2000
    cause, u, error, blur = rng.standard_normal((4, rows))
    v = rng.choice([-1, 1], rows) * u + 0.2 * error
    tied = {name: cause + 0.5 * own for name, own in noise(rng, 15, rows, "tied").items()}
    with default_of(tied | noise(rng, 30, rows) | {"u": u, "v": v, "echo": v + blur, "constant": 1.0}) as db:
        yield db


@pytest.mark.parametrize(
    ("b", "given"),
    [
        ("v", ["constant"]),
        ("v", ["noise0"]),
        ("v", ["tied0", "tied1"]),
        (["v", "constant"], []),
        (["v", "noise0"], []),
        (["v", "tied0", "tied1"], ["noise0"]),
        (["v", "echo"], []),
        (["v", *(f"noise{number}" for number in range(30))], []),
    ],
)
def test_an_idle_condition_or_variable(cross, b, given):
    assert_alike(information(cross, "u", b, given), information(cross, "u", "v"))


def test_more_columns():
    rng, rows = np.random.default_rng(1), 200
    x, angle = rng.uniform(-3, 3, rows), rng.uniform(0, 2 * np.pi, rows)
    blur = 0.1 * rng.standard_normal((3, rows))
    pairs = {
        "x": x,
        "y": np.sin(3 * x) + 3 * blur[0],
        "c": np.cos(angle) + blur[1],
        "s": np.sin(angle) + blur[2],
    }
    others, answers = list(noise(rng, 997, rows).items()), []
    for width in (4, 70, 71, 500, 501, 1000, 1001):
        with default_of(pairs | dict(others[: width - 4]), models=8, iterations=1) as db:
            answers.append([information(db, *pair) for pair in ("xy", "cs")])
            # Wide tables are screened before their pairs are ranked.
            ranked = db.execute("""ESTIMATE MUTUAL INFORMATION AS mi FROM PAIRWISE VARIABLES OF p
                WHERE name0 < name1 ORDER BY mi DESC LIMIT 2""")
        assert sorted(ranked["mi"]) == pytest.approx(sorted(one.mean for one in answers[-1]))
    for wider in answers[1:]:
        for one, other in zip(answers[0], wider, strict=True):
            assert_alike(one, other)


@pytest.mark.parametrize("limit", [2000, 4096, 8000, 20_000])
def test_one_more_row(limit):
    x, z, error = np.random.default_rng(2).standard_normal((3, limit + 1))
    answers = []
    for rows in (limit, limit + 1):
        table = {"x": (x + z)[:rows], "y": (np.abs(x) + z + 0.5 * error)[:rows], "z": z[:rows]}
        with default_of(table, models=8, iterations=1) as db:
            answers.append([information(db, "x", "y", given) for given in ((), ("z",))])
    for one, other in zip(*answers, strict=True):
        assert_alike(one, other)


@pytest.fixture(scope="module")
def confounded():
    rng, rows = np.random.default_rng(3), 500
    z, first, second = rng.standard_normal((3, rows))
    effects = {"x": z**2 + 0.3 * first, "y": z**2 + 0.3 * second, "w": z**2 + 0.18 * first + 0.24 * second}
    with default_of(noise(rng, 200, rows) | effects | {"z": z}, iterations=1) as db:
        yield db


@pytest.mark.parametrize("count", [0, 5, 6, 21, 22, 24, 200])
def test_more_conditions(confounded, count):
    given = [*(f"noise{number}" for number in range(count)), "z"]
    assert_absent(information(confounded, "x", "y", given))
    # A normal pair's information has the standard error ρ / √n.
    assert_holds(information(confounded, "x", "w", given), -np.log(0.8), 0.6 / np.sqrt(500))


@pytest.mark.parametrize("labels", [12, 13, 40, 41, 200, 201, 400])
def test_a_condition_with_more_labels(labels):
    rng, rows = np.random.default_rng(4), 2000
    k, (first, second) = rng.integers(labels, size=rows), rng.standard_normal((2, rows))
    mean = rng.standard_normal(labels)[k]
    table = {"k": named(k), "x": mean + first, "y": mean + second, "w": mean + 0.6 * first + 0.8 * second}
    with default_of(table, iterations=1) as db:
        assert_absent(information(db, "x", "y", ["k"]))
        assert_holds(information(db, "x", "w", ["k"]), -np.log(0.8), 0.6 / np.sqrt(rows - labels))


def test_a_side_with_hundreds_of_labels():
    rng, rows, labels = np.random.default_rng(5), 3000, 900
    k = rng.integers(labels, size=rows)
    table = {"k": named(k), "x": rng.standard_normal(labels)[k] + 0.3 * rng.standard_normal(rows)}
    with default_of(table | noise(rng, 1, rows), iterations=1) as db:
        plain, given = information(db, "k", "x"), information(db, "x", "k", ["noise0"])
    assert_alike(plain, given)
    # The information is half the log of a ratio of two variances, which have these degrees of freedom.
    error = np.sqrt(1 / (2 * labels) + 1 / (2 * (rows - labels)))
    assert_holds(plain, np.log(1 + 1 / 0.09) / 2, error)
