"""Probabilities and draws given points and intervals, against SciPy and against quadrature."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from gpms.sparse_factors.conditioning import linear_gaussian, log_probabilities
from gpms.sparse_factors.simulation import simulate_normals
from tests.gpms.sparse_factors.oracle import FACTOR, WEIGHTS, likelihoods, one_factor_log_probabilities

INF, NAN = np.inf, np.nan
FALSE_ALARM = 1e-4


def random_model(factors, width=5):
    rng = np.random.default_rng(factors)
    loadings = rng.normal(0, 0.6, (width, factors)) * (rng.random((width, factors)) < 0.8)
    noise = rng.uniform(0.2, 0.6, width)
    return linear_gaussian(loadings, noise), loadings @ loadings.T + np.diag(noise)


def given_points(covariance, points):
    """Return the mean and covariance of the first normals, given that the last ones are `points`."""
    free = len(covariance) - len(points)
    gain = np.linalg.solve(covariance[free:, free:], covariance[free:, :free]).T
    return gain @ points, covariance[:free, :free] - gain @ covariance[free:, :free]


# With as many factors as latent normals, the state is the latent normals themselves.
@pytest.mark.parametrize("factors", [0, 2, 7])
def test_points_with_empty_cells(factors):
    (model, covariance), rng = random_model(factors), np.random.default_rng(0)
    z = np.repeat(np.where(rng.random((10, 5)) < 0.7, rng.normal(0, 2, (10, 5)), NAN), 2, axis=0)
    expected = [
        stats.multivariate_normal(cov=covariance[seen][:, seen]).logpdf(row[seen])
        for row, seen in zip(z, ~np.isnan(z), strict=True)
    ]
    np.testing.assert_allclose(log_probabilities(model, z, z), expected)
    assert log_probabilities(model, z[:1] * NAN, z[:1] * NAN) == 0


@pytest.mark.parametrize("factors", [0, 2, 7])
@pytest.mark.parametrize(
    ("low", "high", "tolerance"),
    [
        ([0.5], [INF], 1e-9),
        ([-INF, -1], [0.3, 0.5], 1e-5),
        ([-INF, -1, 0], [0.3, 0.5, INF], 0.01),
        ([-INF, -1, 0, -0.2], [0.3, 0.5, INF, -0.1], 0.01),
    ],
)
def test_intervals_given_points(factors, low, high, tolerance):
    (model, covariance), points = random_model(factors), np.array([0.4, -1, 0.2, 1])[: 5 - len(low)]
    rest = stats.multivariate_normal(*given_points(covariance, points), seed=0, abseps=1e-7, maxpts=50_000)
    expected = stats.multivariate_normal(cov=covariance[len(low) :, len(low) :]).logpdf(points)
    expected += np.log(rest.cdf(high, lower_limit=low))
    found = log_probabilities(model, np.r_[low, points][None], np.r_[high, points][None])
    assert found == pytest.approx(expected, abs=tolerance)


def test_intervals_far_out_or_narrow():
    loadings, noise = np.array([0.6, -0.5]), np.array([0.64, 0.75])
    low = np.array([[7, NAN], [4, 4], [5, -INF], [0.5, 1], [0.5, 1]])
    high = np.array([[INF, NAN], [INF, INF], [INF, -5], [0.5 + 1e-8, INF], [0.5 + 1e-8, 1 + 1e-5]])
    np.testing.assert_allclose(
        log_probabilities(linear_gaussian(loadings[:, None], noise), low, high),
        one_factor_log_probabilities(loadings, noise, low, high),
        atol=1e-3,
    )


@pytest.mark.parametrize(
    ("correlation", "width", "worst"),
    [(0.999, 2, 1e-6), (0.3, 7, 0.005), (0.6, 5, 0.016), (0.9, 3, 0.05), (0.9, 5, 0.08), (0.99, 5, 0.2)],
)
def test_the_error_of_expectation_propagation_on_binary_variables(correlation, width, worst):
    loadings, noise = np.full(width, np.sqrt(correlation)), np.full(width, 1 - correlation)
    above = np.array(list(itertools.product([False, True], repeat=width)))
    low, high = np.where(above, 0, -INF), np.where(above, INF, 0)
    np.testing.assert_allclose(
        log_probabilities(linear_gaussian(loadings[:, None], noise), low, high),
        one_factor_log_probabilities(loadings, noise, low, high),
        atol=worst,
        rtol=0,
    )


@pytest.mark.parametrize("factors", [2, 7])
@pytest.mark.parametrize("ends", [[(NAN, NAN)] * 2, [(0.5, INF), (NAN, NAN)], [(0, INF), (-1, 0.5)]])
def test_draws_agree_with_rejection_sampling(factors, ends):
    (model, covariance), rng, n = random_model(factors), np.random.default_rng(0), 20_000
    low, high = np.array([(NAN, NAN), (NAN, NAN), *ends, (0.7, 0.7)]).T
    z = rng.multivariate_normal(*given_points(covariance, [0.7]), 10 * n)
    expected = z[~((z < low[:4]) | (z > high[:4])).any(axis=1), :2]
    # Other rows come in between, so that nothing may be left over from them.
    is_other = (np.arange(2 * n) % 4 < 2)[:, None]
    low, high = (
        np.where(is_other, [NAN, NAN, 1, -2, 0], low),
        np.where(is_other, [NAN, NAN, 1, -1, INF], high),
    )
    found = simulate_normals(model, low, high, np.arange(2), rng).T[~is_other[:, 0]]
    for direction in ([1, 0], [0, 1], [1, 1], [1, -1]):
        assert stats.ks_2samp(found @ direction, expected @ direction).pvalue > FALSE_ALARM


@pytest.mark.parametrize(("correlation", "conditions"), [(0.6, 20), (0.9, 20), (0.99, 2), (0.999, 5)])
def test_draws_given_binary_variables_that_nearly_duplicate_each_other(correlation, conditions):
    signs, n = (-1) ** np.arange(conditions + 1), 20_000
    loadings, noise = signs * np.sqrt(correlation), np.full(signs.size, 1 - correlation)
    low, high = np.where(signs > 0, 0, -INF)[None], np.where(signs > 0, INF, 0)[None]
    low[0, 0] = high[0, 0] = NAN
    model, rng = linear_gaussian(loadings[:, None], noise), np.random.default_rng(0)
    [z] = simulate_normals(model, low.repeat(n, axis=0), high.repeat(n, axis=0), np.arange(1), rng)
    posterior, grid = likelihoods(np.outer(loadings, FACTOR), noise, low, high)[0] * WEIGHTS, FACTOR[::4]
    cdf = special.ndtr((grid[:, None] - loadings[0] * FACTOR) / np.sqrt(noise[0])) @ posterior
    assert stats.kstest(z, lambda x: np.interp(x, grid, cdf / posterior.sum())).pvalue > FALSE_ALARM
