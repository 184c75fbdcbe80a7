"""`* ~ sparse_factors` through the language, on tables whose truth is known."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import special

import ppl
from tests.gpms.sparse_factors.oracle import FACTOR, WEIGHTS, information_of
from tests.queries import Z, ensemble_of, fit, scalar, short_fit

pytestmark = pytest.mark.filterwarnings("ignore:.*(too little to trust|disagree|still improving):ppl.Warning")

ALL = "* ~ sparse_factors"


def correlated(n, correlation):
    x, noise = np.random.default_rng(0).standard_normal((2, n))
    return x, correlation * x + np.sqrt(1 - correlation**2) * noise


def pairs(db, expression):
    frame = db.execute(f"ESTIMATE {expression} AS value FROM PAIRWISE VARIABLES OF g")
    return frame.pivot(index="name0", columns="name1", values="value")


def test_monotone_maps_and_empty_cells_leave_the_information_as_it_is(db):
    x, y = correlated(2000, 0.7)
    frame = pd.DataFrame({"x": np.exp(2 * x), "y": -(y**3) - y})
    frame = frame.mask(np.random.default_rng(1).random(frame.shape) < 0.2)
    found = fit(db, frame, ALL).mutual_information("x", "y")
    # The estimate has the standard error ρ / √n, and each of the 4 posterior draws is as far from it again.
    error = 0.7 * np.sqrt(1.25 / len(frame.dropna()))
    assert found.mean == pytest.approx(-np.log(1 - 0.7**2) / 2, abs=Z * error)
    assert found.mc_error == 0


@pytest.mark.parametrize(("kind", "cuts"), [("NOMINAL", [0.5]), ("ORDINAL", [-1, 0, 0.7])])
def test_a_binary_column_or_a_grade_with_a_number(db, kind, cuts):
    x, y = correlated(2000, 0.7)
    frame = pd.DataFrame({"x": x, "y": np.digitize(y, cuts)})
    model = fit(db, frame, ALL, f"x NUMERICAL; y {kind}")
    edges = np.r_[-np.inf, cuts, np.inf][:, None]
    joint = np.diff(special.ndtr((edges - 0.7 * FACTOR) / np.sqrt(0.51)), axis=0) * WEIGHTS
    # The log ratios of a cut normal vary less than those of the normal itself.
    expected = pytest.approx(information_of(joint), abs=Z * 0.7 * np.sqrt(1.25 / 2000))
    assert model.mutual_information("x", "y").mean == expected
    assert pairs(db, "MUTUAL INFORMATION").loc["x", "y"] == expected


def independent_groups(groups, n):
    """Return a table in which each group of four columns has one factor, and the group of each column."""
    rng, group = np.random.default_rng(1), np.repeat(np.arange(groups), 4)
    x = rng.standard_normal((n, groups))[:, group] + 0.7 * rng.standard_normal((n, group.size))
    return pd.DataFrame(x, columns=[f"x{i:02}" for i in range(group.size)]), group


def test_two_causes_are_independent_until_their_effect_is_given(db):
    """The other columns teach the prior that loadings are sparse, which three columns alone cannot."""
    a, b, noise = np.random.default_rng(0).standard_normal((3, 1000))
    frame = independent_groups(5, 1000)[0].assign(a=a, b=b, c=a + b + noise)
    model = fit(db, frame, ALL, models=16, iterations=40)
    dependence = pairs(db, "DEPENDENCE PROBABILITY")
    assert dependence.loc["a", "b"] <= 0.25
    assert dependence.loc["c", ["a", "b"]].tolist() == [1, 1]
    assert scalar(db, "ESTIMATE DEPENDENCE PROBABILITY OF a WITH b BY g") == dependence.loc["a", "b"]
    assert np.mean(model.mutual_information("a", "b").samples != 0) == dependence.loc["a", "b"]
    # The partial correlation is -1/2.
    given = model.mutual_information("a", "b", marginalize="c")
    assert given.mean == pytest.approx(-np.log(0.75) / 2, abs=Z * 0.5 / np.sqrt(1000))
    assert given.samples.min() > 0.05


@pytest.mark.parametrize("groups", [1, 5])
def test_the_number_of_factors_is_learned(db, groups):
    frame, group = independent_groups(groups, 500)
    frame["z"] = np.random.default_rng(0).random(500)
    model = fit(db, frame, ALL, models=8, iterations=40)
    loadings = [graph.block_of("x00").draw._loadings for graph in ensemble_of(model).graphs()]
    # A factor that one variable alone loads on is part of its noise, and weak ones come and go.
    strong = [np.count_nonzero((np.abs(each) > 0.4).sum(axis=0) > 1) for each in loadings]
    assert np.median(strong) == groups
    dependence, group = pairs(db, "DEPENDENCE PROBABILITY").to_numpy(), np.r_[group, -1]
    together = group[:, None] == group
    assert (dependence[together] == 1).all()
    if groups > 1:  # a single group teaches the prior that most loadings are not zero
        assert dependence[~together].mean() < 0.2
    assert pairs(db, "MUTUAL INFORMATION").to_numpy()[~together].max() < 0.02


def test_upstream_of_a_regression(db):
    x, y = correlated(400, 0.8)
    frame = pd.DataFrame({"x": x, "y": y, "w": y + 0.5 * np.random.default_rng(1).standard_normal(400)})
    frame.loc[::10, "y"] = np.nan
    model = fit(db, frame, f"{ALL}; w ~ linear_regression GIVEN y")
    assert model.mutual_information("x", "w", marginalize="y").mean == 0
    found, squared = model.mutual_information("x", "w", samples=500), 0.64 / 1.25
    error = np.hypot(np.sqrt(1.25 * squared / 360), found.mc_error)
    assert found.mean == pytest.approx(-np.log(1 - squared) / 2, abs=Z * error)
    # Given both neighbors, y has the precision 1 / 0.36 + 4. Given x alone, its error would be 0.6.
    errors = db.execute("INFER y FROM g")["y"][::10] - y[::10]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(0.384, rel=Z / np.sqrt(2 * 40))


def mixed_table():
    x, y = correlated(120, 0.8)
    label = np.array(list("abcd"))[np.digitize(y, [-0.7, 0, 0.7])]
    return pd.DataFrame({"x": x, "label": label, "high": y > 0.3, "y": np.where(x > 1.5, np.nan, y)})


def answers(db):
    model = db.model("g")
    return [
        pairs(db, "MUTUAL INFORMATION").to_numpy().tolist(),
        model.logpdf(mixed_table()).tolist(),
        model.score_cells(mixed_table()).fillna(0).to_numpy().tolist(),
    ]


def analyze(db):
    with short_fit():
        db.execute("ANALYZE g FOR 5 ITERATIONS")


def test_a_reopened_file_gives_the_same_answers_and_goes_on_as_it_would_have(tmp_path):
    with ppl.connect(seed=1) as db:
        fit(db, mixed_table(), ALL, iterations=5)
        before = answers(db)
        analyze(db)
        after = answers(db)
    with ppl.connect(tmp_path / "factors.db", seed=1) as db:
        fit(db, mixed_table(), ALL, iterations=5)
    with ppl.connect(tmp_path / "factors.db", seed=1) as db:
        assert answers(db) == before
        analyze(db)
        assert answers(db) == after != before


@pytest.mark.parametrize("label", ["d", "new"])
def test_inserted_rows_are_learned_from(db, label):
    model = fit(db, mixed_table(), ALL, iterations=5)
    db.execute(f"INSERT INTO t SELECT x + 3, '{label}', high, y + 3 FROM t WHERE rowid <= 60")
    analyze(db)
    model = db.model("g")
    assert np.exp(model.logpdf({"label": label}, {"x": 4.0, "y": 4.0})) > 0.7
    assert np.exp(model.logpdf({"label": label}, {"x": -1.0, "y": -1.0})) < 0.1
    assert model.simulate("x", n=2000)["x"].mean() == pytest.approx(
        scalar(db, "SELECT avg(x) FROM t"), abs=0.3
    )


def test_a_process_pool_gives_the_same_numbers():
    def results(executor):
        with ppl.connect(seed=1, executor=executor) as db:
            model = fit(db, mixed_table(), ALL, models=2, iterations=3)
            return [*answers(db), model.simulate(["x", "label"], {"high": True}, n=10).to_numpy().tolist()]

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert results(pool) == results(None)
