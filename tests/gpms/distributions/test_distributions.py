"""Every distribution is held to SciPy, and its draws to its density."""

import numpy as np
import pytest
from scipy import stats

from gpms.distributions import DISTRIBUTIONS

FAMILIES = {family.name: family() for family in DISTRIBUTIONS}
FALSE_ALARM = 1e-5  # for each case

# name: (the same distribution in SciPy, taking our argument names; arguments to try)
TABLE = {
    "normal": (lambda mean, sd: stats.norm(mean, sd), [(0, 1), (-3e6, 0.01)]),
    "student_t": (lambda df, loc, scale: stats.t(df, loc, scale), [(1, 0, 1), (2.5, -4, 30), (1e12, 1, 2)]),
    "half_normal": (lambda sd: stats.halfnorm(scale=sd), [(10,), (0.2,)]),
    "lognormal": (lambda meanlog, sdlog: stats.lognorm(sdlog, scale=np.exp(meanlog)), [(0, 1), (-5, 3)]),
    "exponential": (lambda rate: stats.expon(scale=1 / rate), [(2,), (1e-4,)]),
    "gamma": (lambda shape, rate: stats.gamma(shape, scale=1 / rate), [(0.3, 2), (1, 1), (50, 0.1)]),
    "beta": (lambda a, b: stats.beta(a, b), [(0.5, 0.7), (1, 1), (30, 2)]),
    "uniform": (lambda low, high: stats.uniform(low, high - low), [(0, 1), (-7, -2)]),
    "bernoulli": (lambda p: stats.bernoulli(p), [(0.3,), (0,), (1,)]),
    "binomial": (lambda n, p: stats.binom(n, p), [(10, 0.3), (5000, 0.9), (4, 0), (4, 1), (0, 0.5)]),
    "poisson": (lambda rate: stats.poisson(rate), [(0.4,), (300,), (0,)]),
    "categorical": (
        lambda *probability: stats.rv_discrete(values=(range(len(probability)), probability)),
        [(0.2, 0.3, 0.5), (0, 1, 0), (0.6, 0.4, 0)],
    ),
}
CASES = [(name, arguments) for name, (_, tried) in TABLE.items() for arguments in tried]
CONTINUOUS = [case for case in CASES if not FAMILIES[case[0]].support.integer]
LEVELS = np.array([1e-6, 0.01, 0.2, 0.5, 0.7, 0.99, 1 - 1e-6])


def build(name, arguments):
    family, twin = FAMILIES[name], TABLE[name][0]
    named = {} if family.labelled else dict(zip(family.parameters, arguments, strict=True))
    return family, [np.array(float(a)) for a in arguments], twin(**named) if named else twin(*arguments)


def test_the_table_covers_every_distribution():
    assert set(TABLE) == set(FAMILIES)


@pytest.mark.parametrize(("name", "arguments"), CASES)
def test_density_matches_scipy(name, arguments):
    family, arguments, truth = build(name, arguments)
    x = np.concatenate([truth.ppf(LEVELS), np.arange(-1.0, 12)])
    expected = truth.logpmf(x) if family.support.integer else truth.logpdf(x)
    inside = family.support.contains(x)
    assert family.allows(*arguments)
    np.testing.assert_allclose(family.logpdf(x, *arguments)[inside], expected[inside], rtol=1e-9, atol=1e-9)
    low, high = family.bounds(*arguments)
    assert np.all(expected[(x < low) | (x > high)] == -np.inf)


@pytest.mark.parametrize(("name", "arguments"), CONTINUOUS)
def test_cdf_and_quantile_match_scipy(name, arguments):
    family, arguments, truth = build(name, arguments)
    x = np.concatenate([truth.ppf(LEVELS), [-np.inf, -1, 0, 2, np.inf]])
    np.testing.assert_allclose(family.cdf(x, *arguments), truth.cdf(x), rtol=1e-8, atol=1e-14)
    levels = np.concatenate([LEVELS, [0, 1]])
    np.testing.assert_allclose(family.quantile(levels, *arguments), truth.ppf(levels), rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(("name", "arguments"), CASES)
def test_draws_fit_the_density(name, arguments):
    family, arguments, truth = build(name, arguments)
    rng = np.random.default_rng(0)
    x = family.simulate(20_000, rng, *arguments)
    assert x.dtype == np.float64
    assert family.support.contains(x).all()
    assert np.isfinite(family.logpdf(x, *arguments)).all()
    ranks = truth.cdf(x)
    if family.support.integer:
        ranks -= rng.random(len(x)) * truth.pmf(x)
    assert stats.kstest(ranks, "uniform").pvalue > FALSE_ALARM


@pytest.mark.parametrize("name", TABLE)
def test_each_row_may_have_its_own_arguments(name):
    family, rows = FAMILIES[name], np.array(TABLE[name][1], dtype=float)
    x = family.simulate(len(rows), np.random.default_rng(0), *rows.T)
    one_by_one = [family.logpdf(value, *row) for value, row in zip(x, rows, strict=True)]
    assert np.isfinite(one_by_one).all()
    np.testing.assert_allclose(family.logpdf(x, *rows.T), one_by_one)


@pytest.mark.parametrize(("name", "arguments"), CASES)
def test_extreme_values_give_neither_nan_nor_a_warning(name, arguments):
    family, arguments, _ = build(name, arguments)
    x = np.array([-1e308, -1e300, 0, 1e-300, 1e300, 1e308])
    assert np.all(family.logpdf(x, *arguments)[family.support.contains(x)] < np.inf)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("gamma", (1e-3, 1e-3)), ("beta", (1e-3, 1e-3)), ("lognormal", (0, 1e3)), ("student_t", (1e-3, 0, 1))],
)
def test_draws_from_vague_priors_stay_in_the_support(name, arguments):
    family, arguments, _ = build(name, arguments)
    x = family.simulate(1000, np.random.default_rng(0), *arguments)
    assert family.support.contains(x).all()
    assert np.isfinite(family.logpdf(x, *arguments)).all()


def test_a_heavy_tail_keeps_a_finite_density_far_out():
    cauchy = FAMILIES["student_t"].logpdf(np.array([1e300]), *np.array([1.0, 0.0, 1.0]))
    assert cauchy == pytest.approx(-np.log(np.pi) - 2 * np.log(1e300))


def test_poisson_draws_at_a_rate_beyond_the_integers():
    x = FAMILIES["poisson"].simulate(5000, np.random.default_rng(0), np.array(1e20))
    assert stats.kstest((x - 1e20) / 1e10, "norm").pvalue > FALSE_ALARM


def test_arguments_must_fit_each_other():
    assert list(FAMILIES["uniform"].allows(np.array([0.0, 1, 2]), np.array(1.0))) == [True, False, False]
    categorical, thirds = FAMILIES["categorical"], np.full(3, 0.333)
    assert not categorical.allows(*np.array([0.2, 0.7]))
    assert categorical.allows(*thirds)
    assert np.exp(categorical.logpdf(np.arange(3.0), *thirds)) == pytest.approx(1 / 3)
