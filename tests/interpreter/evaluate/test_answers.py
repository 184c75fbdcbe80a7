"""Kinds of wrong answer that other dependence tools have given."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppl
from tests.queries import Z, declare, fit, scalar
from tests.shared_data import shared_file

PAIRS = "FROM PAIRWISE VARIABLES OF g"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_common_causes_explain_a_relation_away(db, rng):
    z, group = rng.standard_normal(2000), rng.integers(2, size=2000)
    x, y = z + 2 * group + rng.standard_normal((2, 2000))
    model = fit(db, pd.DataFrame({"x": x, "y": y, "z": z, "g": group}), "* ~ dpmm(covariance = 'full')")
    assert model.mutual_information("x", "y").mean > 0.2
    assert model.mutual_information("x", "y", marginalize=["z", "g"]).mean < 0.03


def test_exclusive_or(db, rng):
    a, b = rng.integers(2, size=(2, 500))
    model = fit(db, pd.DataFrame({"a": a, "b": b, "c": a ^ b}), iterations=None)
    assert model.mutual_information("a", "b").mean < 0.02
    assert model.mutual_information("a", "b", marginalize="c").mean == pytest.approx(math.log(2), abs=0.06)
    assert model.mutual_information(["a", "b"], "c").mean == pytest.approx(math.log(2), abs=0.06)


def test_noise(db, rng):
    fit(db, pd.DataFrame(rng.standard_normal((300, 3)), columns=["a", "b", "c"]), models=16)
    found = db.execute(f"ESTIMATE MUTUAL INFORMATION AS mi {PAIRS} WHERE name0 != name1")["mi"]
    assert found.between(0, 0.02).all()


def test_columns_that_never_vary(db, rng):
    frame = pd.DataFrame(
        {"x": rng.standard_normal(30), "seven": 7, "once": [1.5] + [None] * 29, "never": np.nan}
    )
    with pytest.warns(ppl.Warning) as caught:
        model = fit(db, frame)
    assert [str(warning.message).split(", and so")[0] for warning in caught] == [
        "'never' has no values",
        "'seven', 'once' each have a single value",
    ]
    found = db.execute(f"ESTIMATE MUTUAL INFORMATION AS mi {PAIRS} WHERE name0 != 'x'")
    assert found["mi"].tolist() == [0] * 12
    assert model.mutual_information("x", "seven").mean == 0
    filled = db.execute("INFER * FROM g")
    assert (filled["once"] == 1.5).all()
    assert filled["never"].isna().all()
    assert model.simulate(["seven", "x"], {"once": 2}, n=3)["seven"].tolist() == [7] * 3


def test_columns_never_seen_in_the_same_row(db, rng):
    values, first = rng.standard_normal(80), np.arange(80) < 40
    fit(db, pd.DataFrame({"a": np.where(first, values, np.nan), "b": np.where(first, np.nan, values)}))
    found = db.execute(f"ESTIMATE MUTUAL INFORMATION AS mi, CORRELATION AS r2 {PAIRS} WHERE name0 < name1")
    assert np.isfinite(found["mi"][0])
    assert np.isnan(found["r2"][0])


def test_a_label_given_itself(penguins):
    given = "GIVEN (island = 'Dream')"
    for label, expected in (("Dream", 1), ("Biscoe", 0)):
        density = f"PROBABILITY DENSITY OF island = '{label}' {given}"
        for query in (
            f"ESTIMATE {density} BY g",
            f"SIMULATE {density} FROM MODELS OF g",
            f"ESTIMATE {density} FROM g",
        ):
            assert penguins.execute(query).iloc[:, 0].to_numpy() == pytest.approx(expected)
        assert np.exp(penguins.model("g").logpdf({"island": label}, {"island": "Dream"})) == pytest.approx(
            expected
        )
    assert set(penguins.execute(f"SIMULATE island, sex FROM g {given} LIMIT 50")["island"]) == {"Dream"}
    assert scalar(penguins, f"ESTIMATE ENTROPY OF island {given} BY g") == 0


@pytest.mark.parametrize(
    "term", ["PROBABILITY DENSITY OF species = 'Gentoo'", "MUTUAL INFORMATION OF sex WITH species"]
)
def test_a_null_condition_is_dropped_and_the_others_hold(penguins, term):
    with_null, without, neither = penguins.execute(
        f"""ESTIMATE {term} GIVEN (island = :unknown, body_mass_g = 4700, bill_depth_mm > NULL),
            {term} GIVEN (body_mass_g = 4700), {term} BY g""",
        unknown=np.nan,
    ).iloc[0]
    assert with_null == without != neither


def test_a_label_never_seen(penguins):
    with pytest.raises(ppl.Error, match=r"'Gento'.*Did you mean 'Gentoo'"):
        penguins.execute("SIMULATE sex FROM g GIVEN species = 'Gento' LIMIT 1")


@pytest.mark.parametrize("value", [1e300, -1e300])
def test_an_absurd_condition_is_never_nan(penguins, value):
    model, given = penguins.model("g"), {"body_mass_g": value}
    assert np.isfinite(model.mutual_information("sex", "bill_depth_mm", given).samples).all()
    assert np.isfinite(model.simulate("bill_depth_mm", given, n=20).to_numpy()).all()
    assert np.exp(model.logpdf({"sex": ["male", "female"]}, given)).sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("condition", "low", "high"),
    [("x > 1", 1, np.inf), ("x BETWEEN -1 AND 0.5", -1, 0.5), ("x > 0 AND x <= 2", 0, 2)],
)
def test_range_conditions(db, condition, low, high):
    declare(db, "x ~ normal(0, 1)")
    drawn = db.execute(f"SIMULATE x FROM g GIVEN {condition} LIMIT 4000")["x"]
    assert drawn.between(low, high).all()
    assert drawn.is_unique
    assert stats.kstest(drawn, stats.truncnorm(low, high).cdf).pvalue > 1e-4


def test_ranges_on_a_fitted_model(penguins):
    drawn = penguins.execute("""SIMULATE species, island, body_mass_g FROM g
        GIVEN body_mass_g > 5000, island IN ('Biscoe', 'Dream') LIMIT 500""")
    assert drawn["body_mass_g"].min() > 5000
    assert "Torgersen" not in set(drawn["island"])
    assert (drawn["species"] == "Gentoo").mean() > 0.9


def test_independent_views_in_one_batch(db, rng):
    a, b = 6 * rng.integers(2, size=(2, 200))
    noise = rng.standard_normal((4, 200))
    frame = pd.DataFrame({"a1": a + noise[0], "a2": a + noise[1], "b1": b + noise[2], "b2": b + noise[3]})
    drawn = fit(db, frame, "ENSURE VARIABLES (a1, b1) INDEPENDENT").simulate(["a1", "b1"], n=4000)
    assert max(abs(drawn["a1"].corr(drawn["b1"])), abs(drawn["a1"].autocorr())) < Z / math.sqrt(4000)


def test_imputing_between_two_peaks(db, rng):
    x = np.r_[rng.choice([-10, 10], 200) + rng.standard_normal(200), [np.nan] * 20]
    fit(db, pd.DataFrame({"x": x}))
    found = db.execute("INFER EXPLICIT PREDICT x CONFIDENCE sure FROM g WHERE x IS NULL")
    assert found["x"].abs().between(7, 13).all()
    assert found["sure"].between(0.2, 0.6).all()


def test_draws_respect_the_type(db, rng):
    zeros = np.where(np.arange(200) < 110, 0, rng.uniform(10, 200, 200))
    flags = pd.array([True, False, None, True] * 50)
    frame = pd.DataFrame(
        {"size": rng.lognormal(0, 2, 200), "n": rng.poisson(2, 200), "spend": zeros, "flag": flags}
    )
    model = fit(db, frame, schema="GUESS STATTYPES OF (*); SET STATTYPE OF n TO counts")
    assert db.execute("DESCRIBE p")["stattype"].tolist() == ["magnitude", "counts", "numerical", "nominal"]
    drawn = model.simulate(frame.columns, n=4000)
    assert (drawn["size"] > 0).all()
    assert drawn["n"].dtype.kind == "i"
    assert drawn["n"].min() == 0
    assert drawn["flag"].dtype == bool
    assert abs((drawn["spend"] == 0).mean() - 0.55) < Z * math.sqrt(0.25 / 4000) + 0.01


def test_the_dtype_does_not_matter(rng):
    values, other = rng.integers(30, size=40), rng.standard_normal(40)
    results = []
    for dtype in (int, float, "Int64", object, "string", "category"):
        with ppl.connect() as db:
            frame = pd.DataFrame({"a": pd.Series(values).astype(dtype), "b": other + values})
            model = fit(db, frame, schema="SET STATTYPES OF a, b TO numerical", models=2, iterations=8)
            results.append(model.mutual_information("a", "b", samples=50).samples.tolist())
    assert results == results[:1] * 6


@pytest.mark.parametrize("name", ["hieght", '"hieght"'])
@pytest.mark.parametrize("query", ["SIMULATE {} FROM p LIMIT 1", "ESTIMATE {} FROM p", "SELECT {} FROM t"])
def test_a_misspelt_column(db, name, query):
    db.load("t", pd.DataFrame({"height": [1.5, 1.7, 1.9]}))
    db.execute("CREATE POPULATION p FOR t")
    with pytest.raises(ppl.Error, match=r"(?s)hieght.*height.*\^\^\^"):
        db.execute(query.format(name))


def test_keplers_law_predicts_hidden_periods(db):
    table = pd.read_csv(shared_file("data/satellites.csv"))
    table = table[["Apogee_km", "Perigee_km", "Period_minutes", "Class_of_Orbit"]]
    hidden = table[["Period_minutes"]].where(np.arange(len(table))[:, None] % 10 == 0)
    table = table.assign(Period_minutes=table["Period_minutes"].where(hidden["Period_minutes"].isna()))
    kepler = """* ~ crosscat; PARAMETER noise ~ half_normal(10);
        LET axis = (apogee_km + perigee_km) / 2 + 6378;
        period_minutes ~ student_t(2, 2 * pi() * sqrt(pow(axis, 3) / 398600.4) / 60, noise)"""
    composed = fit(db, table, kepler, models=2)
    with ppl.connect() as other:
        alone = fit(other, table, models=2).score_cells(hidden)
    assert (composed.score_cells(hidden) - alone)["Period_minutes"].median() > 1
    found = composed.mutual_information(
        "period_minutes", "class_of_orbit", marginalize=["apogee_km", "perigee_km"]
    )
    assert found.samples.tolist() == [0, 0]


def test_the_posterior_of_information_is_as_wide_as_the_sample_is_small(db, rng):
    """The clustering is nearly certain here, so the spread must come from the clusters' parameters."""
    a = rng.integers(2, size=300)
    b = a ^ (rng.random(300) < 0.1)
    found = fit(db, pd.DataFrame({"a": a, "b": b}), models=24).mutual_information("a", "b").samples
    tables = rng.dirichlet(np.bincount(2 * a + b) + 0.5, 4000).reshape(-1, 2, 2)
    independent = tables.sum(axis=2, keepdims=True) * tables.sum(axis=1, keepdims=True)
    truth = stats.entropy(tables.reshape(-1, 4), independent.reshape(-1, 4), axis=1)
    assert stats.ks_2samp(found, truth).pvalue > 1e-4
    assert abs(np.log(found.std() / truth.std())) < Z / np.sqrt(2 * len(found))
