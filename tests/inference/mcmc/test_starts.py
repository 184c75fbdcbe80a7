"""Posteriors that a chain reaches only from a good start, or by jumping between modes."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import ppl
from ppl.plugin import GPM, Draw
from tests.queries import Z, fit, scalar

NUMBERS = "x NUMERICAL; y NUMERICAL"


def mostly_empty_input(noise):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(500)
    return pd.DataFrame(
        {"x": np.where(np.arange(500) < 50, x, np.nan), "y": x + noise * rng.standard_normal(500)}
    )


@pytest.mark.parametrize(
    ("noise", "clause"),
    [
        (0.1, "y ~ linear_regression GIVEN x"),
        (0.001, "y ~ linear_regression GIVEN x"),
        (0.1, "PARAMETER b ~ normal(0, 10); PARAMETER s ~ half_normal(5); y ~ normal(b * x, s)"),
    ],
)
def test_an_input_that_is_mostly_empty_does_not_dilute_the_fit(db, noise, clause):
    model = fit(db, mostly_empty_input(noise), f"x ~ normal(0, 1); {clause}", NUMBERS, 8, None)
    # The information is about -log(noise), and 50 rows fix that to 1 / √(2 · 50).
    spread = model.simulate("y", {"x": 0}, 2000)["y"].std()
    assert np.log(spread) == pytest.approx(np.log(noise), abs=Z * 0.1)
    if noise > 0.01:  # a tighter relation needs more particles than the default, and says so
        found = model.mutual_information("x", "y", samples=300)
        assert found.mean == pytest.approx(np.log1p(noise**-2) / 2, abs=Z * 0.1)


class Drifting(GPM):
    """A normal whose mean creeps towards the data, and which offers no log joint."""

    name = "drifting"

    def initialize(self, rng):
        return {"mean": -50.0 + rng.normal()}

    def advance(self, state, rng):
        return {"mean": state["mean"] + 0.5}

    def draw(self, state):
        return Shifted(state["mean"])


class Shifted(Draw):
    def __init__(self, mean):
        self.mean = mean

    def simulate(self, targets, given, n, rng):
        return {"x": self.mean + rng.standard_normal(n)}

    def logpdf(self, values, given):
        return stats.norm.logpdf(values["x"], self.mean)


def test_a_model_with_no_log_joint_is_traced_by_its_likelihood(db):
    db.register(Drifting)
    x = np.array([0.5, np.nan, 1.5, -1.2])
    model = fit(db, pd.DataFrame({"x": x}), "x ~ drifting", iterations=0)
    with pytest.warns(ppl.Warning, match="still improving"):
        db.execute("ANALYZE g FOR 20 ITERATIONS")
    [state] = model._fitted().generator.ensemble.chains[0].state["parts"].values()
    traced = db.execute("DESCRIBE DIAGNOSTICS OF g").query("model == 0")["log_joint"].iloc[-1]
    assert traced == pytest.approx(np.nansum(stats.norm.logpdf(x, state["mean"])))


def test_a_flat_trace_is_not_taken_for_convergence(db):
    db.register(type("Silent", (Drifting,), {"log_joint": lambda self, state: 0.0}))
    fit(db, pd.DataFrame({"x": [0.5, 1.5, -1.2]}), "x ~ drifting")
    assert np.isnan(db.execute("DESCRIBE g")["r_hat"][0])


def test_counts_that_are_mostly_zero(db):
    """The truth is the maximum of the same likelihood, found by SciPy."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal(500)
    y = np.maximum(0, np.round(-60 + 30 * x + 10 * rng.standard_normal(500)))

    def cost(theta):
        below, above = (
            stats.norm.cdf(y + half, theta[0] + theta[1] * (x - 3), theta[2]) for half in (-0.5, 0.5)
        )
        return -np.log(above - below * (y > 0) + 1e-300).sum()

    best = optimize.minimize(cost, [30, 30, 10])
    clauses = "x ~ normal(0, 1); y ~ linear_regression GIVEN x"
    model = fit(db, pd.DataFrame({"x": x, "y": y}), clauses, "x NUMERICAL; y COUNTS", 16, 20)
    error = np.sqrt(best.hess_inv[0, 0])
    assert model.simulate("y", {"x": 3}, 4000)["y"].mean() == pytest.approx(best.x[0], abs=Z * error / 4)
    assert abs(best.x[0] - 30) < Z * error


@pytest.mark.parametrize("mean", [0.297, 0.36])
def test_a_switch_on_a_parameter_with_a_vague_prior(db, mean):
    y = np.random.default_rng(0).standard_normal(200)
    clauses = "PARAMETER k ~ bernoulli(0.5); PARAMETER b ~ normal(0, 10000); y ~ normal(k * b, 1)"
    fit(db, pd.DataFrame({"y": y - y.mean() + mean}), clauses, models=16, iterations=60)
    odds = stats.norm.pdf(mean, 0, np.hypot(10000, 200**-0.5)) / stats.norm.pdf(mean, 0, 200**-0.5)
    shares = db.execute("DESCRIBE DIAGNOSTICS OF g").query("iteration > 10").groupby("model")["k"].mean()
    assert shares.mean() == pytest.approx(odds / (1 + odds), abs=Z * shares.sem())
    assert shares.sem() < 0.03


def test_modes_are_visited_in_proportion_to_their_mass(db):
    """The data fix m² alone, so the prior decides between 50 and -50."""
    x = 2500 + np.random.default_rng(0).standard_normal(100)
    fit(db, pd.DataFrame({"x": x}), "PARAMETER m ~ normal(25, 50); x ~ normal(m * m, 1)", models=16)
    traces = db.execute("DESCRIBE DIAGNOSTICS OF g").query("iteration > 5")
    shares = (traces["m"] > 0).groupby(traces["model"]).mean()
    assert shares.mean() == pytest.approx(1 / (1 + np.exp(-1)), abs=Z * shares.sem())
    assert 0 < scalar(db, "ESTIMATE PROBABILITY OF (m > 0) BY g") < 1 and shares.sem() < 0.06
