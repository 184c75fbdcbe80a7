"""Rows that do not vouch for themselves, and conditions that leave few models with any weight."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppl
from ppl.plugin import GPM, Draw
from tests.queries import Z, declare, fit

OWN_VALUE = "ESTIMATE PREDICTIVE PROBABILITY OF y GIVEN (x) AS density FROM g"


@pytest.mark.parametrize(
    "clauses",
    [
        "* ~ crosscat",
        "* ~ dpmm(covariance = 'full')",
        "* ~ sparse_factors",
        "x ~ normal(0, 1); y ~ linear_regression GIVEN x",
        "PARAMETER b ~ normal(0, 3); PARAMETER s ~ exponential(1); x ~ normal(0, 1); y ~ normal(b * x, s)",
    ],
)
def test_an_outlier_is_the_least_probable_row(db, clauses):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(200)
    y = x + 0.3 * rng.standard_normal(200)
    x[0], y[0] = 2, -2
    fit(db, pd.DataFrame({"x": x, "y": y}), clauses, iterations=60)
    outlier, *others = db.execute(OWN_VALUE)["density"]
    # A mixture keeps a little mass for a new cluster anywhere.
    assert outlier < (min(others) / 3 if "crosscat" in clauses else min(others) / 1000)


class Memorizing(GPM):
    """Sharp kernels at its training values, and a little mass everywhere else."""

    name = "memorizing"

    def initialize(self, rng):
        return {}

    def draw(self, state):
        return Kernels(self.data["y"])


class Kernels(Draw):
    def __init__(self, centers):
        self.centers = centers[~np.isnan(centers)]

    def simulate(self, targets, given, n, rng):
        raise NotImplementedError

    def logpdf(self, values, given):
        near = stats.norm.pdf(values["y"][:, None], self.centers, 0.01).mean(axis=1)
        return np.log(near / 2 + stats.norm.pdf(values["y"], 0, 10) / 2)


def test_a_plugin_that_memorizes_its_rows_is_refitted_without_them(db):
    db.register(Memorizing)
    y = np.arange(30) + 0.5
    model = fit(db, pd.DataFrame({"x": np.sin(y), "y": y}), "x ~ normal(0, 1); y ~ memorizing")
    unseen = stats.norm.pdf(y, 0, 10) / 2
    assert db.execute(OWN_VALUE)["density"].to_numpy() == pytest.approx(unseen)
    assert db.execute(f"{OWN_VALUE} WHERE rowid = 7")["density"][0] == pytest.approx(unseen[6])
    assert np.exp(model.score_cells(pd.DataFrame({"y": y}))["y"].to_numpy()) == pytest.approx(unseen)
    assert model.logpdf({"y": 0.5})[0] > np.log(10 * unseen[0])


def test_a_variable_given_itself_is_certain(db):
    fit(db, pd.DataFrame({"c": list("abab" * 5), "x": np.sin(np.arange(20))}))
    found = db.execute("""ESTIMATE PREDICTIVE PROBABILITY OF c GIVEN (c) AS own,
        PREDICTIVE PROBABILITY OF c GIVEN (*) AS others, PREDICTIVE PROBABILITY OF c GIVEN (x) AS x FROM g""")
    assert found["own"].to_numpy() == pytest.approx(1)
    assert found["others"].equals(found["x"]) and (found["x"] < 0.99).all()


def test_parameters_follow_a_condition_that_no_model_expected(db):
    model = declare(db, "PARAMETER mu ~ normal(0, 10); x ~ normal(mu, 1); y ~ normal(mu, 1)")
    mean, variance = 20 * 100 / 101, 100 / 101
    drawn = model.simulate("y", {"x": 20}, 4000)["y"]
    assert drawn.mean() == pytest.approx(mean, abs=Z * np.sqrt(variance / 32))
    # At the mean, the density's coefficient of variation over the models is 0.4.
    expected = stats.norm.pdf(0, 0, np.sqrt(1 + variance))
    assert np.exp(model.logpdf({"y": mean}, {"x": 20})[0]) == pytest.approx(
        expected, rel=Z * 0.4 / np.sqrt(32)
    )


def test_weights_that_collapse_are_reported_where_no_refit_applies(db):
    declare(db, "PARAMETER mu ~ normal(0, 10); x ~ normal(mu, 1); y ~ normal(mu, 1)")
    with pytest.warns(ppl.Warning) as caught:
        db.execute("SIMULATE y FROM g GIVEN x > 16 LIMIT 10")
    assert any("effective number of models is 1." in str(one.message) for one in caught)
    assert len(db.execute("SIMULATE y FROM g GIVEN x < 50 LIMIT 10")) == 10
