"""The mutual information of events, against closed forms, quadrature and enumeration."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import ppl
from tests.queries import Z, best_of, declare, fit, scalar, short_fit

RHO = 0.8
NORMALS = f"x ~ normal(0, 1); y ~ normal({RHO} * x, 0.6); z ~ normal({RHO} * x, 0.6); w ~ normal(0, 1)"
DISCRETE = """
    c ~ categorical('a': 0.2, 'b': 0.3, 'c': 0.5);
    k ~ binomial(3, CASE WHEN c = 'a' THEN 0.9 WHEN c = 'b' THEN 0.5 ELSE 0.2 END);
    f ~ bernoulli(0.1 + 0.2 * k + 0.2 * (c = 'b'))"""
# Standard errors of one model: what counting aims at, and what Gpm-Cmi does.
COUNTED, BY_DENSITIES = 0.002, 0.005


def mi(db, question, **values):
    return scalar(db, f"ESTIMATE MUTUAL INFORMATION {question} BY g", **values)


def plan(db, question):
    return "\n".join(db.execute(f"EXPLAIN ESTIMATE MUTUAL INFORMATION {question} BY g")["plan"])


def entropy(p):
    return stats.bernoulli.entropy(p)


def of_two_events(first, second, both):
    cells = [both, first - both, second - both, 1 - first - second + both]
    return entropy(first) + entropy(second) - stats.entropy(cells)


def orthant(s, t, rho=RHO):
    """I(x > s : y > t) for standard normals."""
    both = integrate.quad(
        lambda x: stats.norm.pdf(x) * stats.norm.sf(t, rho * x, math.sqrt(1 - rho**2)), s, np.inf
    )[0]
    return of_two_events(stats.norm.sf(s), stats.norm.sf(t), both)


def normal_mean(function):
    points, weights = np.polynomial.hermite_e.hermegauss(60)
    return np.average([function(point) for point in points], weights=weights)


def event_with_normal(threshold, rho=RHO):
    """I(x > threshold : y) for standard normals."""
    left = normal_mean(lambda y: entropy(stats.norm.sf(threshold, rho * y, math.sqrt(1 - rho**2))))
    return entropy(stats.norm.sf(threshold)) - left


@pytest.fixture(scope="module")
def normals():
    with ppl.connect() as db:
        declare(db, NORMALS)
        yield db


@pytest.fixture(scope="module")
def discrete():
    with ppl.connect() as db:
        declare(db, DISCRETE)
        yield db


@pytest.mark.parametrize(
    ("question", "truth"),
    [
        ("OF (x > 0) WITH (y > 0)", orthant(0, 0)),
        ("OF (1 < x) WITH (NOT y <= -0.5)", orthant(1, -0.5)),
        ("OF (y > 0) WITH (z > 1)", orthant(0, 1, RHO**2)),
        ("OF (x > 0) WITH (x > 0)", math.log(2)),
        ("OF (x > 0) WITH (x BETWEEN 0 AND 1)", of_two_events(0.5, *[stats.norm.cdf(1) - 0.5] * 2)),
        ("OF (x > 0 AND w > 0) WITH (x > 0 OR w > 0)", of_two_events(0.25, 0.75, 0.25)),
        ("OF (x > w) WITH (x > 0)", orthant(0, 0, math.sqrt(0.5))),
        # Given z = 1, x is normal(0.8, 0.6), and y has the variance 0.8² 0.6² + 0.6².
        ("OF (x > 0.8) WITH (y > 0.64) GIVEN (z = 1)", orthant(0, 0, RHO / math.sqrt(1 + RHO**2))),
        ("OF (x > 1) WITH (x > 2) GIVEN (x > 0)", of_two_events(*2 * stats.norm.sf([1, 2, 2]))),
    ],
)
def test_two_events(normals, question, truth):
    assert mi(normals, question) == pytest.approx(truth, abs=Z * COUNTED)
    assert "counted in simulated rows" in plan(normals, question)


@pytest.mark.parametrize(
    ("question", "truth"),
    [
        ("OF (x > 0.5) WITH y", event_with_normal(0.5)),
        ("OF x WITH (y > 0.5)", event_with_normal(0.5)),
        ("OF (x > 0.5) WITH (y, w)", event_with_normal(0.5)),
        ("OF (x > 1) WITH x", entropy(stats.norm.sf(1))),
        ("OF (x > 0, x > 1) WITH x", stats.entropy(np.diff(stats.norm.cdf([-np.inf, 0, 1, np.inf])))),
        (
            "OF (x > 0) WITH (y > 0) GIVEN (z)",
            normal_mean(
                lambda z: (
                    orthant(
                        -RHO * z / 0.6,
                        -(RHO**2) * z / math.hypot(RHO * 0.6, 0.6),
                        RHO / math.sqrt(1 + RHO**2),
                    )
                    if abs(z) < 4
                    else 0
                )
            ),
        ),
    ],
)
def test_events_with_continuous_variables(normals, question, truth):
    assert mi(normals, question) == pytest.approx(truth, abs=Z * BY_DENSITIES)
    assert "Gpm-Cmi" in plan(normals, question)


def test_an_event_given_the_other_sides_variable(normals):
    assert mi(normals, "OF (x > 0, y > 0) WITH (z > 0) GIVEN (x)") == 0


@pytest.mark.parametrize(
    "question",
    [
        "OF (x > 0) WITH (w > 0)",
        "OF (x > 9) WITH w",
        "OF (y > 0) WITH (z > 0) GIVEN (x)",
        "OF (y > 0) WITH (z > 0) GIVEN (x = 1)",
        "OF (x > 0) WITH (y > 0) GIVEN (x = 1)",
    ],
)
def test_independent_sides_give_exactly_0(normals, question):
    assert mi(normals, question) == 0
    assert plan(normals, question).endswith("nothing is sampled")


def enumerated(first, second, averaged=lambda c, k, f: 0, kept=lambda c, k, f: True):
    rows = []
    for (c, p, q), k, f in itertools.product(
        [("a", 0.2, 0.9), ("b", 0.3, 0.5), ("c", 0.5, 0.2)], range(4), (0, 1)
    ):
        chance = p * stats.binom.pmf(k, 3, q) * stats.bernoulli.pmf(f, 0.1 + 0.2 * k + 0.2 * (c == "b"))
        rows.append([str(side(c, k, f)) for side in (first, second, averaged)] + [chance * kept(c, k, f)])
    table = pd.DataFrame(rows, columns=[*"abc", "p"])
    ac, bc, abc, c = (
        stats.entropy(table.groupby(list(keys))["p"].sum()) for keys in ("ac", "bc", "abc", "c")
    )
    return ac + bc - abc - c


@pytest.mark.parametrize(
    ("question", "parts"),
    [
        ("OF (k >= 2) WITH (c = 'a')", (lambda c, k, f: k >= 2, lambda c, k, f: c == "a")),
        ("OF (k NOT IN (0, 3)) WITH c", (lambda c, k, f: k in (0, 3), lambda c, k, f: c)),
        (
            "OF (c IN :labels OR k NOT BETWEEN 1 AND 2), f WITH (k != :k)",
            (lambda c, k, f: (c in "ab" or k in (0, 3), f), lambda c, k, f: k != 2),
        ),
        (
            "OF (f = 1) WITH (c = 'b') GIVEN (k)",
            (lambda c, k, f: f, lambda c, k, f: c == "b", lambda c, k, f: k),
        ),
        (
            "OF (k > f) WITH (c IN (SELECT 'c')) GIVEN (k < 3)",
            (lambda c, k, f: k > f, lambda c, k, f: c == "c", lambda c, k, f: 0, lambda c, k, f: k < 3),
        ),
    ],
)
def test_discrete_networks_are_exact(discrete, question, parts):
    assert mi(discrete, question, labels=["a", "b"], k=2) == pytest.approx(enumerated(*parts), abs=1e-12)


def test_counting_averages_over_a_discrete_condition(db):
    declare(db, "s ~ bernoulli(0.5); x ~ normal(0, 1); y ~ normal(0.8 * (2 * s - 1) * x, 0.6)")
    assert mi(db, "OF (x > 0) WITH (y > 0) GIVEN (s)") == pytest.approx(orthant(0, 0), abs=Z * COUNTED)
    assert mi(db, "OF (x > 0) WITH (y > 0)") < Z**2 / (2 * 10_000)


def test_the_bias_of_counting_is_taken_off(db):
    """The plain estimate from 16 labels would be too high by 15 / (2 × 640)."""
    chances = (f"'k{k}': (1 + {0.6 * (-1) ** k} * (2 * (y > 0) - 1)) / 16" for k in range(16))
    declare(db, f"y ~ normal(0, 1); k ~ categorical({', '.join(chances)})", "h")
    db.execute("INITIALIZE 100 MODELS IF NOT EXISTS FOR h")
    found = db.execute(
        "SIMULATE MUTUAL INFORMATION OF (y > 0) WITH k USING 640 SAMPLES AS mi FROM MODELS OF h"
    )
    assert found["mi"].mean() == pytest.approx(math.log(2) - entropy(0.8), abs=Z * found["mi"].sem())
    assert Z * found["mi"].sem() < 15 / (2 * 640)


def test_rare_events_get_more_draws(normals):
    # 400 rows in which an event holds give its information to within about 10%.
    assert mi(normals, "OF (x > 3) WITH (y > 3)") == pytest.approx(orthant(3, 3), rel=Z * 0.1)
    # And 100 rows to within about 12%.
    assert mi(normals, "OF (x > 2.3) WITH y") == pytest.approx(event_with_normal(2.3), rel=Z * 0.12)


@pytest.mark.parametrize(
    "question",
    ["OF (x > 3) WITH (y > 3) USING 1000 SAMPLES", "OF (x > 6) WITH y", "OF (x = 1) WITH (y > 0)"],
)
def test_events_that_stay_too_rare_warn(normals, question):
    with pytest.warns(ppl.Warning, match="fewer than 25 of a model's draws"):
        assert mi(normals, question) < 0.02


def test_spelling_does_not_change_the_number(normals):
    assert mi(normals, "OF (x > 0) WITH (y > 1)") == mi(normals, "OF ((1 < Y)) WITH (x > :v)", v=0)


def test_each_variable_in_turn(normals):
    found = normals.execute(
        "ESTIMATE MUTUAL INFORMATION WITH (x > 0.5) AS mi FROM VARIABLES OF g ORDER BY name"
    )
    truths = [0, entropy(stats.norm.sf(0.5)), *[event_with_normal(0.5)] * 2]
    assert list(found["name"]) == ["w", "x", "y", "z"]
    np.testing.assert_allclose(found["mi"], truths, atol=Z * BY_DENSITIES)


def test_each_model_gives_its_own_draw(db):
    declare(db, "PARAMETER r ~ uniform(0, 0.95); x ~ normal(0, 1); y ~ normal(r * x, sqrt(1 - r^2))")
    db.execute("INITIALIZE 8 MODELS IF NOT EXISTS FOR g")
    term = "MUTUAL INFORMATION OF (x > 0) WITH (y > 0)"
    with short_fit():
        found = db.execute(f"SIMULATE r, {term} AS mi FROM MODELS OF g")
        share = scalar(db, f"ESTIMATE PROBABILITY OF ({term} > 0.05) BY g")
    truths = [orthant(0, 0, r) for r in found["r"]]
    np.testing.assert_allclose(found["mi"], truths, atol=Z * COUNTED * math.sqrt(8))
    assert 0 < share == (found["mi"] > 0.05).mean() < 1


def test_dates_grades_and_truth_values(db):
    day = np.random.default_rng(0).integers(100, size=300)
    frame = pd.DataFrame(
        {
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D"),
            "size": np.array(["S", "M", "L"])[day // 34],
            "late": day >= 68,
        }
    )
    fit(db, frame, "* ~ dpmm", "day NUMERICAL; size ORDINAL ('S', 'M', 'L'); late NOMINAL", models=2)
    largest = mi(db, "OF (size = 'L') WITH late")
    assert mi(db, "OF (size > 'M') WITH (late = TRUE)") == pytest.approx(largest)
    assert largest > 0.4
    assert mi(db, "OF (day >= '2024-03-09') WITH (late = TRUE)") > 0.3


@pytest.fixture
def members(db):
    """The members code k differently: `labels` as the labels 0, 2 and 4, and `numbers` as counts."""
    rng = np.random.default_rng(0)
    k = 2 * rng.integers(3, size=200)
    frame = pd.DataFrame({"k": k, "x": rng.normal(k, 1)})
    best_of(
        db, frame, "k NOMINAL; x NUMERICAL", labels="* ~ dpmm", numbers="k ~ poisson(2); x ~ normal(2, 2)"
    )
    with short_fit():
        db.execute("INITIALIZE 2 MODELS FOR g; ANALYZE g FOR 20 ITERATIONS")
    return db


def test_best_of_asks_the_better_member_in_its_own_codes(members):
    question = "OF (k = 4) WITH (x > 3)"
    alone = scalar(members, f"ESTIMATE MUTUAL INFORMATION {question} BY labels")
    assert mi(members, question) == pytest.approx(alone, abs=Z * COUNTED * math.sqrt(2))
    assert alone > 0.15
    assert mi(members, "OF (x > k) WITH (k = 4)") < 0.02  # x is normal(k, 1), but far above the code of k
    assert "labels: score" in plan(members, question)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ("OF (k + 1 > 2) WITH f", "An event compares a variable"),
        ("OF (k > f + 1) WITH c", "An event compares a variable"),
        ("OF (NOT f) WITH k", "flag = TRUE"),
        ("OF (k IS NULL) WITH f", "An event compares a variable"),
        ("OF (k > NULL) WITH f", "cannot compare with NULL"),
        ("OF (k IN (1, NULL)) WITH f", "cannot compare with NULL"),
        ("OF (c = a) WITH f", "single quotes, as in 'a'"),
        ("OF (c = k) WITH f", "both are numbers"),
        ("OF (c = 'd') WITH f", "not one of its labels"),
        ("OF (c > 'a') WITH f", "have no order"),
        ("OF (kk > 1) WITH f", "kk"),
        ("WITH (k > 1)", "Here this takes OF a WITH b"),
        ("OF k > 1 WITH f", "An event goes in parentheses"),
    ],
)
def test_mistakes(discrete, question, message):
    with pytest.raises(ppl.Error, match=message):
        mi(discrete, question)
