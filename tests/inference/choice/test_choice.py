"""BEST OF answers from the member that predicts the table. The members are written, so truths are known."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppl
from ppl.inference.choice import choice, scoring
from ppl.inference.choice.weights import members_at, model_points
from ppl.inference.query.screening import Candidates, united
from ppl.interpreter.evaluate import pair_screening
from tests.queries import Z, best_of, ensemble_of, scalar, short_fit
from tests.toys import Views

ROWS = 400
TRUTH = np.log(2) / 2  # I(x : y) for y = x + noise, both standard normal

RELATED_XY = "x ~ normal(0, 1); y ~ normal(x, 1); u ~ normal(0, 1); v ~ normal(0, 1.414)"
RELATED_UV = "x ~ normal(0, 1); y ~ normal(0, 1.414); u ~ normal(0, 1); v ~ normal(u, 1)"


def table():
    x, u, first, second = np.random.default_rng(0).normal(size=(4, ROWS))
    return pd.DataFrame({"x": x, "y": x + first, "u": u, "v": u + second})


def plan(db, query):
    return "\n".join(db.execute(f"EXPLAIN {query}")["plan"])


@pytest.fixture
def quarter(monkeypatch):
    """Give the first of two members a quarter of the weight, whatever the scores."""

    def weighed(sums, able, _):
        return scoring.Scores(sums[..., 0], np.broadcast_to([0.25, 0.75], able.shape))

    monkeypatch.setattr(scoring, "weighed", weighed)
    monkeypatch.setattr(scoring, "stacked", lambda _: np.array([0.25, 0.75]))


def test_each_question_goes_to_the_member_that_is_right_about_it(db):
    model = best_of(db, table(), a=RELATED_XY, b=RELATED_UV)
    for pair in ("xy", "uv"):
        found = model.mutual_information(*pair)
        assert abs(found.mean - TRUTH) < Z * 0.005
    assert model.mutual_information("x", "u").mean == 0
    assert scalar(db, "ESTIMATE DEPENDENCE PROBABILITY OF u WITH v BY g") == 1
    np.testing.assert_allclose(model.logpdf({"y": 1}, {"x": 2}), stats.norm.logpdf(1, 2), atol=1e-5)
    np.testing.assert_allclose(model.logpdf({"v": 1}, {"u": 2}), stats.norm.logpdf(1, 2), atol=1e-5)
    assert abs(model.simulate("v", {"u": 3}, 400)["v"].mean() - 3) < Z / 20
    entropy = scalar(db, "ESTIMATE ENTROPY OF v GIVEN (u) BY g")
    assert abs(entropy - stats.norm.entropy()) < Z * 0.005


@pytest.mark.parametrize("given", ["", "GIVEN (w)"])
def test_so_does_each_pair_of_a_pairwise_query(db, given):
    frame = table().assign(w=np.random.default_rng(1).normal(size=ROWS))
    best_of(db, frame, a=f"{RELATED_XY}; w ~ normal(0, 1)", b=f"{RELATED_UV}; w ~ normal(0, 1)")
    pairs = db.execute(f"""ESTIMATE MUTUAL INFORMATION {given} AS mi, DEPENDENCE PROBABILITY AS d
        FROM PAIRWISE VARIABLES OF g WHERE name0 < name1""")
    related = (pairs["name0"] + pairs["name1"]).isin(["xy", "uv"])
    np.testing.assert_allclose(pairs["mi"], TRUTH * related, atol=Z * 0.005)
    assert pairs["d"].tolist() == related.tolist()


def test_a_member_that_overstates_a_relation_loses(db):
    loud = "x ~ normal(0, 1); y ~ normal(1.35 * x, 0.42)"  # the same margins, and 1.2 nats
    model = best_of(db, table(), loud=loud, right="x ~ normal(0, 1); y ~ normal(x, 1)")
    assert abs(model.mutual_information("x", "y").mean - TRUTH) < Z * 0.005
    assert "weight 0.000\n  right: score" in plan(db, "ESTIMATE MUTUAL INFORMATION OF x WITH y BY g")


def test_a_relation_that_is_not_there_loses_to_independence(db):
    model = best_of(db, table(), a="x ~ normal(0, 1); u ~ normal(0.6 * x, 0.8)", b=RELATED_XY)
    assert model.mutual_information("x", "u").mean == 0


@pytest.mark.parametrize("count", [1, 2, 5, 32, 100])
def test_any_first_few_models_are_shared_out_nearly_by_weight(count):
    points = model_points(count)
    np.testing.assert_allclose(np.sort(points), (np.arange(count) + 0.5) / count)
    shares = np.linspace(0, 1, 41)
    taken = members_at(np.column_stack([shares, 0 * shares, 1 - shares]), points)
    assert not (taken == 1).any()
    surplus = np.cumsum(taken == 0, axis=1) - shares[:, None] * np.arange(1, count + 1)
    assert np.abs(surplus[:, -1]).max() <= 0.5 + 1e-9 and np.abs(surplus).max() < 3


def test_draws_densities_and_simulations_follow_the_weights(db, quarter):
    model = best_of(
        db, table(), a="x ~ normal(0, 1); y ~ normal(x, 1)", b="x ~ normal(0, 1); y ~ normal(50, 1)"
    )
    db.execute("INITIALIZE 8 MODELS FOR b")
    draws = db.execute("SIMULATE DEPENDENCE PROBABILITY OF x WITH y AS d FROM MODELS OF g")["d"]
    assert len(draws) == 8 and draws.sum() == 2
    for number, draw in enumerate(draws):
        using = f"USING MODEL {number}"
        assert scalar(db, f"ESTIMATE DEPENDENCE PROBABILITY OF x WITH y BY g {using}") == draw
        pair = f"FROM PAIRWISE VARIABLES OF g {using} WHERE name0 < name1"
        assert db.execute(f"ESTIMATE MUTUAL INFORMATION > 0 AS d {pair}")["d"].tolist() == [draw]
    expected = [0.25 * stats.norm.pdf(0), 0.75 * stats.norm.pdf(0)]
    np.testing.assert_allclose(np.exp(model.logpdf({"y": [1, 50]}, {"x": 1})), expected)
    far = model.simulate("y", n=2000)["y"] > 25
    assert abs(far.mean() - 0.75) < Z * np.sqrt(0.25 * 0.75 / 2000)
    assert abs(far[:1000].mean() - 0.75) < Z * np.sqrt(0.25 * 0.75 / 1000)  # in random order
    values, weights = ensemble_of(model).weighted_draws("y", {"x": np.zeros(2)}, 2, 100)
    np.testing.assert_allclose((weights * (values > 25)).sum(axis=1), 0.75)


def test_models_that_share_a_chain_share_its_error(db):
    model = best_of(db, table(), a=RELATED_XY, b=RELATED_UV)
    db.execute("INITIALIZE 16 MODELS FOR b")
    alone, shared = (one.mutual_information("x", "y", samples=100) for one in (db.model("a"), model))
    assert len(shared.samples) == 16
    assert (shared.mean, shared.mc_error) == pytest.approx((alone.mean, alone.mc_error))


def test_a_member_is_asked_only_about_the_pairs_in_which_it_gets_a_draw(db, monkeypatch):
    best_of(db, table(), a=RELATED_XY, b=RELATED_UV)
    asked, ask = [], choice.Member.information

    def spy(self, pairs, *rest):
        asked.extend((self.name, pair) for pair in zip(pairs.first, pairs.second, strict=True))
        return ask(self, pairs, *rest)

    monkeypatch.setattr(choice.Member, "information", spy)
    db.execute("ESTIMATE MUTUAL INFORMATION FROM PAIRWISE VARIABLES OF g WHERE name0 < name1")
    assert {("a", (0, 1)), ("b", (2, 3))} <= set(asked) and len(asked) == 6


def test_a_rows_cells_are_predicted_by_a_member_that_lacks_some_columns(db):
    frame = table()
    frame.loc[:9, "y"] = frame.loc[5:14, "u"] = np.nan
    model = best_of(db, frame, wide=RELATED_UV, narrow="y ~ normal(x, 1)")
    predicted = db.execute("INFER y FROM g LIMIT 10")["y"]
    assert np.abs(predicted - frame["x"][:10]).max() < Z * 1.26 / 16  # the median of 256 draws
    scores = model.score_cells(frame[["x"]].set_axis(["y"], axis=1))
    np.testing.assert_allclose(scores, stats.norm.logpdf(0), atol=1e-5)
    assert abs(model.simulate("y", {"rowid": 7}, 400)["y"].mean() - frame["x"][6]) < Z / 20
    # A new row's conditions are all meant, so the member that lacks u cannot answer.
    np.testing.assert_allclose(model.logpdf({"y": 0}, {"x": 0, "u": 0}), stats.norm.logpdf(0, 0, 1.414))
    assert "narrow: takes no part" in plan(db, "SIMULATE y FROM g LIMIT 1")  # it needs x


def test_a_rows_weights_do_not_depend_on_its_empty_cells(db):
    frame = table()
    frame.loc[0, "x"] = np.nan
    best_of(db, frame, a=RELATED_XY, b=RELATED_UV)
    queries = [f"SIMULATE y FROM g GIVEN rowid = {row} LIMIT 1" for row in (1, 2)]
    queries += [
        "INFER y FROM g WHERE rowid = 1",
        "ESTIMATE PROBABILITY DENSITY OF y = 0 GIVEN (rowid = 1) BY g",
    ]
    weights = [[line.strip() for line in plan(db, q).splitlines() if ", weight" in line] for q in queries]
    assert weights[0][0].endswith("weight 1.000") and all(one == weights[0] for one in weights)


def test_members_may_code_a_variable_differently(db):
    rng = np.random.default_rng(0)
    k, kind = rng.poisson(1, ROWS) * 2, rng.choice(["b", "c"], ROWS)
    frame = pd.DataFrame({"k": k, "kind": kind, "x": k + rng.normal(size=ROWS)})
    model = best_of(
        db,
        frame,
        "k NOMINAL; kind NOMINAL; x NUMERICAL",
        labels="* ~ crosscat",
        numbers="k ~ poisson(2); x ~ normal(k, 1); kind ~ categorical('a': 0.4, 'b': 0.3, 'c': 0.3)",
    )
    with short_fit():
        db.execute("INITIALIZE 4 MODELS FOR g; ANALYZE g FOR 10 ITERATIONS")
    labels = db.model("labels")
    # Only the clustering member knows that k is even, and only the other has the label a or the count 1.
    assert set(model.simulate("k", n=200)["k"]) <= set(k)
    np.testing.assert_allclose(model.logpdf({"k": [0, 2, 4]}), labels.logpdf({"k": [0, 2, 4]}))
    assert model.logpdf({"kind": "a"}) == -np.inf
    found = model.logpdf({"x": [1.0, 1.0]}, {"k": [1, 1], "kind": ["a", "b"]})
    np.testing.assert_allclose(found, stats.norm.logpdf(0))
    assert set(db.execute("SIMULATE k FROM g GIVEN k BETWEEN 1 AND 5 LIMIT 200")["k"]) <= {1, 2, 3, 4, 5}
    assert db.execute("SIMULATE k FROM g GIVEN x > -100, kind != 'b' LIMIT 5")["k"].notna().all()


def test_a_question_that_no_member_can_answer(db):
    model = best_of(db, table(), a="x ~ normal(0, 1); y ~ normal(x, 1)", b="v ~ normal(u, 1)")
    for query in (
        "ESTIMATE MUTUAL INFORMATION OF x WITH v BY g",
        "ESTIMATE DEPENDENCE PROBABILITY FROM PAIRWISE VARIABLES OF g",
        "SIMULATE v FROM g LIMIT 1",
        "ESTIMATE ENTROPY OF v GIVEN (u) BY g",
    ):
        with pytest.raises(ppl.Error, match="No member of g can answer about"):
            db.execute(query)
    np.testing.assert_allclose(model.logpdf({"v": 1}, {"u": 1}), stats.norm.logpdf(0))
    with pytest.raises(ppl.Error, match="g has none for 'x'"):
        db.execute("ESTIMATE SIMILARITY IN THE CONTEXT OF x FROM PAIRWISE g LIMIT 1")


def test_the_bound_on_a_mixture_is_the_sum_of_the_members_bounds():
    """Each member has the pair (0, 1) in half its chains, and those may be the ones that are drawn."""
    one = Candidates(np.array([0, 1]), np.array([1, 2]), np.array([0.5, 0.4]), 0.0)
    other = Candidates(np.array([0]), np.array([1]), np.array([0.5]), 0.0)
    both = united([one, other], 3, 0.6, 1.0)
    assert list(zip(both.first, both.second, both.bounds, strict=True)) == [(0, 1, 1), (1, 2, 0.7)]
    assert both.rest == 0
    assert united([one, other._replace(rest=0.2)], 3, 0.0, 1.0).rest == 0.2


@pytest.mark.parametrize(
    "tail",
    [
        "WHERE name0 < name1 AND MUTUAL INFORMATION > 0.1",
        "WHERE name0 < name1 AND DEPENDENCE PROBABILITY > 0.9 AND MUTUAL INFORMATION > 0.1",
        "WHERE name0 < name1 ORDER BY MUTUAL INFORMATION DESC LIMIT 2",
    ],
)
def test_screening_finds_the_pairs_of_every_member(db, monkeypatch, tail):
    db.register(Views)
    db.execute("CREATE GENERATOR truth ((n1, n2, a1, a2, b1, b2) ~ views)")
    frame = db.model("truth").simulate(["n1", "a1", "a2", "n2", "b1", "b2"], n=ROWS)
    noise = "; n1 ~ normal(0, 1); n2 ~ normal(0, 1)"
    best_of(db, frame, a="(a1, a2, n1, n2) ~ views", b=f"(b1, b2) ~ views; (a1, a2) ~ normal(0, 2){noise}")
    db.execute("CREATE GENERATOR c FOR p (* ~ normal(0, 2)); CREATE GENERATOR h FOR p AS BEST OF (g, c)")
    db.execute("INITIALIZE 3 MODELS FOR h; ANALYZE h")
    monkeypatch.setattr(pair_screening, "MIN_SCREENED", 1)
    found = db.execute(f"ESTIMATE name0, name1 FROM PAIRWISE VARIABLES OF h {tail}")
    assert sorted(found.iloc[:, -2:].to_numpy().tolist()) == [["a1", "a2"], ["b1", "b2"]]


def test_scores_are_kept_until_a_chain_changes(db):
    model = best_of(
        db, table(), a=RELATED_XY, b="PARAMETER m ~ normal(0, 1); x ~ normal(0, 1); y ~ normal(m * x, 1)"
    )
    with short_fit():
        db.execute("INITIALIZE 4 MODELS FOR g; ANALYZE g FOR 10 ITERATIONS")
        first, scorer = model.mutual_information("x", "y"), ensemble_of(model)._scorer
        assert np.array_equal(model.mutual_information("y", "x").samples, first.samples)
        assert ensemble_of(model)._scorer is scorer
        db.execute("ANALYZE b FOR 1 ITERATION")
        assert ensemble_of(model)._scorer is not scorer


def test_explain_shows_scores_weights_and_plans(db):
    best_of(db, table(), a=RELATED_XY, b=RELATED_UV)
    lines = plan(db, "ESTIMATE MUTUAL INFORMATION OF x WITH y BY g").splitlines()
    own = plan(db, "ESTIMATE MUTUAL INFORMATION OF x WITH y BY a").splitlines()[1:]
    assert lines[2].startswith("  a: score ") and lines[2].endswith("weight 1.000")
    assert lines[3:-1] == [f"  {line}" for line in own] and lines[-1].endswith("weight 0.000")
    x, y = table()[["x", "y"]].to_numpy().T
    scores = [float(re.search(r"score (\S+),", lines[at])[1]) for at in (2, -1)]
    # Each density is blended with a hundredth of the members' mean.
    expected = [(stats.norm.logpdf(x) + stats.norm.logpdf(y, *one)).sum() for one in [(x, 1), (0, 1.414)]]
    assert scores == pytest.approx(expected, rel=0.005)
    for term in ("MUTUAL INFORMATION", "DEPENDENCE PROBABILITY"):
        summary = plan(db, f"ESTIMATE {term} FROM PAIRWISE VARIABLES OF g")
        found = re.findall(r"mean weight ([\d.]+), and more than half the weight in (\d) of 6", summary)
        assert sum(float(weight) for weight, _ in found) == pytest.approx(1, abs=0.002)
        # Each wins the pair that it alone relates. On x with u they are equal, so neither has more than half.
        assert all(int(pairs) >= 1 for _, pairs in found) and sum(int(pairs) for _, pairs in found) == 5
    for term in ("DEPENDENCE PROBABILITY OF u WITH v BY g", "PREDICTIVE PROBABILITY OF v GIVEN (u) FROM g"):
        assert "weight 0.000\n  b: score" in plan(db, f"ESTIMATE {term}")
