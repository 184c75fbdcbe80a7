"""The moves against an enumerated posterior, and the whole chain against its prior."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import special, stats

from gpms.full_covariance import prior as priors
from gpms.full_covariance.chain import FullCovarianceChain, renumber
from gpms.full_covariance.gaussian import CensoredRows
from gpms.full_covariance.marginal_likelihood import (
    CompletedRows,
    log_marginal_likelihood,
    sufficient_statistics,
)
from gpms.full_covariance.prior import CategoryLevels, Hyperparameters, draw_clusters
from gpms.full_covariance.split_merge import split_and_merge
from gpms.full_covariance.table import FullCovarianceData

FALSE_ALARM = 1e-4
LEVELS = CategoryLevels(np.array([0, 0, 0]), np.array([0.5, 0.3, 0.2]))
FIXED = Hyperparameters(
    1.3, np.array([0.2, -0.1]), 0.2, np.array([[0.6, 0.3], [0.3, 0.5]]), 3.0, np.array([2.0])
)
PRIOR = FIXED.prior(LEVELS)
CELLS = CompletedRows(
    np.array([[0.0, 0.1], [0.5, 0.9], [1.6, 0.2], [-1.0, -0.4], [1.2, 1.5]]),
    np.array([[0], [0], [1], [-1], [2]]),
)


def canonical(assignments):
    numbers = {}
    return tuple(numbers.setdefault(k, len(numbers)) for k in assignments)


PARTITIONS = sorted({canonical(each) for each in itertools.product(range(5), repeat=5)})


def log_joint_by_chain_rule(partition):
    """Each row's Chinese restaurant, Student t and categorical predictive, given the rows before it."""
    total = 0.0
    for k in set(partition):
        center, mean_precision, scatter, degrees = FIXED.center, FIXED.mean_precision, 3.0 * FIXED.shape, 3.0
        counts = 2.0 * LEVELS.shares
        for seen, row in enumerate(np.flatnonzero(np.equal(partition, k))):
            x, (label,) = CELLS.values[row], CELLS.levels[row]
            total += np.log(seen or FIXED.concentration)
            total += stats.multivariate_t.logpdf(
                x, center, scatter * (1 + 1 / mean_precision) / degrees, degrees
            )
            scatter = scatter + np.outer(x - center, x - center) * mean_precision / (mean_precision + 1)
            center, mean_precision, degrees = (
                (mean_precision * center + x) / (mean_precision + 1),
                mean_precision + 1,
                degrees + 1,
            )
            if label >= 0:
                total += np.log(counts[label] / counts.sum())
                counts[label] += 1
    return total


@pytest.fixture(scope="module")
def log_joints():
    return np.array([log_joint_by_chain_rule(partition) for partition in PARTITIONS])


def test_the_marginal_likelihood_is_the_product_of_predictives(log_joints):
    computed = [
        log_marginal_likelihood(PRIOR, sufficient_statistics(CELLS, np.array(partition), 3))
        for partition in PARTITIONS
    ]
    np.testing.assert_allclose(computed, log_joints, atol=1e-7)


def by_split_merge(assignments, rng):
    return split_and_merge(PRIOR, CELLS, assignments, rng)


def by_slices(assignments, rng):
    table = FullCovarianceData(
        CensoredRows(CELLS.values, CELLS.values, CELLS.levels), np.empty(0, int), LEVELS
    )
    chain = FullCovarianceChain(table, CELLS.values, assignments, FIXED)
    chain.reassign(draw_clusters(PRIOR, LEVELS, sufficient_statistics(CELLS, assignments, 3), rng), rng)
    return chain.assignments


@pytest.mark.parametrize(("move", "trials"), [(by_split_merge, 10_000), (by_slices, 4000)])
def test_a_move_keeps_the_exact_posterior(move, trials, log_joints):
    rng, posterior = np.random.default_rng(0), special.softmax(log_joints)
    before = [PARTITIONS[index] for index in rng.choice(len(PARTITIONS), trials, p=posterior)]
    after = [canonical(move(np.array(partition), rng)) for partition in before]
    assert np.mean([old != new for old, new in zip(before, after, strict=True)]) > 0.3
    counts = Counter(after)
    assert stats.chisquare([counts[each] for each in PARTITIONS], trials * posterior).pvalue > FALSE_ALARM


def draw_hyperparameters(width, rng):
    rates = rng.exponential(1 / priors.SCALE_RATE, width)
    root = rng.normal(size=(width, width + 1)) / np.sqrt(rates)[:, None]
    while (mean_precision := rng.chisquare(1)) > priors.MAX_MEAN_PRECISION:
        pass
    predictive_dof = np.exp(rng.uniform(*np.log(priors.PREDICTIVE_DOF_RANGE)))
    strengths = np.exp(rng.uniform(*np.log(priors.STRENGTH_RANGE), 1))
    return Hyperparameters(
        rng.exponential(), rng.normal(size=width), mean_precision, root @ root.T, predictive_dof, strengths
    )


def draw_chain_from_prior(rng, rows=6, width=3):
    """A state and its data. Some cells are empty, and the last two coordinates are rounded up, as counts."""
    drawn = draw_hyperparameters(width, rng)
    assignments = [0]
    for row in range(1, rows):
        opens = rng.random() < drawn.concentration / (row + drawn.concentration)
        assignments.append(max(assignments) + 1 if opens else assignments[rng.integers(row)])
    assignments = renumber(np.array(assignments))
    values, labels = np.empty((rows, width)), np.empty((rows, 1), int)
    for k in range(assignments.max() + 1):
        members = np.flatnonzero(assignments == k)
        covariance = stats.invwishart.rvs(drawn.degrees, drawn.predictive_dof * drawn.shape, random_state=rng)
        noise = rng.normal(size=(len(members) + 1, width)) @ np.linalg.cholesky(covariance).T
        values[members] = drawn.center + noise[0] / np.sqrt(drawn.mean_precision) + noise[1:]
        labels[members, 0] = rng.choice(3, len(members), p=rng.dirichlet(drawn.strengths * LEVELS.shares))
    low, high = values.copy(), values.copy()
    high[:, 1:] = 2 * np.maximum(np.ceil(values[:, 1:] / 2), 0)
    low[:, 1:] = np.where(high[:, 1:] == 0, -np.inf, high[:, 1:] - 2)
    for cell in [(0, 0), (0, 1), (1, 2), (2, 0)]:
        low[cell] = high[cell] = np.nan
    labels[3] = -1
    return FullCovarianceChain(
        FullCovarianceData(CensoredRows(low, high, labels), np.array([1, 2]), LEVELS),
        values,
        assignments,
        drawn,
    )


def summarize(chain):
    drawn, values, assignments = chain.hyperparameters, chain.values, chain.assignments
    clusters, labels = assignments.max() + 1, chain.table.rows.levels[:, 0]
    deviations = np.sqrt(np.diag(drawn.shape))
    gaps = np.arcsinh((values[0] - values[4]) / deviations)
    pure = np.all(
        (labels[:, None] == labels)
        | (assignments[:, None] != assignments)
        | (labels < 0)[:, None]
        | (labels < 0)
    )
    return [
        *np.log(
            [drawn.concentration, drawn.mean_precision, drawn.predictive_dof, *drawn.strengths, *deviations]
        ),
        *drawn.center**2,
        *gaps**2,
        clusters,
        clusters * np.log(drawn.concentration),
        pure * np.log(drawn.strengths[0]),
        (drawn.shape[0, 1] / deviations[0] / deviations[1]) ** 2,
        gaps[0] * gaps[1] * np.sign(drawn.shape[0, 1]),
        np.arcsinh(values[5, 1] - values[4, 1])
        * np.arcsinh(values[5, 2] - values[4, 2])
        * np.sign(drawn.shape[1, 2]),
        assignments[0] == assignments[4],
    ]


def test_the_whole_chain_keeps_the_joint_distribution():
    """A state drawn with its data is a posterior draw, so steps must not shift the mean of any summary."""
    rng, changes = np.random.default_rng(0), []
    for _ in range(1000):
        chain = draw_chain_from_prior(rng)
        before = summarize(chain)
        for _ in range(4):
            chain.step(rng)
        low, high, _ = chain.table.rows
        assert not np.any((chain.values < low - 1e-9) | (chain.values > high + 1e-9))
        changes.append(np.subtract(summarize(chain), before))
    assert np.all(np.std(changes, axis=0) > 0.1)
    assert stats.ttest_1samp(changes, 0).pvalue.min() > FALSE_ALARM / len(changes[0])
