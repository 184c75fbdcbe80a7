"""Cells such as <0.5 are kept, and the factor model takes them as intervals."""

import numpy as np
import pandas as pd
import pytest

import ppl
from gpms.columns.censoring import redistributed
from ppl.plugin import Variable
from tests.queries import Z, fit, short_fit

ROWS, RHO = 800, 0.8
# The standard error of the information of a normal pair is ρ / √n. Censoring leaves at least half the rows.
ERROR = RHO / np.sqrt(ROWS / 2)


def measured(limits, sign="<"):
    """y, and x = exp(z), of which only a bound is recorded beyond each row's limit."""
    rng = np.random.default_rng(0)
    z, noise = rng.standard_normal((2, ROWS))
    x, limit = np.exp(z), rng.choice(limits, ROWS)
    cells = np.where(
        x < limit if sign == "<" else x > limit, [f"{sign}{one}" for one in limit], x.astype(str)
    )
    return pd.DataFrame({"x": cells, "y": RHO * z + np.sqrt(1 - RHO**2) * noise}), z


@pytest.mark.parametrize(("limits", "sign"), [([0.5], "<"), ([0.2, 3.0], "<"), ([0.4, 6.0], ">")])
def test_the_factor_model_recovers_the_relation_behind_the_limits(db, limits, sign):
    frame, _ = measured(limits, sign)
    model = fit(db, frame, "* ~ sparse_factors", models=8, iterations=40)
    assert "cells censored" in db.execute("GUESS SCHEMA FOR t")["reason"][0]
    assert db.execute("FROM t")["x"].str.startswith(sign).sum() == frame["x"].str.startswith(sign).sum()
    # Recording one value for the cells beyond the outer limit loses at most 0.07 nats.
    truth = -np.log1p(-(RHO**2)) / 2
    assert truth - 0.07 - Z * ERROR < model.mutual_information("x", "y").mean < truth + Z * ERROR
    # Taken as equal to their limits, the inner ones' cells would give y a mean of about ρ log(limit).
    inner = max(limits) if sign == "<" else min(limits)
    rows = frame["x"] == f"{sign}{inner}"
    drawn = model.simulate("y", {"x": f"{sign}{inner}"}, 4000)["y"]
    assert drawn.mean() == pytest.approx(frame["y"][rows].mean(), abs=Z / np.sqrt(rows.sum()))


def test_the_default_gives_a_censored_value_its_probability_and_reopens(tmp_path):
    frame, z = measured([0.5])
    with ppl.connect(tmp_path / "f.db") as db, short_fit():
        db.load("t", frame)
        db.execute("CREATE POPULATION p FOR t; INITIALIZE 4 MODELS FOR p; ANALYZE p FOR 20 ITERATIONS")
    with ppl.connect(tmp_path / "f.db") as db, short_fit():
        for name in ("p", "p_crosscat", "p_factors"):
            chance = db.execute(f"ESTIMATE PROBABILITY DENSITY OF x = '<0.5' BY {name}").iloc[0, 0]
            assert chance == pytest.approx(np.mean(z < np.log(0.5)), abs=Z * 0.5 / np.sqrt(ROWS))
        assert db.execute("INFER x FROM p")["x"].min() == 0.5


def test_redistribution_gives_the_kaplan_meier_shares():
    """With <1, 2, 4 and three of <3: the product-limit estimate has 1/6 at 4, and splits the rest evenly."""
    x = np.array([1, 2, 4, 2.999, 2.999, 2.999]).repeat(2)
    variable = Variable("x", censored=((2.999, -np.inf, 3), (1, -np.inf, 1)))
    kept, spread = redistributed(variable, x)
    assert kept.censored == ((1, -np.inf, 1),)
    assert pd.Series(spread).value_counts().to_dict() == {1: 5, 2: 5, 4: 2}
