"""The bound from a pair's rows against closed forms, and the warning that rests on it."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ppl
from ppl.inference.pairwise.understated import _lower_bound
from ppl.plugin import StatType, Variable
from tests.queries import fit

ROWS, LABELS = 1000, 15


def bound(x, y, *kind):
    spec = SimpleNamespace(variables={name: Variable(name, *kind) for name in "xy"})
    return _lower_bound(SimpleNamespace(spec=spec, data={"x": x, "y": y}, rows=x.size), "x", "y")


@pytest.mark.parametrize("copied", [0.0, 0.3, 0.9])
def test_the_bound_for_labels_is_under_their_information_and_near_it(copied):
    same, other = copied + (1 - copied) / LABELS, (1 - copied) / LABELS
    truth = np.log(LABELS) + same * np.log(same) + (LABELS - 1) * other * np.log(other)
    rng, bounds = np.random.default_rng(0), []
    for _ in range(20):
        x, noise = rng.integers(LABELS, size=(2, ROWS)) * 1.0
        y = np.where(rng.random(ROWS) < copied, x, noise)
        bounds.append(bound(x, y, StatType.NOMINAL, tuple(range(LABELS))))
    # It gives up to 196 / 1,000 nats for bias, and three standard errors of at most 0.045 each.
    assert max(bounds) < truth < np.mean(bounds) + 0.196 + 3 * 0.045


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.95])
def test_the_bound_for_normals_is_under_their_information(correlation):
    x, noise = np.random.default_rng(0).standard_normal((2, ROWS))
    y = correlation * x + np.sqrt(1 - correlation**2) * noise
    assert bound(x, y) < -np.log1p(-(correlation**2)) / 2


def test_a_small_share_of_the_rows_gives_no_bound():
    x = np.random.default_rng(0).standard_normal(ROWS)
    assert bound(x, np.where(x > 0.5, x, np.nan)) == 0 < bound(x, np.where(x > -0.5, x, np.nan))


def test_a_monotone_model_of_a_zigzag_is_warned_of_and_that_of_a_line_is_not():
    rng = np.random.default_rng(0)
    x, noise, more = rng.random(ROWS), rng.standard_normal(ROWS), rng.standard_normal(ROWS)
    frame = pd.DataFrame({"x": x, "zigzag": 3 * x % 1 + 0.02 * noise, "line": x + 0.2 * more})
    with ppl.connect() as db:
        model = fit(db, frame, "* ~ sparse_factors", iterations=20)
        assert model.mutual_information("x", "line").mean > 0.3
        with pytest.warns(ppl.Warning, match="'x' with 'zigzag' has at least"):
            model.mutual_information("x", "zigzag")
        with pytest.warns(ppl.Warning, match="'x' with 'zigzag' has at least"):
            db.execute("ESTIMATE MUTUAL INFORMATION FROM PAIRWISE VARIABLES OF g")
