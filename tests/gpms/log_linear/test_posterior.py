"""The closed-form posterior of a pair, against sampling and against known information."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from gpms.log_linear import terms
from gpms.log_linear.posterior import PairPosteriors
from gpms.log_linear.table import fitted_pairs, levels_of
from tests.gpms.log_linear import oracle
from tests.queries import Z


def accounts_of(x, y, are_nominal=(False, False)):
    levels = np.array([levels_of(1.0 * one, own) for one, own in zip((x, y), are_nominal, strict=True)])
    return fitted_pairs(levels, np.array(are_nominal), np.array([0]), np.array([1]))[0][0]


TABLES = {
    "two by two, unrelated": ([[21, 19], [18, 22]], False),
    "two by two, weak": ([[60, 40], [42, 58]], False),
    "two by two, strong": ([[45, 10], [12, 33]], False),
    "grades, unrelated": ([[12, 15, 9], [14, 13, 14], [11, 12, 10]], False),
    "grades, rising": ([[24, 12, 6], [13, 20, 12], [5, 14, 24]], False),
    "grades, a valley": ([[18, 6, 20], [10, 27, 9]], False),
    "labels, unrelated": ([[9, 12, 8, 11], [10, 9, 13, 8], [12, 8, 10, 10]], True),
    "labels, related": ([[22, 8, 12], [7, 19, 9], [10, 11, 20]], True),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_small_table_has_the_posterior_that_sampling_gives(name):
    counts, is_nominal = np.array(TABLES[name][0]), TABLES[name][1]
    draw = oracle.cell_effects if is_nominal else oracle.smooth_effects
    log_factor, mean, spread, draws = oracle.posterior(counts, draw(counts, np.random.default_rng(0)))
    x, y = np.repeat(np.indices(counts.shape).reshape(2, -1), counts.ravel(), axis=1)
    found = accounts_of(x, y, (is_nominal, is_nominal))[:, 0]
    # Beside the oracle's own error, Laplace's method may leave out a nat of evidence, and be off by half a
    # standard deviation of the mean, and a third of the spread. The model's allowance for unseen terms is
    # within that.
    error = Z / np.sqrt(draws)
    assert found[0] == pytest.approx(log_factor, abs=terms._MAX_CUBIC_TERM + error)
    assert found[1] == pytest.approx(mean, abs=(0.5 + error) * spread)
    assert np.sqrt(found[2]) == pytest.approx(spread, rel=1 / 3 + error)


def zipf(rng, labels, rows):
    return rng.choice(labels, rows, p=(shares := 1 / np.arange(1, labels + 1)) / shares.sum())


UNRELATED = {
    "numbers": (lambda rng: rng.standard_normal((2, 100)), (False, False)),
    "counts": (lambda rng: rng.poisson(20, (2, 300)), (False, False)),
    "a rare flag and a number": (lambda rng: (rng.random(200) < 0.03, rng.random(200)), (True, False)),
    "many labels and a number": (lambda rng: (zipf(rng, 150, 400), rng.random(400)), (True, False)),
    "sparse labels": (lambda rng: rng.integers(150, size=(2, 600)), (True, True)),
    "uneven labels": (lambda rng: (zipf(rng, 20, 600), zipf(rng, 200, 600)), (True, True)),
}


@pytest.mark.parametrize("name", UNRELATED)
def test_unrelated_columns_seldom_give_evidence(name):
    """A Bayes factor has the mean 1 under independence, so it exceeds 20 at most once in 20."""
    (draw, are_nominal), rng, tables = UNRELATED[name], np.random.default_rng(1), 400
    log_factors = np.array([logsumexp(accounts_of(*draw(rng), are_nominal)[0]) for _ in range(tables)])
    assert np.sum(log_factors > np.log(20)) <= tables / 20


def normal_pair(correlation):
    def draw(rng, rows):
        x, error = rng.standard_normal((2, rows))
        return x, correlation * x + np.sqrt(1 - correlation**2) * error

    return draw, (False, False), -np.log1p(-(correlation**2)) / 2


def copied(labels, share, is_nominal):
    def draw(rng, rows):
        x, other = rng.integers(labels, size=(2, rows))
        return x, np.where(rng.random(rows) < share, x, other)

    return (
        draw,
        (is_nominal,) * 2,
        np.log(labels) - stats.entropy(share * np.eye(labels)[0] + (1 - share) / labels),
    )


RELATED = {
    "a weak line": normal_pair(0.25),
    "a close line": normal_pair(0.95),
    "a copied label": copied(30, 0.6, True),
    "a copied count": copied(12, 0.4, False),
}


@pytest.mark.parametrize("rows", [300, 3000])
@pytest.mark.parametrize("name", RELATED)
def test_the_intervals_hold_the_truth(name, rows):
    (draw, are_nominal, truth), rng, tables = RELATED[name], np.random.default_rng(2), 100
    accounts = np.array([accounts_of(*draw(rng, rows), are_nominal) for _ in range(tables)])
    posteriors = PairPosteriors(accounts, np.full(tables, 0.5), np.full(tables, np.inf))
    low, high = np.quantile(posteriors.information(rng.random((tables, 1000))), [0.05, 0.95], axis=1)
    assert np.mean((low < truth) & (truth < high)) > 0.9 - Z * np.sqrt(0.9 * 0.1 / tables)


def test_draws_have_the_moments_of_their_accounts():
    accounts = np.array([[[np.log(3), 0.0], [0.1, 0.5], [0.002, 0.01]]])
    posteriors = PairPosteriors(accounts, np.array([0.5]), np.array([np.inf]))
    [draws] = posteriors.information((np.arange(10_000)[None] + 0.5) / 10_000)
    expected = [0.2, 0.6 * 0.1 + 0.2 * 0.5, 0.6 * 0.012 + 0.2 * 0.26]
    assert [np.mean(draws == 0), draws.mean(), np.mean(draws**2)] == pytest.approx(expected, rel=0.01)
