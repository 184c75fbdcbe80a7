import numpy as np
import pytest
from scipy import special, stats

from gpms.full_covariance.gaussian import CensoredRows, GaussianClusters, complete, weigh_clusters

MEANS = np.array([[0.0, 1.0, -1.0, 0.5], [1.0, -1.0, 0.0, 0.0]])
COVARIANCES = np.array([0.3 * np.eye(4) + 0.7, (-0.6) ** np.abs(np.subtract.outer(range(4), range(4)))])
PROBABILITIES = np.array([[0.2, 0.8], [0.9, 0.1]])
WEIGHTS = np.array([0.3, 0.7])
CLUSTERS = GaussianClusters(
    MEANS, np.linalg.inv(COVARIANCES), -np.linalg.slogdet(COVARIANCES)[1], np.log(PROBABILITIES)
)


def weigh(rows, uniforms=None):
    n = len(rows.low)
    uniforms = np.zeros(n) if uniforms is None else uniforms
    return weigh_clusters(rows, CLUSTERS, np.log(WEIGHTS), np.full(n, 2), uniforms)


def repeated(low, high, n):
    return CensoredRows(np.tile(low, (n, 1)), np.tile(high, (n, 1)), np.full((n, 1), -1))


def given_first(k, value):
    """Cluster k's mean and covariance of the other coordinates, given the first."""
    slopes = COVARIANCES[k, 1:, 0] / COVARIANCES[k, 0, 0]
    mean = MEANS[k, 1:] + slopes * (value - MEANS[k, 0])
    return mean, COVARIANCES[k, 1:, 1:] - np.outer(slopes, COVARIANCES[k, 0, 1:])


def test_every_pattern_of_empty_cells_has_its_marginal_density():
    rng = np.random.default_rng(0)
    known = (np.arange(16)[:, None] >> np.arange(4)) % 2 == 1
    x, labels = np.where(known, rng.normal(size=known.shape), np.nan), rng.integers(-1, 2, (16, 1))
    expected = np.tile(np.log(WEIGHTS), (16, 1))
    for row, k in np.ndindex(expected.shape):
        if (seen := known[row]).any():
            marginal = stats.multivariate_normal(MEANS[k, seen], COVARIANCES[k][np.ix_(seen, seen)])
            expected[row, k] += marginal.logpdf(x[row, seen])
        if labels[row, 0] >= 0:
            expected[row, k] += np.log(PROBABILITIES[k, labels[row, 0]])
    twice = CensoredRows(*(np.repeat(field, 2, axis=0) for field in (x, x, labels)))
    np.testing.assert_allclose(weigh(twice)[1], special.logsumexp(expected, axis=1).repeat(2), atol=1e-12)


def test_a_repeated_row_draws_its_cluster_anew():
    x = [0.4, np.nan, np.nan, np.nan]
    odds = WEIGHTS * stats.norm.pdf(0.4, MEANS[:, 0])
    chosen, _ = weigh(repeated(x, x, 1000), (np.arange(1000) + 0.5) / 1000)
    assert chosen.mean() == pytest.approx(odds[1] / odds.sum(), abs=1e-3)


@pytest.mark.parametrize(("intervals", "tolerance"), [(1, 1e-9), (2, 0.002), (3, 0.01)])
def test_a_box_has_its_probability(intervals, tolerance):
    low, high = np.array([0.3, -np.inf, -1.0, 0.0]), np.array([0.3, 0.2, 0.5, 1.0])
    low[1 + intervals :] = high[1 + intervals :] = np.nan
    expected = 0
    for k in range(2):
        mean, covariance = given_first(k, 0.3)
        normal = stats.multivariate_normal(mean[:intervals], covariance[:intervals, :intervals], seed=0)
        box = normal.cdf(high[1 : 1 + intervals], lower_limit=low[1 : 1 + intervals])
        expected += WEIGHTS[k] * stats.norm.pdf(0.3, MEANS[k, 0]) * box
    assert weigh(repeated(low, high, 1))[1][0] == pytest.approx(np.log(expected), abs=tolerance)


@pytest.mark.parametrize("intervals", [0, 1, 2])
def test_completed_rows_match_rejection_sampling(intervals):
    rng, n = np.random.default_rng(1), 5000
    low, high = np.array([0.3, -np.inf, -1.0, np.nan]), np.array([0.3, 1.0, 0.5, np.nan])
    low[1 + intervals :] = high[1 + intervals :] = np.nan
    drawn = complete(repeated(low, high, n), CLUSTERS, np.zeros(n, np.int64), rng)
    free = rng.multivariate_normal(*given_first(0, 0.3), 20 * n)
    kept = free[~((free < low[1:]) | (free > high[1:])).any(axis=1)]
    assert np.all(drawn[:, 0] == 0.3)
    for direction in [*np.eye(3), [1, -1, 0], [1, 1, 1]]:
        assert stats.ks_2samp(drawn[:, 1:] @ direction, kept @ direction).pvalue > 1e-4
