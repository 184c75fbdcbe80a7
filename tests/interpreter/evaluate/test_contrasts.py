"""CONTRAST and QUANTILE, from the language and from Python, and the coefficients of a regression."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import expit

import ppl
from tests.invariants.defaults import SHORT_FIT, default_of, named
from tests.queries import Z, declare, fit

pytestmark = SHORT_FIT

CONFOUNDED = "z ~ normal(0, 1); x ~ normal(z, 1); y ~ normal(2 * x + 3 * z, 1)"
ADJUSTED = "CONTRAST OF y BETWEEN (x = 0) AND (x = 1) GIVEN (z)"


def assert_estimates(posterior, truth):
    assert posterior.mean == pytest.approx(truth, abs=Z * posterior.mc_error + 1e-9)


def assert_holds(posterior, truth, error):
    """The mean is within the sampling error of the truth, and the spread is within a factor of 2 of that."""
    assert posterior.mean == pytest.approx(truth, abs=Z * error)
    assert error / 2 < posterior.samples.std() < 2 * error


@pytest.fixture(scope="module")
def curved():
    rng = np.random.default_rng(0)
    z, group = rng.standard_normal(2000), rng.integers(0, 2, 2000)
    x = rng.binomial(1, expit(z**2 - 1))
    y = rng.normal(x * (1 + 2 * group) + z**2)
    columns = {
        "x": x,
        "y": y,
        "z": z,
        "kind": np.array(["a", "b"])[group],
        "high": np.where(y > 2, "yes", "no"),
    }
    with default_of(columns, iterations=1) as db:
        yield db


def test_a_written_generator_gives_its_slope_with_the_condition_and_the_crude_one_without(db):
    model = declare(db, CONFOUNDED)
    assert_estimates(model.contrast("y", "x", (0, 1), marginalize="z"), 2)
    assert_estimates(model.contrast("y", "x", (1, -1), given={"z": 5}), -4)
    assert_estimates(model.contrast("y", "x", (0, 1), samples=4000), 2 + 3 / 2)  # E[z | x] = x / 2


def test_an_event_gives_a_difference_of_probabilities(db):
    declare(db, CONFOUNDED)
    [[found]] = db.execute("ESTIMATE CONTRAST OF (y > 1) BETWEEN (x = 0) AND (x = 1) GIVEN z BY g").to_numpy()
    truth = 1 - 2 * stats.norm.cdf(-1 / np.sqrt(10))
    assert found == pytest.approx(truth, abs=Z * np.sqrt(truth * (1 - truth) / 2**15))


def test_the_conditions_are_those_of_the_table_and_not_of_the_model(db):
    table = pd.DataFrame({"z": np.tile([4.5, 5.5], 50), "x": np.arange(100) / 99, "y": np.arange(100.0)})
    model = fit(
        db, table, "z ~ normal(0, 10); x ~ normal(0, 1); y ~ normal(x * z, 1)", "x, y, z NUMERICAL", 1
    )
    assert model.contrast("y", "x", (0, 1), marginalize="z").mean == pytest.approx(
        5, abs=Z * 0.5 / np.sqrt(100)
    )


def test_the_default_adjusts_for_a_curved_confounder(curved):
    model, error = curved.model("p"), 2.3 / np.sqrt(2000)  # 2 / √n, widened by the overlap
    assert_holds(
        model.contrast("y", "x", (0, 1), marginalize=["z", "kind"]), 2, np.hypot(error, 1 / np.sqrt(2000))
    )
    assert_holds(model.contrast("y", "x", (0, 1), {"kind": "b"}, "z"), 3, error * np.sqrt(2))
    assert model.contrast("y", "x", (0, 1)).mean > 2.5


def test_every_way_of_asking_gives_one_answer(curved):
    posterior = curved.model("p").contrast("y", "x", (0, 1), marginalize="z")
    [row] = curved.execute(
        f"""ESTIMATE {ADJUSTED}, QUANTILE 0.05 OF ({ADJUSTED}), QUANTILE (1 - 0.05) OF ({ADJUSTED}),
        PROBABILITY OF ({ADJUSTED} > :mean) BY p""",
        mean=posterior.mean,
    ).to_numpy()
    assert row == pytest.approx(
        [posterior.mean, *posterior.interval(), np.mean(posterior.samples > posterior.mean)]
    )
    assert (
        curved.execute(f"SIMULATE {ADJUSTED} AS c FROM MODELS OF p").c.tolist() == posterior.samples.tolist()
    )
    [[event]] = curved.execute(
        "ESTIMATE CONTRAST OF (high = 'yes') BETWEEN (x = 0) AND (x = 1) BY p"
    ).to_numpy()
    assert event == curved.model("p").contrast({"high": "yes"}, "x", (0, 1)).mean
    assert (
        "p_focused: score 0.0, weight 1.000"
        in curved.execute(f"EXPLAIN ESTIMATE {ADJUSTED} BY p").plan.str.strip().tolist()
    )


@pytest.mark.parametrize("member", ["p_crosscat", "p_factors", "p_rows"])
def test_each_kind_of_member_answers(curved, member):
    table = curved.execute("SELECT * FROM t")
    found = curved.model(member).contrast({"high": "yes"}, "kind", ("a", "b"), samples=2000)
    assert (
        found.samples.std() > 0
        and abs(found.mean) < np.ptp((table.high == "yes").groupby(table.kind).mean()) + 0.1
    )


def test_a_written_member_competes_for_a_contrast(db):
    rng = np.random.default_rng(0)
    z, x = rng.standard_normal((2, 300))
    fit(
        db,
        pd.DataFrame({"z": z, "x": x, "y": rng.normal(x + np.sin(9 * z), 0.05)}),
        "y ~ normal(x + sin(9 * z), 0.05)",
        models=1,
    )
    db.execute(
        "CREATE GENERATOR f FOR p AS FOCUSED smooth_regression;"
        "CREATE GENERATOR b FOR p AS BEST OF (g, f); ANALYZE b"
    )
    assert db.model("b").contrast("y", "x", (0, 1), marginalize="z").samples == pytest.approx(1)


def test_a_quantile_of_each_pair(curved):
    found = curved.execute(
        "ESTIMATE QUANTILE 0.05 OF (MUTUAL INFORMATION WITH y) AS low FROM VARIABLES OF p WHERE name = 'z'"
    )
    assert found.low[0] == pytest.approx(curved.model("p").mutual_information("z", "y").interval()[0])


def test_the_new_words_are_still_names_and_functions(db):
    db.load("t", pd.DataFrame({"contrast": [1.5, 2.5, 3.5], "quantile": [1, 2, 3], "rules": [0.5, 0.2, 0.9]}))
    db.execute("CREATE POPULATION rules FOR t (contrast, quantile, rules NUMERICAL); DESCRIBE rules")
    found = db.execute("ESTIMATE sum(contrast), quantile(quantile, 0.5), max(quantile + rules) FROM rules")
    assert found.to_numpy().tolist() == [[7.5, 2, 3.9]]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("CONTRAST OF y BETWEEN (x = 0) AND (z = 1)", "two values of one variable"),
        ("CONTRAST OF y BETWEEN (x = 0) AND (x = NULL)", "NULL is none"),
        ("CONTRAST OF y BETWEEN (x = 0) AND (x = 7)", "not one of its labels"),
        ("CONTRAST OF high BETWEEN (x = 0) AND (x = 1)", r"CONTRAST OF \(high = 'yes'\)"),
        ("CONTRAST OF y BETWEEN (x = 0) AND (x = 1) GIVEN (x)", "'x' can be only one of"),
        ("CONTRAST OF y BETWEEN (y = 0) AND (y = 1)", "'y' can be only one of"),
        ("CONTRAST OF y BETWEEN (x = 0) AND (x = 1) GIVEN (z > 99, kind)", "No row of the table"),
        (f"QUANTILE 5 OF ({ADJUSTED})", "from 0 to 1"),
        ("QUANTILE 0.5 OF (3)", "a value in each"),
        ("QUANTILE 0.5 OF (DIRECT DEPENDENCE PROBABILITY OF x WITH y)", "cannot be used with QUANTILE"),
    ],
)
def test_mistakes(curved, term, message):
    with pytest.raises(ppl.Error, match=message):
        curved.execute(f"ESTIMATE {term} BY p")


def test_values_beyond_the_table_get_a_warning(curved):
    with pytest.warns(ppl.Warning, match="extrapolation"):
        curved.model("p").contrast("y", "z", (0, 9))
    with pytest.warns(ppl.Warning, match="extrapolation"):
        curved.model("p").contrast("y", "x", (0, 1), {"z": 9})


def test_the_curve_of_an_effect_is_the_adjusted_mean(curved):
    ax = curved.model("p").plot_effect("y", "z", marginalize=["x", "kind"], ax=Figure().subplots())
    z, mean = ax.lines[0].get_data()
    # A point of a curve with about ten coefficients has ten times the variance of a mean, or more at its
    # ends.
    assert mean == pytest.approx(
        z**2 + 2 * curved.execute("SELECT avg(x) AS m FROM t").m[0], abs=Z * np.sqrt(20 / 2000)
    )
    ax = curved.model("p").plot_effect({"high": "yes"}, "kind", ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_xticklabels()] == [
        "a",
        "b",
    ] and ax.get_ylabel() == "P(high = yes)"


def test_a_contrast_is_shown_in_its_own_units(curved):
    posterior = curved.model("p").contrast("y", "x", (1, 0), marginalize="z")
    assert repr(posterior).startswith(f"Δ y (x: 1 → 0 | z) = {posterior.mean:.2f}, 90% in [-")
    assert "nats" not in posterior._repr_html_() and 'cx="-' not in posterior._repr_html_()
    ax = posterior.plot(Figure().subplots())
    assert ax.get_xlim()[0] < posterior.samples.min() and ax.get_xlabel() == "difference in y"


def test_the_coefficients_of_a_regression_are_those_of_least_squares(db):
    rng = np.random.default_rng(0)
    x, is_b = rng.normal(50, 10, 400), rng.random(400) < 0.5
    table = pd.DataFrame(
        {"x": x, "kind": np.where(is_b, "b", "a"), "y": rng.normal(3 + 0.2 * x - 4 * is_b, 1)}
    )
    fit(db, table, "y ~ linear_regression GIVEN x, kind", "x, y NUMERICAL; kind NOMINAL", 200, 1)
    found, design = db.execute("DESCRIBE COEFFICIENTS OF g"), np.c_[np.ones(400), x, is_b]
    best, [squares], *_ = np.linalg.lstsq(design, table.y)
    errors = np.sqrt(np.linalg.inv(design.T @ design).diagonal() * squares / 397)
    assert found.term.tolist() == ["(intercept)", "x", "kind = b", "(noise)"] and set(found.variable) == {"y"}
    assert (found["mean"][:3] - best).to_numpy() / errors == pytest.approx(0, abs=Z / np.sqrt(200))
    assert found.sd[:3].to_numpy() == pytest.approx(errors, rel=Z / np.sqrt(400))
    assert ((found.low < found["mean"]) & (found["mean"] < found.high)).all()


def test_a_generator_with_no_coefficients_points_to_a_contrast(curved):
    for statement in ("DESCRIBE COEFFICIENTS OF p", "REGRESS y GIVEN (x) BY p"):
        with pytest.raises(ppl.Error, match="CONTRAST"):
            curved.execute(statement)


def rare_gains(rng):
    x = rng.integers(0, 2, 2000)
    return {"x": x, "y": rng.normal(1000 * x * (rng.random(2000) < 0.05), 10), "z": rng.normal(size=2000)}


def many_sites(rng):
    site, level = rng.integers(0, 200, 2000), rng.normal(size=200)
    return {"x": rng.binomial(1, expit(2 * level[site])), "y": rng.normal(level[site]), "z": named(site)}


def many_arms(rng):
    arm = rng.integers(0, 60, 2000)
    return {"x": named(arm), "y": rng.normal(2.0 * (arm == 1)), "z": rng.normal(size=2000)}


@pytest.mark.parametrize("make", [rare_gains, many_sites, many_arms])
def test_a_contrast_is_that_of_least_squares_where_the_model_does_not_hold(make):
    table = pd.DataFrame(make(np.random.default_rng(0)))
    between = ("label 0", "label 1") if make is many_arms else (0, 1)
    found = default_of(table, iterations=1).model("p").contrast("y", "x", between, marginalize="z")
    table = table[table.x.isin(between)]
    design = np.c_[table.x == between[1], pd.get_dummies(table[["z"]]), np.ones(len(table))].astype(float)
    parts = np.linalg.pinv(design)
    error = np.linalg.norm(parts[0] * (table.y - design @ parts @ table.y))
    # Both use the same rows, so they differ by far less than either does from the truth.
    assert found.mean == pytest.approx(parts[0] @ table.y, abs=error)
    assert found.samples.std() > error / 1.5
