"""FOCUSED generators, alone and in a BEST OF, through the language."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

import ppl
from gpms.smooth_regression import SmoothRegression
from ppl.inference.focus import tasks

ROWS = 1000
WITHIN_A = -np.log(1 - 0.6**2) / 2
FOCUSED = "CREATE GENERATOR g FOR p AS FOCUSED smooth_regression; INITIALIZE 8 MODELS FOR g"


def table():
    """x and y follow z along a curve, and their noises have a correlation of 0.6 in kind a alone."""
    z, first, second, coin = np.random.default_rng(0).standard_normal((4, ROWS))
    second = np.where(coin > 0, 0.6 * first + 0.8 * second, second)
    kind = np.where(coin > 0, "a", "b")
    return pd.DataFrame({"x": z**2 + first, "y": z**2 + second, "z": z, "kind": kind})


def define(db, statements=FOCUSED, data=None):
    db.load("t", table() if data is None else data)
    db.execute(f"CREATE POPULATION p FOR t; {statements}")
    return db


def draws(db, given, generator="g", samples=""):
    text = f"SIMULATE MUTUAL INFORMATION OF x WITH y GIVEN ({given}) {samples} FROM MODELS OF {generator}"
    return db.execute(text).iloc[:, 0].to_numpy()


def plan(db, query):
    return "\n".join(db.execute(f"EXPLAIN {query}").plan)


@pytest.mark.parametrize(
    ("given", "truth", "rows"),
    [
        ("z, kind", WITHIN_A / 2, ROWS),
        ("z, kind = 'a'", WITHIN_A, ROWS / 2),
        ("z = 1, kind = 'a'", WITHIN_A, ROWS / 2),
        ("z, z > 0, kind IN ('a')", WITHIN_A, ROWS / 4),
        ("z, kind = 'b'", 0, ROWS / 2),
    ],
)
def test_fixed_ranged_and_averaged_conditions(db, given, truth, rows):
    # An estimate of I nats from n rows has a standard error of about √(2 I / n).
    assert draws(define(db), given).mean() == pytest.approx(
        truth, abs=max(4 * np.sqrt(2 * truth / rows), 0.01)
    )


def test_a_fixed_number_gets_the_strength_at_that_value(db):
    z, x, noise = np.random.default_rng(0).standard_normal((3, 2000))
    define(db, data=pd.DataFrame({"x": x, "y": x * (1 + z) / 2 + noise, "z": z}))
    assert draws(db, "z = -1").mean() < 0.01
    assert draws(db, "z = 1").mean() == pytest.approx(np.log(2) / 2, abs=4 * np.sqrt(2 * 0.35 / 1000))


def test_simulation_agrees_with_the_models_own_estimate(db):
    own, simulated = (
        draws(define(db) if not n else db, "z, kind = 'a'", "g", n) for n in ("", "USING 500 SAMPLES")
    )
    # The draws are the same. A log ratio has the variance ρ², and the own estimate is about as noisy.
    assert simulated.mean() == pytest.approx(own.mean(), abs=4 * 0.6 * np.sqrt(2 / 500 / 8))


def test_a_fit_is_kept_until_the_table_changes(db):
    fits = []

    class Counting(SmoothRegression):
        name = "counting"

        def focus(self, a, b, given):
            fits.append(len(self.data["x"]))
            return super().focus(a, b, given)

    db.register(Counting)
    define(db, FOCUSED.replace("smooth_regression", "counting"))
    first = draws(db, "z, kind")
    assert (draws(db, "kind, z") == first).all()
    assert (draws(db, "z, kind", "g USING MODELS 2-3") == first[2:4]).all()
    db.execute("DELETE FROM t WHERE rowid > 600")
    assert (draws(db, "z, kind") != first).any() and fits == [ROWS, 600]


def test_the_answer_is_the_same_in_a_pairwise_query_on_processes_and_after_reopening(tmp_path):
    with ppl.connect(tmp_path / "a.db") as db:
        expected = draws(define(db), "z").mean()
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        ppl.connect(tmp_path / "a.db", executor=pool) as db,
    ):
        pairs = db.execute(
            "ESTIMATE MUTUAL INFORMATION GIVEN (z) AS mi FROM PAIRWISE VARIABLES OF g WHERE name0 < name1"
        )
    assert pairs.set_index(["name0", "name1"]).mi["x", "y"] == pytest.approx(expected)


def test_a_long_table_is_sampled_from_the_rows_that_hold_the_question(db, monkeypatch):
    monkeypatch.setattr(tasks, "MAX_ROWS", 300)
    first, second, z = np.random.default_rng(0).standard_normal((3, 30_000))
    y = np.where(np.arange(z.size) % 100, np.nan, 0.6 * first + 0.8 * second)
    define(db, data=pd.DataFrame({"x": first, "y": y, "z": z}))
    assert draws(db, "z").mean() == pytest.approx(WITHIN_A, abs=4 * 0.6 / np.sqrt(300))


@pytest.mark.parametrize("gpm", ["dpmm(covariance = 'full')", "linear_regression"])
def test_any_gpm_can_be_focused(db, gpm):
    z, first, second = np.random.default_rng(0).standard_normal((3, 300))
    data = pd.DataFrame({"z": z, "x": z + first, "y": z + 0.6 * first + 0.8 * second, "other": z**2})
    define(db, f"CREATE GENERATOR g FOR p AS FOCUSED {gpm}; INITIALIZE 2 MODELS FOR g", data)
    assert draws(db, "z").mean() == pytest.approx(WITHIN_A, abs=4 * 0.6 * np.sqrt(1.5 / 300))
    assert "fitted to z, x, y alone" in plan(db, "ESTIMATE MUTUAL INFORMATION OF x WITH y GIVEN (z) BY g")


def test_other_queries_fit_their_own_variables(db):
    simulated = define(db).execute("SIMULATE x FROM g GIVEN z = 1.5 LIMIT 400").x
    # The mean of x is 2.25 there. About 100 rows lie near, and 400 are drawn.
    assert simulated.mean() == pytest.approx(2.25, abs=4 * np.sqrt(1 / 100 + 1 / 400))
    assert db.execute("ESTIMATE DEPENDENCE PROBABILITY OF x WITH z BY g").iloc[0, 0] == 1
    assert "smooth_regression" in db.model("g")._repr_html_()


@pytest.mark.filterwarnings("ignore:The chains of")
def test_the_default_gives_a_conditional_question_to_the_focused_members(db):
    define(db, "INITIALIZE 4 MODELS FOR p; ANALYZE p FOR 20 ITERATIONS")
    assert draws(db, "z, kind = 'b'", "p").mean() < 0.01 < draws(db, "z, kind = 'b'", "p_factors").mean()
    question = "ESTIMATE MUTUAL INFORMATION OF x WITH y {} BY p"
    assert "p_factors: takes no part" in plan(db, question.format("GIVEN (z, kind)"))
    assert "p_focused: takes no part" in plan(db, question.format(""))
    # No row is this far out, so the others answer.
    assert "p_factors: score" in plan(db, question.format("GIVEN (z > 3.5)"))


def test_a_member_that_predicts_better_beats_the_focused_one(db):
    z, x, noise = np.random.default_rng(0).standard_normal((3, 300))
    define(
        db,
        """CREATE GENERATOR truth FOR p (z ~ normal(0, 1); x ~ normal(0, 1); y ~ normal(sign(x * z), 0.05));
        CREATE GENERATOR f FOR p AS FOCUSED smooth_regression;
        CREATE GENERATOR g FOR p AS BEST OF (f, truth)""",
        pd.DataFrame({"x": x, "y": np.sign(x * z) + noise / 20, "z": z}),
    )
    found = plan(db, "ESTIMATE MUTUAL INFORMATION OF x WITH y GIVEN (z) BY g").splitlines()
    assert [line.endswith("1.000") for line in found if ": score" in line] == [True, False]


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("CREATE GENERATOR h AS FOCUSED dpmm", "needs a population"),
        ("CREATE GENERATOR h FOR p AS FOCUSED normal(0, 1)", "takes the name of a GPM"),
        ("CREATE GENERATOR h FOR p AS FOCUSED dpmm(colour = 1)", "colour"),
        ("CREATE GENERATOR h FOR p AS BEST OF (g)", "also needs one that is not FOCUSED"),
        ("ESTIMATE MUTUAL INFORMATION OF x WITH y GIVEN (z > 3.5) BY g", "rows meet the conditions"),
        ("ESTIMATE SIMILARITY IN THE CONTEXT OF x FROM PAIRWISE g", "a model of the whole table"),
    ],
)
def test_refusals_name_the_cause_and_change_nothing(db, statement, message):
    with pytest.raises(ppl.Error, match=message):
        define(db).execute(statement)
    assert db.execute("SHOW GENERATORS").values.tolist() == [["g", "p", ROWS, 4, 8, 0]]


def test_a_search_says_which_pairs_had_too_few_rows(db):
    z, first, second = np.random.default_rng(0).standard_normal((3, 400))
    early = np.arange(400) < 200
    data = {"x": np.where(early, z + first, np.nan), "y": np.where(early, np.nan, z + second), "z": z}
    with pytest.warns(ppl.Warning, match="fewer than 10 rows.*'x' and 'y'"):
        edges = define(db, data=pd.DataFrame(data)).model("g").structure().edges
    assert {frozenset(pair) for pair in zip(edges.name0, edges.name1, strict=True)} == {
        frozenset("xz"),
        frozenset("yz"),
    }


def test_sets_go_to_the_focused_members_only_if_the_others_fit_them_badly(db):
    u, v, noise = np.random.default_rng(0).standard_normal((3, 400))
    define(
        db,
        """CREATE GENERATOR apart FOR p ((u, v, w) ~ normal(0, 1); y ~ normal(0, 1.5));
        CREATE GENERATOR f FOR p AS FOCUSED smooth_regression;
        CREATE GENERATOR g FOR p AS BEST OF (apart, f)""",
        pd.DataFrame({"u": u, "v": v, "w": noise[::-1], "y": u * v + noise}),
    )
    assert db.execute("ESTIMATE DEPENDENCE PROBABILITY OF (u, v) WITH y BY g").iloc[0, 0] == 1
    assert "smooth_regression" in plan(db, "ESTIMATE MUTUAL INFORMATION OF (u, v) WITH y BY g")
    assert "smooth_regression" not in plan(db, "ESTIMATE MUTUAL INFORMATION OF (u, v) WITH w BY g")


@pytest.mark.filterwarnings("ignore:The chains of")
def test_a_focus_with_no_score_of_its_own_is_scored_from_its_draws(db):
    class Unscored(SmoothRegression):
        name = "unscored"

        def focus(self, a, b, given):
            return super().focus(a, b, given)._replace(score=None)

    db.register(Unscored)
    define(
        db,
        """CREATE GENERATOR lines FOR p (* ~ sparse_factors); CREATE GENERATOR f FOR p AS FOCUSED unscored;
        CREATE GENERATOR g FOR p AS BEST OF (lines, f); INITIALIZE 2 MODELS FOR g; ANALYZE g""",
    )
    assert "unscored is fitted" in plan(db, "ESTIMATE MUTUAL INFORMATION OF x WITH y GIVEN (z) BY g")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains of p_crosscat disagree")
@pytest.mark.parametrize(
    ("effect", "correlation"),
    [
        pytest.param(
            lambda z, noise: np.tanh(0.6 * z + 0.4 * noise) ** 3, 0.3, id="a spike in the histogram"
        ),
        pytest.param(lambda z, noise: z + 0.7 * np.sign(noise) + 0.2 * noise, 0, id="noise with two peaks"),
    ],
)
def test_crosscat_cannot_bring_in_a_false_relation_by_fitting_an_odd_shape(db, effect, correlation):
    z, first, second = np.random.default_rng(0).standard_normal((3, 500))
    second = correlation * first + np.sqrt(1 - correlation**2) * second
    data = pd.DataFrame({"x": effect(z, first), "y": effect(z, second), "z": z})
    define(db, "INITIALIZE 8 MODELS FOR p; ANALYZE p", data)
    truth = -np.log(1 - correlation**2) / 2
    tolerance = max(4 * np.sqrt(2 * truth / 500), 0.01)
    assert draws(db, "z", "p").mean() == pytest.approx(truth, abs=tolerance)
    assert draws(db, "z", "p_crosscat").mean() > truth + tolerance


@pytest.mark.slow
def test_crosscat_still_sizes_a_relation_that_it_predicts_better(db):
    rng = np.random.default_rng(0)
    x, y, z = rng.uniform(0, 4, (3, 1000))
    board = pd.DataFrame({"x": x, "y": y, "z": z})[(x // 1 + y // 1) % 2 == 0]
    define(db, "INITIALIZE 8 MODELS FOR p; ANALYZE p", board)
    best, focused = (abs(draws(db, "z", name) - np.log(2)) for name in ("p", "p_focused"))
    standard_error = np.sqrt((best.var(ddof=1) + focused.var(ddof=1)) / best.size)
    assert focused.mean() - best.mean() > 3 * standard_error


def test_a_search_reads_all_the_rows_only_where_a_sample_leaves_doubt(db):
    sizes = {}

    class Watched(SmoothRegression):
        name = "watched"

        def focus(self, a, b, given):
            sizes.setdefault((*sorted([*a, *b]), *given), []).append(len(self.data[a[0]]))
            return super().focus(a, b, given)

    db.register(Watched)
    x, first, second, apart = np.random.default_rng(0).standard_normal((4, 3000))
    data = pd.DataFrame({"x": x, "strong": x + first, "weak": 0.11 * x + second, "apart": apart})
    define(db, "CREATE GENERATOR g FOR p AS FOCUSED watched; INITIALIZE 2 MODELS FOR g", data)
    edges = db.model("g").structure().edges
    assert {frozenset(pair) for pair in edges.iloc[:, :2].to_numpy()} == {
        frozenset({"x", "strong"}),
        frozenset({"x", "weak"}),
    }
    assert sizes["strong", "x"] == [300]
    assert sizes["apart", "x"] == [300, 1000, 3000]
