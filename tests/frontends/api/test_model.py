import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppl
from tests.queries import declare, fit

LINE = "x ~ normal(0, 1); y ~ normal(2 * x, 1)"


def test_logpdf_takes_frames_and_dicts_and_integrates_empty_cells_out(db):
    model = declare(db, "x ~ bernoulli(0.25); y ~ normal(2 * x, 1)")
    near, far = stats.norm.pdf(0), stats.norm.pdf(2)
    frame = pd.DataFrame({"x": [1, None, 1, None], "y": [2, 2, None, None]})
    assert np.exp(model.logpdf(frame)) == pytest.approx([0.25 * near, 0.25 * near + 0.75 * far, 0.25, 1])
    assert np.exp(model.logpdf({"y": [2, 0]}, given={"x": 1})) == pytest.approx([near, far])
    assert np.exp(model.logpdf({"y": [2, 2]}, given=pd.DataFrame({"x": [0, 1]}))) == pytest.approx(
        [far, near]
    )
    both = np.exp(model.logpdf({"x": [1, 1], "y": [2, 2]}, given={"x": [1, None]}))
    assert both == pytest.approx([near, 0.25 * near])


def test_score_cells_uses_the_rest_of_each_row(db):
    table = pd.DataFrame({"id": list("abc"), "x": [1.0, 0.5, -1.0], "y": [np.nan, 1.0, np.nan]})
    model = fit(db, table, LINE, schema="IGNORE id", models=1)
    hidden = pd.DataFrame({"id": list("abc"), "x": np.nan, "y": [2.0, np.nan, 0.0]}, index=[7, 8, 9])
    expected = hidden.assign(id=np.nan, y=[stats.norm.logpdf(0), np.nan, stats.norm.logpdf(2)])
    pd.testing.assert_frame_equal(model.score_cells(hidden), expected)


def test_a_posterior_interval_covers_as_often_as_it_says():
    samples = np.random.default_rng(0).random((2000, 32))
    widths = [np.subtract(*ppl.Posterior(row, 0.0).interval(0.9)[::-1]) for row in samples]
    assert np.mean(widths) == pytest.approx(0.9, abs=4 * stats.sem(widths))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.mutual_information("x", []), "at least one variable"),
        (lambda model: model.mutual_information("x", 3), "a name or a list"),
        (lambda model: model.mutual_information("x", "y", given=["x"]), "marginalize"),
        (lambda model: model.mutual_information("x", "yy"), "Did you mean 'y'"),
        (lambda model: model.mutual_information("x", "x").interval(90), "between 0 and 1"),
        (lambda model: model.simulate("x", n=-1), "n must be"),
        (lambda model: model.simulate("x", {"y": [1, 2]}), "one value"),
        (lambda model: model.logpdf({"x": [1, 2, 3]}, {"y": [1, 2]}), "given has 2 rows"),
        (lambda model: model.logpdf([1, 2]), "DataFrame or a dict"),
        (lambda model: model.score_cells(pd.DataFrame({"x": [1]})), "no population"),
    ],
)
def test_refusals(db, call, message):
    with pytest.raises(ppl.Error, match=message):
        call(declare(db, LINE))


def test_a_closed_connection(db):
    model = declare(db, LINE)
    db.close()
    for call in (lambda: db.execute("SHOW TABLES"), lambda: model.simulate("x")):
        with pytest.raises(ppl.Error, match="closed"):
            call()
