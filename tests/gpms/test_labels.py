"""Labels far from the data, and columns with many of them."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

from tests.queries import Z, fit, short_fit


def two_groups():
    upper = np.arange(60) % 2
    a = 4 * upper + np.random.default_rng(0).standard_normal(60)
    return pd.DataFrame({"a": a, "side": np.array(["lower", "upper"])[upper]})


@pytest.mark.parametrize("clauses", ["* ~ crosscat", "* ~ dpmm", "* ~ sparse_factors"])
def test_a_value_far_from_the_data_keeps_the_label_of_its_side(db, clauses):
    model = fit(db, two_groups(), clauses, models=8, iterations=None)
    assert (np.exp(model.logpdf({"side": ["upper", "lower"]}, {"a": [8, -4]})) > 0.9).all()


def test_the_shared_tails_are_the_density_of_what_is_simulated(db):
    model, n = fit(db, two_groups(), models=1), 200_000
    drawn = model.simulate(["a", "side"], n=n)
    edge = two_groups()["a"].max()
    for start in (edge, edge + 1):
        grid = start + np.geomspace(1e-6, 1e4, 4000)
        mass = integrate.trapezoid(np.exp(model.logpdf({"a": grid, "side": "upper"})), grid)
        share = np.mean((drawn["a"] > start) & (drawn["side"] == "upper"))
        assert share == pytest.approx(mass, abs=Z * np.sqrt(mass / n))


def many_labels(copied):
    rng = np.random.default_rng(0)
    a, b = rng.integers(50, size=1000), rng.integers(100, size=1000)
    b = np.where(rng.random(1000) < copied, 2 * a, b)
    return pd.DataFrame({"a": [f"a{code}" for code in a], "b": [f"b{code}" for code in b]})


@pytest.mark.parametrize("clauses", ["* ~ crosscat", "* ~ dpmm", "* ~ sparse_factors"])
@pytest.mark.parametrize("copied", [0, 0.4])
def test_columns_with_many_labels_are_related_only_if_they_are(db, clauses, copied):
    model = fit(db, many_labels(copied), clauses, models=4, iterations=30)
    with short_fit():
        assert np.median(model.mutual_information("a", "b").samples > 0.02) == bool(copied)
