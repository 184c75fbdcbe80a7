"""Information from a pair's own rows, against sums over known tables and closed forms."""

import numpy as np
import pytest
from scipy import stats

from ppl.inference.choice.refined_tables import BinLadder, binned_information, refine_pairs
from ppl.plugin import StatType, Variable
from tests.queries import Z

ROWS, TABLES = 2000, 60
NUMBER, LABEL = Variable("v", StatType.NUMERICAL), Variable("v", StatType.NOMINAL)


def refined(xs, ys, x_kind=NUMBER, y_kind=NUMBER):
    """`xs` and `ys` have a row for each table."""
    pairs = zip(xs * 1.0, ys * 1.0, strict=True)
    return refine_pairs([(BinLadder.of(x_kind, x), BinLadder.of(y_kind, y)) for x, y in pairs])


def draws_of(found):
    rng = np.random.default_rng(0)
    return np.array([found.sample(pair, 400, rng) for pair in range(len(found.value))])


def information_in(joint):
    return stats.entropy(joint.sum(axis=0)) + stats.entropy(joint.sum(axis=1)) - stats.entropy(joint.ravel())


@pytest.mark.parametrize(("labels", "concentration"), [(3, 1.0), (12, 0.2), (40, 0.02)])
def test_labels_get_their_information_and_its_standard_error(labels, concentration):
    rng = np.random.default_rng(labels)
    joint = rng.dirichlet(np.full(labels**2, concentration))
    found = refined(*np.divmod(rng.choice(labels**2, (TABLES, ROWS), p=joint), labels), LABEL, LABEL)
    truth, error = information_in(joint.reshape(labels, labels)), found.error.mean()
    # The bins are refined only while their bias is under half a standard error.
    assert abs(found.value.mean() - truth) < (0.5 + Z / np.sqrt(TABLES)) * error
    assert abs(found.value.std() / error - 1) < Z / np.sqrt(2 * TABLES)


@pytest.mark.parametrize("correlation", [0.3, 0.8, 0.98])
def test_the_draws_for_normals_are_seldom_too_high_and_reach_their_information(correlation):
    x, noise = np.random.default_rng(0).standard_normal((2, TABLES, ROWS))
    found = refined(x, correlation * x + np.sqrt(1 - correlation**2) * noise)
    truth, draws = -np.log1p(-(correlation**2)) / 2, draws_of(found)
    low, high = np.quantile(draws, [0.05, 0.95], axis=1)
    # They serve as a lower bound, so they may lean low, as they do where the ridge is as thin as a bin.
    assert np.mean(low > truth) < 0.05 + Z * np.sqrt(0.05 * 0.95 / TABLES)
    assert high.mean() > truth - Z * high.std() / np.sqrt(TABLES)


@pytest.mark.parametrize("rows", [200, 2000])
def test_unrelated_numbers_get_nothing_beyond_their_error(rows):
    found = refined(*np.random.default_rng(0).standard_normal((2, TABLES, rows)))
    # The choice among levels favors a lucky one, so the mean is above 0, but no table passes for related.
    assert (found.value < Z * found.error).all()


def test_repeating_every_row_does_not_pass_for_a_relation():
    x, y = np.random.default_rng(0).standard_normal((2, TABLES, ROWS // 4)).repeat(4, axis=2)
    # Counts in 16 bins a side would show 15² · (4 - 1) / (2 · 2,000) = 0.17 nats. What is left is under the
    # 0.02 at which a pair is called related.
    assert refined(x, y).value.mean() < 0.02


def test_a_label_that_a_number_determines_gets_no_more_than_its_entropy():
    x = np.random.default_rng(0).random((TABLES, 10 * ROWS))
    found = refined(x, np.floor(3 * x), y_kind=LABEL)
    assert (found.value + found.last_gain).max() < np.log(3) + Z * found.error.max()
    # Each of the two edges lies within one of 256 bins, and costs at most log 2 for that bin's rows.
    assert found.value.min() > np.log(3) - 2 * np.log(2) / 256 - Z * found.error.max()


def test_only_the_shared_rows_count_and_neither_order_nor_company_matters():
    rng = np.random.default_rng(0)
    x = rng.integers(5, size=(3, ROWS)) * 1.0
    y = np.where(rng.random(x.shape) < 0.5, x, rng.integers(5, size=x.shape))
    shared = refined(x[:1, 500:1500], y[:1, 500:1500], LABEL, LABEL)
    x[:, :500], y[:, 1500:] = np.nan, np.nan
    for found in (refined(x, y, LABEL, LABEL), refined(y, x, LABEL, LABEL)):
        np.testing.assert_allclose(np.array(found)[:, :1], shared, atol=1e-12)


def test_the_information_of_a_table_of_counts_has_no_bias_from_chance():
    joint = np.outer([0.5, 0.3, 0.2], np.full(8, 1 / 8))
    tables = np.random.default_rng(0).multinomial(300, joint.ravel(), 2000).reshape(-1, 3, 8)
    found = binned_information(tables)  # plain counting would give half of the 14 degrees of freedom
    assert abs(found.mean()) < Z * found.std() / np.sqrt(found.size)
