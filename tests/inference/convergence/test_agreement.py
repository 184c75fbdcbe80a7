"""The warning that chains disagree on an answer, and those about Monte Carlo noise."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppl
from ppl.inference.convergence.agreement import rank_normalized_r_hat
from ppl.plugin import GPM, Draw
from tests.queries import Z, declare, fit, scalar

MI = "MUTUAL INFORMATION OF x WITH y"


class Stated(Draw):
    """Two variables whose information is whatever the state says."""

    def __init__(self, nats):
        self.nats = nats

    def simulate(self, targets, given, n, rng):
        return {name: rng.standard_normal(n) for name in targets}

    def logpdf(self, values, given):
        return sum(map(stats.norm.logpdf, values.values()))

    def information(self, a, b, given):
        return self.nats


def fitted(db, start, step):
    """The log joints are far apart in every case, and so cannot be what decides."""

    class Scripted(GPM):
        name = "scripted"

        def initialize(self, rng):
            return {"nats": start(rng), "level": 1000 * rng.random(), "noise": 0.0}

        def advance(self, state, rng):
            return state | {"nats": step(state["nats"], rng), "noise": rng.random()}

        def draw(self, state):
            return Stated(state["nats"])

        def log_joint(self, state):
            return state["level"] + state["noise"]

        def iterations(self):
            return 30

    db.register(Scripted)
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((15, 2)), columns=["x", "y"])
    model = fit(db, frame, "* ~ scripted", models=12, iterations=0)
    db.execute("ANALYZE g FOR 20 ITERATIONS")
    return model, Scripted


def either(rng):
    return rng.choice([0.05, 2.0]) + rng.random() / 100


def stay(nats, rng):
    return nats + rng.random() / 1e4


def test_chains_that_each_keep_their_own_answer(tmp_path):
    with ppl.connect(tmp_path / "fit.db") as db:
        _, kind = fitted(db, either, stay)
    with ppl.connect(tmp_path / "fit.db") as db:
        db.register(kind)
        with pytest.warns(ppl.Warning, match=r"disagree on I\(x : y\).*R-hat"):
            db.model("g").mutual_information("x", "y")
        with pytest.warns(ppl.Warning, match=r"disagree on I\(x : y\)"):
            db.execute("ESTIMATE MUTUAL INFORMATION FROM PAIRWISE VARIABLES OF g")


def test_an_answer_that_is_still_moving(db):
    model, _ = fitted(db, lambda rng: rng.random() / 100, lambda nats, rng: nats + 0.03)
    with pytest.warns(ppl.Warning, match=r"moved from 0\.3\d to 0\.6\d nats"):
        model.mutual_information("x", "y")


def test_a_wide_posterior_is_no_disagreement(db):
    model, _ = fitted(db, either, lambda nats, rng: either(rng))
    assert np.ptp(model.mutual_information("x", "y").samples) > 1.9


def test_differences_too_small_to_change_the_answer(db):
    model, _ = fitted(db, lambda rng: 1 + rng.random() / 10, stay)
    assert model.mutual_information("x", "y").mean == pytest.approx(1.05, abs=0.05)


def test_r_hat_is_that_of_the_ranks():
    """With a correlation ρ between a chain's two values, R-hat² is 1 / (1 - ρ)."""
    first, second = np.random.default_rng(0).standard_normal((2, 20_000))
    draws = np.column_stack([first, 0.6 * first + 0.8 * second])
    assert rank_normalized_r_hat(np.exp(5 * draws)) ** 2 == pytest.approx(2.5, rel=Z * (2 / 20_000) ** 0.5)


NARROW = "PARAMETER b ~ normal(1, 0.001); x ~ normal(0, 1); y ~ normal(b * x, 1)"


def test_noise_that_outweighs_the_posterior_is_lowered_and_stated(db):
    model = declare(db, NARROW)
    db.execute("INITIALIZE 24 MODELS FOR g")
    with pytest.warns(ppl.Warning, match="Monte Carlo error of 0.00.* most of their spread"):
        found = model.mutual_information("x", "y")
    assert found.mean == pytest.approx(np.log(2) / 2, abs=Z * found.mc_error)
    assert "mostly Monte Carlo noise" in repr(found)
    assert "mostly Monte Carlo noise" in repr(model.mutual_information("x", "y", samples=100))
    # The first thousand draws alone would put a quarter of the models below 0.33.
    assert scalar(db, f"ESTIMATE PROBABILITY OF ({MI} > 0.32) BY g") == 1


def test_noise_that_decides_a_probability_is_stated(db):
    declare(db, "PARAMETER b ~ normal(1, 0.0001); (x) ~ normal(0, 1); y ~ normal(b * x, 1)")
    with pytest.warns(ppl.Warning, match="noise may move this probability"):
        db.execute(f"ESTIMATE PROBABILITY OF ({MI} BETWEEN 0.342 AND 0.351) BY g")


def test_a_long_table_gets_draws_enough_for_its_narrow_posterior(db):
    """With n rows, the posterior of a normal pair's information has the standard deviation ρ / √n."""
    x, noise = np.random.default_rng(0).standard_normal((2, 4000))
    model = fit(db, pd.DataFrame({"x": x, "y": x + noise}), "* ~ dpmm(covariance = 'full')", models=12)
    assert model.mutual_information("x", "y").samples.std() < 0.5**0.5 / np.sqrt(4000) * (1.12 + Z / 22**0.5)
