"""Odd tables and extreme questions get finite answers or a clear error."""

import numpy as np
import pandas as pd
import pytest

import ppl
from gpms.sparse_factors import SparseFactors
from gpms.sparse_factors.table import MAX_FITTED_ROWS
from ppl.plugin import StatType, Variable
from tests.gpms.sparse_factors.oracle import table_of
from tests.queries import Z, fit

pytestmark = pytest.mark.filterwarnings("ignore:.*too little to trust:ppl.Warning")

X, NOISE = np.random.default_rng(0).standard_normal((2, 400))
Y, ROW = X + NOISE / 2, np.arange(400)
NUMBER, MAGNITUDE, COUNTS = StatType.NUMERICAL, StatType.MAGNITUDE, StatType.COUNTS
NOMINAL, ORDINAL = StatType.NOMINAL, StatType.ORDINAL


def mixed(rows):
    return [
        (NUMBER, 0, X[rows]),
        (NOMINAL, 3, ROW[rows] % 3),
        (COUNTS, 0, ROW[rows] % 7),
        (MAGNITUDE, 0, np.exp(Y[rows])),
    ]


def beside_a_number(*columns):
    return [(NUMBER, 0, X), *columns]


# Each column is a type, a number of labels, and the values.
TABLES = {
    "no rows": mixed(slice(0)),
    "one row": mixed(slice(1)),
    "two rows": mixed(slice(2)),
    "one number": beside_a_number(),
    "one nominal": [(NOMINAL, 4, ROW % 4)],
    "empty columns": beside_a_number(
        *((kind, labels, X * np.nan) for kind, labels, _ in mixed(ROW)), (ORDINAL, 3, X * np.nan)
    ),
    "duplicates": beside_a_number((NUMBER, 0, X), (NUMBER, 0, -X), *[(NOMINAL, 2, X > 0)] * 2),
    "duplicate labels": [(NOMINAL, 6, ROW % 6)] * 2,
    "one value present": beside_a_number(
        *((kind, labels, np.where(ROW == 5, x, np.nan)) for kind, labels, x in mixed(ROW))
    ),
    "constants": beside_a_number(
        (NUMBER, 0, 0 * X), (COUNTS, 0, 0 * X), (NOMINAL, 3, 0 * X), (NOMINAL, 1, 0 * X)
    ),
    "labels seen once": beside_a_number((NOMINAL, 400, ROW)),
    "one level": beside_a_number((ORDINAL, 1, 0 * X)),
    "200 levels": beside_a_number((ORDINAL, 200, Y.argsort().argsort() // 2)),
    "huge and tiny": [
        (NUMBER, 0, 1e300 * X),
        (NUMBER, 0, 1e-300 * Y),
        (MAGNITUDE, 0, np.exp(150 * Y)),
        (NUMBER, 0, 1e15 + np.round(8 * X)),
    ],
    "huge counts": beside_a_number((COUNTS, 0, np.round(np.exp(30 + 4 * Y))), (COUNTS, 0, 1e15 + ROW)),
    "far outliers": beside_a_number(
        (NUMBER, 0, np.where(ROW == 0, 1e200, Y)),
        (COUNTS, 0, np.where(ROW == 1, 1e18, ROW % 20)),
        (NUMBER, 0, np.where(ROW % 3, Y, -1e30)),
    ),
    "point masses too near to tell apart": beside_a_number(
        (NUMBER, 0, np.array([0.3, 0.1 + 0.2, 1e9, 1e-30, 0])[ROW % 5])
    ),
    "no row in common": [(NUMBER, 0, np.where(side == ROW % 2, X, np.nan)) for side in (0, 1)],
}


def fitted_draw(columns, iterations=5):
    variables = [Variable(f"v{i}", kind, tuple(range(labels))) for i, (kind, labels, _) in enumerate(columns)]
    data = {variable.name: np.asarray(x, float) for variable, (*_, x) in zip(variables, columns, strict=True)}
    gpm, rng = SparseFactors(variables, [], data), np.random.default_rng(0)
    state = gpm.initialize(rng)
    for _ in range(iterations):
        state = gpm.advance(state, rng)
    assert np.isfinite(gpm.log_joint(state))
    assert all(np.isfinite(value).all() for key, value in state.items() if key != "trees")
    return gpm.draw(state), data


def without(columns, name):
    return {other: x for other, x in columns.items() if other != name}


@pytest.mark.parametrize("case", TABLES)
def test_every_answer_is_finite(case):
    (draw, data), rng = fitted_draw(TABLES[case]), np.random.default_rng(1)
    names, n = list(data), len(data["v0"])
    new = draw.simulate(names, {}, 50, rng)
    answers = [*new.values(), draw.logpdf(new, {}), draw.logpdf(data, {})]
    pairs = draw.pair_information(names, *np.triu_indices(len(names), 1), 100, rng)[0]
    answers.append(pairs[~np.isnan(pairs)])  # NaN declines a pair
    answers.append(draw.information(names[:1], names[1:2], names[2:]) or 0)
    for name in names:
        for asked in (draw, draw.leaving_out(np.arange(n))):
            answers.append(asked.logpdf({name: data[name]}, without(data, name)))
            answers.append(asked.simulate([name], without(data, name), n, rng)[name])
        nothing = {other: np.empty(0) for other in without(data, name)}
        assert draw.simulate([name], nothing, 0, rng)[name].shape == (0,)
        assert draw.logpdf({name: np.empty(0)}, nothing).shape == (0,)
    assert [place for place, answer in enumerate(answers) if not np.isfinite(answer).all()] == []


def test_duplicates_have_a_large_information():
    draw, _ = fitted_draw(TABLES["duplicates"], iterations=20)
    assert 3 < draw.information(["v0"], ["v1"], []) < 6


def test_a_long_table_is_fitted_by_a_sample_and_answers_for_every_row():
    n = MAX_FITTED_ROWS + 5000
    x, noise = np.random.default_rng(0).standard_normal((2, n))
    draw, data = fitted_draw([(NUMBER, 0, np.sort(x)), (NUMBER, 0, 0.8 * np.sort(x) + 0.6 * noise)], 10)
    # An estimate of the information has the standard error ρ / √n, and a posterior draw is as far again.
    assert draw.information(["v0"], ["v1"], []) == pytest.approx(
        -np.log(0.6), abs=Z * 0.8 * np.sqrt(2 / MAX_FITTED_ROWS)
    )
    scores = draw.leaving_out(np.arange(n)).logpdf({"v1": data["v1"]}, {"v0": data["v0"]})
    assert scores.mean() == pytest.approx(-np.log(0.6 * np.sqrt(2 * np.pi * np.e)), abs=Z / np.sqrt(2 * n))
    rows = table_of(["number"], n).rows
    assert np.unique(rows).size == MAX_FITTED_ROWS
    assert np.diff(np.sort(rows)).max() <= 2


@pytest.mark.parametrize("far", [10, 1e3, 1e8, 1e17, 1e200, 1.7e308])
def test_conditions_far_in_the_tails(far):
    columns = [(COUNTS, 0, np.round(np.exp(Y))), (NOMINAL, 2, Y > 0), (ORDINAL, 3, np.digitize(X, [-1, 1]))]
    (draw, _), rng = fitted_draw(beside_a_number(*columns, (NUMBER, 0, Y))), np.random.default_rng(0)
    rows = {"v0": [far, -far, 0, -far], "v1": [0, 3, far, far], "v2": [0, 1, 0, 0], "v3": [0, 2, 0, 1]}
    rows = {name: np.array(x, float) for name, x in rows.items()}
    assert np.isfinite(draw.simulate(["v4"], rows, 4, rng)["v4"]).all()
    assert (draw.logpdf(rows, {}) < 0).all()
    for name in ("v2", "v3"):
        assert (draw.logpdf({name: rows[name]}, without(rows, name)) < 0.01).all()


def test_impossible_values(db):
    frame = pd.DataFrame({"size": np.exp(X), "visits": np.round(np.exp(Y)), "y": Y})
    model = fit(db, frame, "* ~ sparse_factors", "size MAGNITUDE; visits COUNTS; y NUMERICAL", 2, 2)
    for impossible in ({"size": -1.0}, {"visits": 0.5}, {"visits": -1}):
        assert model.logpdf(impossible, {"y": 0.0}) == -np.inf
        with pytest.raises(ppl.Error, match=next(iter(impossible))):
            model.simulate("y", impossible)
    with pytest.raises(ppl.Error, match="size"):
        model.mutual_information("visits", "y", {"size": -1.0})
    assert model.simulate(["y", "visits"], {"size": 1.0}, n=0).shape == (0, 2)


@pytest.mark.parametrize("rows", [1, 2, 50])
def test_short_tables_and_a_latent_output_through_the_language(db, rows):
    frame = pd.DataFrame({"x": X, "label": np.array(list("abc"))[ROW % 3], "empty": np.nan})[:rows]
    clauses = "(x, label, empty, h) ~ sparse_factors"
    with pytest.warns(ppl.Warning, match="no relation to anything"):
        model = fit(db, frame, clauses, "x, empty NUMERICAL; label NOMINAL", 2, 3)
    assert model.simulate(["x", "label", "h"], n=5).notna().all(axis=None)
    assert np.isfinite(model.mutual_information("h", "x", marginalize="label").samples).all()
    assert db.execute("INFER h FROM g").notna().all(axis=None)
