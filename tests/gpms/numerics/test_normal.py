import numba
import numpy as np
import pytest
from scipy import integrate, special, stats

from gpms.numerics import (
    MAX_NODES,
    bivariate_excess,
    excess_rule,
    log_normal_mass,
    normal_quantile_between,
    rectangle_probability,
    truncated_normal,
)
from gpms.numerics.simd import WIDTH

INTERVALS = [(-np.inf, np.inf), (-np.inf, -2), (-3, 2), (0.1, 0.2), (5, np.inf), (-60, -59), (40, 40.001)]


@numba.njit
def mass_and_quantile(low, high, share):
    return log_normal_mass(low, high), normal_quantile_between(low, high, share)


@pytest.mark.parametrize(("low", "high"), INTERVALS)
def test_truncated_normal_agrees_with_scipy(low, high):
    oracle = stats.truncnorm(low, high)
    for share in [1e-9, 0.02, 0.4, 0.5, 0.9, 1 - 1e-6]:
        log_mass, x = mass_and_quantile(float(low), float(high), share)
        assert x == pytest.approx(oracle.ppf(share), abs=1e-6)
        assert log_mass == pytest.approx(stats.norm.logpdf(x) - oracle.logpdf(x), abs=1e-6)


def test_a_narrow_interval_has_its_width_times_the_density():
    assert mass_and_quantile(1.0, 1 + 2**-40, 0.5)[0] == pytest.approx(stats.norm.logpdf(1) - 40 * np.log(2))


@numba.njit
def draw_truncated(low, high, rng, result):
    for i in range(result.size):
        result[i] = truncated_normal(low, high, rng)


# The further intervals lie on both sides of each switch between proposals.
@pytest.mark.parametrize(
    ("low", "high"),
    [*INTERVALS, (-1, 0.99), (-1, 1.01), (0, np.inf), (0.29, 2), (0.31, 2), (3, 3.49), (-3.51, -3)],
)
def test_draws_of_a_truncated_normal_follow_scipy(low, high):
    x = np.empty(20_000)
    draw_truncated(float(low), float(high), np.random.default_rng(0), x)
    assert low <= x.min() < x.max() <= high
    grid = np.linspace(x.min(), x.max(), 1000)
    assert stats.kstest(np.interp(x, grid, stats.truncnorm.cdf(grid, low, high)), "uniform").pvalue > 1e-4


@pytest.mark.parametrize(("low", "high"), [(1e9, np.inf), (-np.inf, -1e100), (2.0, 2.0), (1e17, 1e17 + 16)])
def test_a_draw_from_an_extreme_interval_is_at_its_nearer_end(low, high):
    x = np.empty(100)
    draw_truncated(low, high, np.random.default_rng(0), x)
    np.testing.assert_allclose(x, min(low, high, key=abs))


@numba.njit
def rectangle_and_excess(x_low, x_high, ys, correlation, excess):
    rule, finite = np.empty((3, MAX_NODES)), np.zeros(WIDTH)
    finite[:2] = np.minimum(np.maximum(ys, -40.0), 40.0)
    bivariate_excess(x_high, finite, 2, rule, excess_rule(correlation, rule), excess)
    return rectangle_probability(x_low, x_high, ys[0], ys[1], correlation)


def by_quadrature(x_low, x_high, y_low, y_high, correlation):
    sd, x_low, x_high = np.sqrt(1 - correlation**2), max(x_low, -9), min(x_high, 9)

    def integrand(x):
        below, above = special.ndtr((np.array([y_low, y_high]) - correlation * x) / sd)
        return np.exp(-x * x / 2) / np.sqrt(2 * np.pi) * (above - below)

    steps = np.add.outer([y_low, y_high], [-6 * sd, 0, 6 * sd]).ravel() / correlation
    return integrate.quad(integrand, x_low, x_high, points=steps.clip(x_low, x_high), epsabs=1e-11)[0]


# Each rule of quadrature is worst at the largest correlation that it takes.
@pytest.mark.parametrize("correlation", [0.01, 0.3, -0.3, 0.75, -0.75, 0.95, -0.95, 0.9999, -0.9999])
def test_bivariate_probabilities_agree_with_quadrature(correlation):
    for xs in [(-np.inf, 0.0), (-1.0, 0.5), (2.0, np.inf)]:
        for ys in np.array([(-np.inf, 0.01), (0.5, 0.6), (-2.5, np.inf)]):
            found = rectangle_and_excess(*xs, ys, correlation, excess := np.empty(WIDTH))
            assert found == pytest.approx(by_quadrature(*xs, *ys, correlation), abs=1e-7)
            cdf = excess[1] + special.ndtr(xs[1]) * special.ndtr(ys[1])
            assert cdf == pytest.approx(by_quadrature(-np.inf, xs[1], -np.inf, ys[1], correlation), abs=1e-7)
