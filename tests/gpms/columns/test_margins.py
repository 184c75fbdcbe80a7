"""The maps between values and latent normals, and the trees of labels."""

import numpy as np
import pytest
from scipy import special, stats

from gpms.columns.label_tree import grow_tree
from gpms.columns.margins import Boxes, expected_normals, fit_number_margin, tree_margin
from ppl.plugin import StatType, Variable
from tests.gpms.sparse_factors.oracle import table_of
from tests.queries import Z

NUMBERS = ["number", "skewed", "bimodal", "censored", "spiked", "rating"]
DISCRETE = ["count", "visits", "binary", "rare", "grade", "rank", "label"]


@pytest.fixture(scope="module")
def table():
    return table_of(NUMBERS + DISCRETE)


def density(margin, x):
    """Return the density or the probability of each value, if the latent normals are independent."""
    low, high, log_jacobian = margin.encode(np.asarray(x, float))
    each = np.where(low == high, stats.norm.pdf(low), special.ndtr(high) - special.ndtr(low))
    return np.nanprod(each, axis=0) * np.exp(log_jacobian)


@pytest.mark.parametrize("name", NUMBERS + DISCRETE)
def test_a_normal_lies_in_the_box_of_its_value(table, name):
    margin, rng = table.margins[name], np.random.default_rng(0)
    z = rng.normal(0, 2.5, (margin.width, 2000))
    low, high, log_jacobian = margin.encode(margin.decode(z, rng))
    assert np.isfinite(log_jacobian).all()
    assert not np.isnan(low).all(axis=0).any()
    assert not ((z < low - 1e-6) | (z > high + 1e-6)).any()
    low, high, log_jacobian = margin.encode(np.array([np.nan, np.inf]))
    assert np.isnan([low, high]).all()
    assert log_jacobian.tolist() == [0, -np.inf]


@pytest.mark.parametrize("name", NUMBERS)
def test_the_density_and_the_point_masses_add_up_to_1(table, name):
    margin = table.margins[name]
    atoms, edges = margin.encoding.atoms, margin.decode(np.linspace(-7, 7, 100_001)[None], None)
    edges = np.unique(edges)
    total = density(margin, (edges[1:] + edges[:-1]) / 2) @ np.diff(edges) + density(margin, atoms).sum()
    assert total == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("name", DISCRETE)
def test_probabilities_add_up_to_1(table, name):
    assert density(table.margins[name], np.arange(-2, 2000, 0.5)).sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "values"),
    [("censored", [-0.5]), ("spiked", [0]), ("rating", range(-2, 3)), ("visits", [0]), ("label", range(5))],
)
def test_point_masses_and_labels_have_their_frequencies(table, name, values):
    frequencies = [np.mean(table.data[name] == value) for value in values]
    np.testing.assert_allclose(density(table.margins[name], values), frequencies, atol=0.003)


@pytest.mark.parametrize("name", [*NUMBERS, "count", "visits"])
def test_standard_normals_give_the_distribution_of_the_column(table, name):
    z = special.ndtri((np.arange(20_000) + 0.5) / 20_000)
    assert stats.ks_2samp(table.margins[name].decode(z[None], None), table.data[name]).pvalue > 1e-4


@pytest.mark.parametrize("outlier", [1e3, -1e12, 1e200])
def test_a_far_outlier_leaves_the_other_values_their_density(outlier):
    x = np.random.default_rng(0).standard_normal(1000)
    margin, boxes = fit_number_margin(Variable("x"), np.r_[x, outlier])
    assert np.abs(boxes.low).max() < 5
    assert np.log(density(margin, x)).mean() == pytest.approx(stats.norm.logpdf(x).mean(), abs=0.1)


@pytest.mark.parametrize("size", [1e6, 1e13, 1e20])
def test_a_huge_count_has_the_probability_of_its_unit_interval(size):
    x = np.round(np.random.default_rng(0).normal(size, size / 10, 1000))
    margin, _ = fit_number_margin(Variable("x", StatType.COUNTS), x)
    np.testing.assert_allclose(density(margin, x), stats.norm.pdf(x, x.mean(), x.std()), rtol=1e-5)


def test_point_masses_that_differ_only_by_rounding_keep_their_shares():
    values = np.array([0.3, 0.1 + 0.2, 7, 1000])
    margin, _ = fit_number_margin(Variable("x"), np.repeat(values, [10, 20, 30, 40]))
    np.testing.assert_allclose(density(margin, values), [0.1, 0.2, 0.3, 0.4], atol=1e-3)


def test_expected_normals():
    low, high = np.array([-np.inf, -1, 2]), np.array([0.5, 3, np.inf])
    np.testing.assert_allclose(expected_normals(Boxes(low, high, None)), stats.truncnorm.mean(low, high))


def test_the_first_split_parts_the_labels_that_differ_most():
    rng = np.random.default_rng(0)
    x = rng.integers(6, size=600)
    features = np.array([3 * (x % 2), x // 2]) + rng.standard_normal((2, 600))
    paths = grow_tree(x.astype(float), 6, features)
    assert paths.shape == (5, 6)
    assert (paths[0] * paths[0, 0]).tolist() == [1, -1, 1, -1, 1, -1]


def test_rare_labels_share_a_leaf_and_keep_their_frequencies():
    counts, rng, n = np.array([100, 1, 60, 2, 0, 30, 1]), np.random.default_rng(0), 50_000
    x = np.r_[np.repeat(np.arange(7), counts), np.nan]
    frequencies = (counts + 0.5) / (counts + 0.5).sum()
    margin = tree_margin(grow_tree(x, 7, rng.standard_normal((3, x.size))), frequencies)
    assert margin.width == 3
    assert np.unique(margin.box_of_label[counts < 3]).size == 1
    np.testing.assert_allclose(density(margin, range(7)), frequencies)
    drawn = np.bincount(margin.decode(rng.standard_normal((3, n)), rng).astype(int)) / n
    assert (np.abs(drawn - frequencies) < Z * np.sqrt(frequencies / n)).all()
