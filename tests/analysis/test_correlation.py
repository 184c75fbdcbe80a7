"""Classical correlations of many pairs, against SciPy."""

import numpy as np
import pytest
from scipy import stats

from ppl.analysis.correlation import correlate_pairs
from ppl.inference.tables import overlaps


def correlate(x, x_nominal, y, y_nominal):
    r_squared, p_value = correlate_pairs([x, y], [x_nominal, y_nominal], np.array([0]), np.array([1]))
    return float(r_squared[0]), float(p_value[0])


def by_scipy(x, x_nominal, y, y_nominal):
    both = ~np.isnan(x + y)
    x, y = x[both], y[both]
    if x_nominal and y_nominal:
        table = stats.contingency.crosstab(x, y).count
        return stats.contingency.association(table) ** 2, stats.chi2_contingency(
            table, correction=False
        ).pvalue
    if y_nominal:
        return by_scipy(y, True, x, False)
    if x_nominal:
        groups = [y[x == label] for label in np.unique(x)]
        f, p_value = stats.f_oneway(*groups)
        return 1 / (1 + (len(y) - len(groups)) / (f * (len(groups) - 1))), p_value
    r, p_value = stats.pearsonr(x, y)
    return r**2, p_value


def test_all_pairs_agree_with_scipy():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(6, 80)) + rng.normal(size=80)
    columns = np.array([z[0], z[1] > 0, 1e6 + z[2], 2 * np.digitize(z[3], [-1, 0, 1]), z[4] ** 3, z[5] > 1])
    nominal = [False, True] * 3
    columns[rng.random(columns.shape) < 0.2] = np.nan
    first, second = np.nonzero(~np.eye(6, dtype=bool))
    pairs = list(zip(first, second, strict=True))
    truth = [by_scipy(columns[a], nominal[a], columns[b], nominal[b]) for a, b in pairs]
    np.testing.assert_allclose(
        np.transpose(correlate_pairs(columns, nominal, first, second)), truth, rtol=1e-7
    )
    both = [np.count_nonzero(~np.isnan(columns[a] + columns[b])) for a, b in pairs]
    assert overlaps(columns, first, second).tolist() == both


@pytest.mark.parametrize("x_nominal", [False, True])
@pytest.mark.parametrize("y_nominal", [False, True])
@pytest.mark.parametrize(
    "y", [[3, 3, 3, np.nan], [np.nan, np.nan, np.nan, 1], [np.nan] * 4, [1, np.nan, 2, 0]]
)
def test_undefined(x_nominal, y, y_nominal):
    assert np.isnan(correlate(np.array([0, 1, 0, np.nan]), x_nominal, np.array(y), y_nominal)).all()


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_a_column_with_itself(scale):
    x = scale * np.arange(9.0)
    assert correlate(x, False, x, False) == pytest.approx((1, 0))


def test_no_pairs():
    none = np.zeros(0, dtype=int)
    assert correlate_pairs([], [], none, none)[0].size == overlaps([], none, none).size == 0
