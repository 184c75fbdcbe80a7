"""Each chain is one posterior draw, so the chains together must fit the exact posterior."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import ppl
from tests.queries import Z, declare, fit, short_fit

CHAINS = 24
ALARM = 1e-4


def draws(db, name):
    with short_fit():
        return db.execute(f"SIMULATE {name} FROM MODELS OF g")[name].to_numpy()


def grid_cdf(points, log_density):
    weights = np.exp(log_density - log_density.max())
    return lambda x: np.interp(x, points, np.cumsum(weights) / weights.sum())


@pytest.mark.parametrize("center", [0, 1000])
def test_regression_recovers_the_conjugate_posterior(db, center):
    """Far from 0, the two coefficients correlate at -0.9999995 and start 100,000 deviations away."""
    rng = np.random.default_rng(0)
    x = center + rng.standard_normal(60)
    y = 3 - 2 * x + 0.5 * rng.standard_normal(60)
    clauses = "PARAMETER a ~ normal(0, 100); PARAMETER b ~ normal(0, 100); y ~ normal(a + b * x, 0.5)"
    fit(db, pd.DataFrame({"x": x, "y": y}), clauses, models=64, iterations=8)
    design = np.column_stack([np.ones(60), x])
    precision = design.T @ design / 0.25 + np.eye(2) / 1e4
    mean = np.linalg.solve(precision, design.T @ y / 0.25)
    whitened = (np.column_stack([draws(db, "a"), draws(db, "b")]) - mean) @ np.linalg.cholesky(precision)
    assert stats.kstest(whitened.ravel(), "norm").pvalue > ALARM


def test_a_parameter_that_two_clauses_share(db):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"n": rng.poisson(3, 30), "wait": rng.exponential(1 / 3, 30)})
    frame.loc[:4, "wait"] = np.nan
    fit(
        db,
        frame,
        "PARAMETER rate ~ gamma(2, 1); n ~ poisson(rate); wait ~ exponential(rate)",
        models=64,
        iterations=8,
    )
    truth = stats.gamma(2 + frame["n"].sum() + 25, scale=1 / (1 + 30 + frame["wait"].sum()))
    assert stats.kstest(draws(db, "rate"), truth.cdf).pvalue > ALARM


@pytest.mark.parametrize("noise", [0.01, 1, 10])
def test_a_latent_variable_in_between(db, noise):
    """Whether the data pin the latent values down or hardly speak of them."""
    y = 2 + np.hypot(1.5, noise) * np.random.default_rng(2).standard_normal(40)
    clauses = f"""PARAMETER mu ~ normal(0, 10); PARAMETER tau ~ half_normal(2);
        z ~ normal(mu, tau); y ~ normal(z, {noise})"""
    fit(db, pd.DataFrame({"y": y}), clauses, models=CHAINS, iterations=20)
    mus, taus = np.linspace(-8, 12, 801), np.linspace(0.005, 10, 1000)
    log_joint = stats.norm.logpdf(mus, 0, 10)[:, None] + stats.halfnorm.logpdf(taus, 0, 2)
    variance = taus**2 + noise**2
    log_joint -= len(y) * np.log(variance) / 2 + ((y - mus[:, None]) ** 2).sum(axis=1)[:, None] / variance / 2
    for name, points, axis in (("mu", mus, 1), ("tau", taus, 0)):
        assert (
            stats.kstest(draws(db, name), grid_cdf(points, special.logsumexp(log_joint, axis))).pvalue > ALARM
        )


def test_a_discrete_latent_variable(db):
    rng = np.random.default_rng(3)
    y = 2.0 * (rng.random(80) < 0.25) + rng.standard_normal(80)
    clauses = "PARAMETER share ~ beta(1, 1); z ~ bernoulli(share); y ~ normal(2 * z, 1)"
    model = fit(db, pd.DataFrame({"y": y}), clauses, models=CHAINS)
    shares = np.linspace(0.001, 0.999, 999)[:, None]
    log_joint = np.log(shares * stats.norm.pdf(y - 2) + (1 - shares) * stats.norm.pdf(y)).sum(axis=1)
    assert stats.kstest(draws(db, "share"), grid_cdf(shares[:, 0], log_joint)).pvalue > ALARM
    assert model.simulate("z", {"y": 8.0}, n=50)["z"].tolist() == [1] * 50


def test_a_parameter_that_bounds_the_data(db):
    x = np.random.default_rng(4).uniform(0, 7, 20)
    fit(db, pd.DataFrame({"x": x}), "PARAMETER top ~ uniform(0, 100); x ~ uniform(0, top)", models=64)
    assert stats.kstest(draws(db, "top"), stats.pareto(19, scale=x.max()).cdf).pvalue > ALARM


def test_discrete_parameters(db):
    frame = pd.DataFrame({"x": [0.9, 0.1, 0.6], "k": [3, 5, 4]})
    clauses = """PARAMETER side ~ categorical('low': 0.5, 'high': 0.5); PARAMETER trials ~ poisson(8);
        x ~ normal((side = 'high'), 1); k ~ binomial(trials, 0.5)"""
    fit(db, frame, clauses, models=200, iterations=8)
    high = special.expit((frame["x"] - 0.5).sum())
    with short_fit():
        [[share]] = db.execute("ESTIMATE PROBABILITY OF (side = 'high') BY g").to_numpy()
    assert abs(share - high) < Z * np.sqrt(high * (1 - high) / 200)
    trials = np.arange(40)
    weights = stats.poisson.pmf(trials, 8) * stats.binom.pmf(frame[["k"]].to_numpy(), trials, 0.5).prod(
        axis=0
    )
    truth = stats.rv_discrete(values=(trials, weights / weights.sum()))
    assert abs(draws(db, "trials").mean() - truth.mean()) < Z * truth.std() / np.sqrt(200)


def test_with_no_population_the_chains_are_prior_draws(db):
    declare(db, "PARAMETER m ~ normal(5, 1); PARAMETER s ~ normal(m, 1); x ~ normal(s, 1)")
    db.execute("INITIALIZE 200 MODELS FOR g")
    assert stats.kstest(draws(db, "s"), stats.norm(5, np.sqrt(2)).cdf).pvalue > ALARM


def test_rows_with_an_empty_input_count_and_do_not_dilute_the_fit(db):
    rng = np.random.default_rng(5)
    x = rng.standard_normal(100)
    y = 2 * x + 0.5 * rng.standard_normal(100)
    x[30:] = np.nan
    clauses = "x ~ normal(0, 1); PARAMETER b ~ normal(0, 10); y ~ normal(b * x, 0.5)"
    fit(db, pd.DataFrame({"x": x, "y": y}), clauses, models=CHAINS)
    slopes = np.linspace(1, 3, 2001)[:, None]
    log_joint = stats.norm.logpdf(y[:30], slopes * x[:30], 0.5).sum(axis=1)
    log_joint += stats.norm.logpdf(y[30:], 0, np.hypot(slopes, 0.5)).sum(axis=1)
    assert stats.kstest(draws(db, "b"), grid_cdf(slopes[:, 0], log_joint)).pvalue > ALARM


@pytest.mark.parametrize("noise", [0.5, 0.001])
def test_a_gpm_downstream_of_empty_cells_is_not_diluted(db, noise):
    rng = np.random.default_rng(6)
    x = rng.standard_normal(300)
    frame = pd.DataFrame(
        {"x": np.where(np.arange(300) < 150, x, np.nan), "y": 2 * x + noise * rng.standard_normal(300)}
    )
    model = fit(db, frame, "* ~ crosscat; y ~ linear_regression GIVEN x", iterations=40)
    at_one = model.simulate("y", {"x": 1.0}, n=4000)["y"]
    assert abs(at_one.mean() - 2) < Z * noise * np.sqrt(2 / 150)
    assert abs(at_one.std() - noise) < Z * noise / np.sqrt(2 * 150)


def test_data_that_no_parameter_can_explain(db):
    frame = pd.DataFrame({"x": [0.5, 1.5, 30.0]})
    with pytest.raises(ppl.Error, match="clause for 'x' gives row 3 no chance"):
        fit(db, frame, "PARAMETER top ~ uniform(2, 3); x ~ uniform(0, top)")


def test_a_hierarchy_of_parameters_with_a_funnel(db):
    """Rubin's (1981) eight schools."""
    y, sd = np.array([28, 8, -3, 7, -1, 1, 18, 12.0]), np.array([15, 10, 16, 11, 9, 11, 10, 18.0])
    effects = "; ".join(f"PARAMETER t{i} ~ normal(mu, tau)" for i in range(8))
    choice = " ".join(f"WHEN {i} THEN t{i}" for i in range(8))
    clauses = f"""PARAMETER mu ~ normal(0, 5); PARAMETER tau ~ half_normal(5); {effects};
        y ~ normal(CASE school {choice} END, sd)"""
    fit(db, pd.DataFrame({"school": range(8), "y": y, "sd": sd}), clauses, models=CHAINS, iterations=12)
    taus = np.linspace(0.01, 25, 500)
    likelihoods = [stats.multivariate_normal(cov=25 + np.diag(sd**2 + tau**2)).logpdf(y) for tau in taus]
    assert (
        stats.kstest(draws(db, "tau"), grid_cdf(taus, stats.halfnorm.logpdf(taus, 0, 5) + likelihoods)).pvalue
        > ALARM
    )


@pytest.mark.parametrize(
    ("conditional", "link", "family"),
    [
        ("bernoulli(logistic({}))", special.expit, stats.bernoulli),
        ("poisson(exp({}))", np.exp, stats.poisson),
    ],
)
def test_a_vague_prior_on_the_slope_of_a_large_input(db, conditional, link, family):
    rng = np.random.default_rng(7)
    income = rng.uniform(1e4, 9e4, 300)
    y = family.rvs(link(2e-5 * income), random_state=rng)
    fit(
        db,
        pd.DataFrame({"income": income, "y": y}),
        f"PARAMETER b ~ normal(0, 1); y ~ {conditional.format('b * income')}",
        models=CHAINS,
        iterations=8,
    )
    slopes = np.linspace(0, 4e-5, 2001)
    log_joint = family.logpmf(y, link(slopes[:, None] * income)).sum(axis=1)
    assert stats.kstest(draws(db, "b"), grid_cdf(slopes, log_joint)).pvalue > ALARM
