"""The answers of a draw whose loadings are set by hand."""

import numpy as np
import pytest
from scipy import stats

from gpms.sparse_factors import cell_predictions
from tests.gpms.sparse_factors.oracle import draw_of, one_factor_information, table_of
from tests.queries import Z

KINDS = [
    "number",
    "censored",
    "spiked",
    "rating",
    "count",
    "visits",
    "binary",
    "rare",
    "grade",
    "rank",
    "label",
]
MIXED = ["number", "skewed", "bimodal", "censored", "count", "binary", "grade", "label"]


@pytest.fixture(scope="module")
def twins():
    return table_of([*KINDS, *(f"{kind}2" for kind in KINDS)])


@pytest.fixture(scope="module")
def mixed():
    table, rng = table_of(MIXED, n=300), np.random.default_rng(0)
    width = len(table.low)
    return table, rng.normal(0, 0.45, (width, 3)), rng.uniform(0.3, 0.7, width), rng.normal(0, 0.2, width)


def pairs_of(draw, first, second, n=20_000):
    """Return the values and the errors of each of `first` with each of `second`."""
    left, right = np.indices((len(first), len(second))).reshape(2, -1)
    found = draw.pair_information([*first, *second], left, len(first) + right, n, np.random.default_rng(0))
    return np.reshape(found, (2, len(first), len(second)))


@pytest.mark.parametrize(("correlation", "worst"), [(0.3, 0.025), (0.9, 0.05), (0.99, 0.17)])
def test_the_information_of_every_kind_of_pair(twins, correlation, worst):
    width, names = len(twins.low), list(twins.margins)[len(KINDS) :]
    loadings = 1.1 * np.sqrt(correlation) * np.where(np.arange(width) % 3, 1, -1)
    noise, means = np.full(width, 1.1**2 * (1 - correlation)), np.linspace(-0.1, 0.1, width)
    draw = draw_of(twins, loadings[:, None], noise, means)
    found, errors = pairs_of(draw, KINDS, names)
    expected = one_factor_information(twins, loadings, noise, means, KINDS, names)
    is_declined, is_sampled = np.isnan(found), errors > 0
    assert (expected[is_declined | is_sampled] > 0.7 * (1 - worst)).all()
    assert (np.abs(found - expected) <= worst * expected + Z * errors)[~is_declined].all()
    np.testing.assert_allclose(found[~is_sampled], pairs_of(draw, names, KINDS)[0].T[~is_sampled])


def test_information_with_several_factors_agrees_with_simulation(mixed):
    draw, n = draw_of(*mixed), 20_000
    rows = draw.simulate(MIXED, {}, n, np.random.default_rng(1))

    def check(found, a, b, given, bias=0.0):
        a, b, given = ({name: rows[name] for name in side} for side in (a, b, given))
        ratios = draw.logpdf(a, b | given) - draw.logpdf(a, given)
        assert found == pytest.approx(ratios.mean(), abs=Z * ratios.std() / np.sqrt(n) + bias * found)

    for a, b in [("number", "label"), ("censored", "count"), ("binary", "grade"), ("label", "count")]:
        check(pairs_of(draw, [a], [b])[0, 0, 0], [a], [b], [], bias=0.03)
    for sides in [(["number"], ["skewed"], ["bimodal"]), (["number", "bimodal"], ["skewed"], [])]:
        check(draw.information(*sides), *sides)
    assert draw.information(["number"], ["skewed"], ["binary"]) is None
    assert draw.information(["censored"], ["skewed"], []) is None


@pytest.mark.parametrize("pair", [("number", "spiked2"), ("spiked", "rating2"), ("grade", "spiked2")])
def test_strong_pairs_are_sampled_as_by_simulate_and_logpdf(twins, pair):
    width, rng, n, correlation = len(twins.low), np.random.default_rng(2), 20_000, 0.99
    loadings = 1.1 * np.sqrt(correlation) * np.where(np.arange(width) % 3, 1, -1)
    draw = draw_of(
        twins, loadings[:, None], np.full(width, 1.21 * (1 - correlation)), np.linspace(-0.3, 0.3, width)
    )
    [mean], [error] = draw.pair_information(pair, np.array([0]), np.array([1]), n, rng)
    one, other = ({name: column} for name, column in draw.simulate(pair, {}, n, rng).items())
    ratios = draw.logpdf(one, other) - draw.logpdf(one, {})
    for found, each in [(mean, ratios), (n * error**2 + mean**2, ratios**2)]:
        assert found == pytest.approx(each.mean(), abs=Z * np.sqrt(2) * stats.sem(each))


def test_two_causes_of_a_third():
    names = ["number1", "number2", "number3", "number4"]
    draw = draw_of(table_of(names), np.array([[1, 0], [0, 1], [1, 1], [0, 0]]), np.ones(4))
    assert draw.blocks() == [names[:3], names[3:]]
    assert draw.pairwise_dependence(names[:1], names[1:]).tolist() == [[False, True, False]]
    np.testing.assert_allclose(pairs_of(draw, names[:1], names[1:])[0], [[0, np.log(1.2) / 2, 0]])
    assert draw.information(names[:1], names[1:2], []) == 0
    # Given the third, each cause has the variance 5 / 3, and their covariance is -1 / 3.
    assert draw.information(names[:1], names[1:2], names[2:3]) == pytest.approx(-np.log(1 - 1 / 25) / 2)


@pytest.mark.parametrize("name", ["binary", "grade", "label"])
def test_labels_are_drawn_with_their_probabilities(mixed, name):
    draw, n, labels = draw_of(*mixed), 20_000, np.unique(mixed[0].data[name])
    given = {"number": 1.0, "censored": -0.5, "count": 2.0}
    drawn = draw.simulate([name], {k: np.full(n, x) for k, x in given.items()}, n, np.random.default_rng(0))
    p = np.exp(draw.logpdf({name: labels}, {k: np.full(labels.size, x) for k, x in given.items()}))
    assert p.sum() == pytest.approx(1, abs=0.005)
    assert stats.chisquare(np.bincount(drawn[name].astype(int)), n * p / p.sum()).pvalue > 1e-4


def rest_of(table, name, rows):
    return {other: x[rows] for other, x in table.data.items() if other != name}


@pytest.mark.parametrize("name", MIXED)
def test_cell_predictions_agree_with_conditioning_on_the_rest_of_the_row(mixed, monkeypatch, name):
    monkeypatch.setattr(cell_predictions, "_MAX_LEVERAGE", 0.0)
    table, draw, rng = mixed[0], draw_of(*mixed), np.random.default_rng(0)
    rows = rng.permutation(300)
    values, given = {name: table.data[name][rows[::-1]]}, rest_of(table, name, rows)
    errors = draw.leaving_out(rows).logpdf(values, given) - draw.logpdf(values, given)
    # Both are approximations, and they differ most at unlikely values.
    assert 0 < np.abs(errors).mean() < 0.02
    assert np.abs(errors).max() < 0.25

    rows = np.full(10_000, 7)
    fast, general = (
        each.simulate([name], rest_of(table, name, rows), rows.size, rng)[name]
        for each in (draw.leaving_out(rows), draw)
    )
    assert stats.ks_2samp(fast, general, method="asymp").pvalue > 1e-4


def test_a_cell_prediction_is_pushed_away_from_the_value_that_was_fitted():
    table, rows = table_of(["number1", "number2"], n=39), np.arange(39)
    draw = draw_of(table, np.full((2, 1), 0.8), np.full(2, 0.36))
    x, given = table.data["number1"], rest_of(table, "number1", rows)
    (z, _, log_jacobian), other = table.margins["number1"].encode(x), table.all_boxes.low[:, 1]
    # A loading and a mean have the leverage 2 / 40, and a left-out residual is larger by 1 / (1 - leverage).
    expected = stats.norm.logpdf((z[0] - 0.64 * other) / 0.95, scale=np.sqrt(1 - 0.64**2)) + log_jacobian
    np.testing.assert_allclose(draw.leaving_out(rows).logpdf({"number1": x}, given), expected, atol=1e-5)


def test_other_conditions_than_the_row_holds_take_the_general_path(mixed):
    table, draw, rows = mixed[0], draw_of(*mixed), np.arange(20)
    values, given = {"number": table.data["number"][rows]}, rest_of(table, "number", rows + 1)
    assert np.array_equal(draw.leaving_out(rows).logpdf(values, given), draw.logpdf(values, given))
