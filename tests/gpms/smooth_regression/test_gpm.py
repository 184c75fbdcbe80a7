"""Smooth regression's answers against closed forms, on tables that it was not designed with."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppl
from gpms.smooth_regression import SmoothRegression
from ppl.plugin import Focus, StatType, Variable
from ppl.testing import check_gpm

MODELS = 16


def ask(table, a="x", b="y", schema=""):
    """Return the posterior of I(a : b | the other columns)."""
    with ppl.connect() as db:
        db.load("t", pd.DataFrame(table))
        db.execute(f"""
            CREATE POPULATION p FOR t (GUESS STATTYPES OF (*); {schema});
            CREATE GENERATOR g FOR p AS FOCUSED smooth_regression;
            INITIALIZE {MODELS} MODELS FOR g""")
        rest = [name for name in table if name not in (*a, *b)]
        return db.model("g").mutual_information(list(a), list(b), marginalize=rest)


def normal_information(correlation):
    return -np.log1p(-(correlation**2)) / 2


def noises(correlation, rows, seed=0):
    """Return a condition, and two standard normals with this correlation."""
    z, first, second = np.random.default_rng(seed).standard_normal((3, rows))
    return z, first, correlation * first + np.sqrt(1 - correlation**2) * second


CAUSES = {
    "line": lambda z, e: z + e,
    "wave": lambda z, e: np.exp(np.cos(2 * z) + e / 2),
    "spread": lambda z, e: e * np.exp(0.6 * z),
    "jump": lambda z, e: 4 * (z > -0.2) - z + e,
    "heavy tails": lambda z, e: z + stats.t.ppf(stats.norm.cdf(e), 4),
}


@pytest.mark.parametrize("cause", CAUSES)
@pytest.mark.parametrize("correlation", [0, 0.6])
def test_the_information_is_that_of_the_noises_whatever_the_cause_does(cause, correlation):
    z, first, second = noises(correlation, 1000)
    found = ask({"x": CAUSES[cause](z, first), "y": CAUSES[cause](z, second), "z": z})
    if correlation:
        # An estimate of a normal pair's information has the standard error ρ / √n.
        assert found.mean == pytest.approx(normal_information(0.6), abs=4 * 0.6 / np.sqrt(1000))
    else:
        assert found.mean < 0.008 and np.mean(found.samples == 0) > 0.5


def test_the_spread_of_the_posterior_is_the_sampling_error():
    z, first, second = noises(0.6, 1000)
    spread = ask({"x": z + first, "y": z + second, "z": z}).samples.std(ddof=1)
    # The spread of 16 draws is known to within 18%.
    assert spread == pytest.approx(0.6 / np.sqrt(1000), rel=4 / np.sqrt(2 * (MODELS - 1)))


def test_the_quick_probability_of_a_size_follows_the_posterior_of_a_correlation():
    _, x, y = noises(0.15, 2000)
    focus = SmoothRegression([Variable("x"), Variable("y")], (), {"x": x, "y": y}).focus(["x"], ["y"], [])
    # By Fisher's z, the correlation is nearly normal about the sample's, with the variance 1 / n.
    bounds = np.corrcoef(x, y)[0, 1] + np.array([-3, 0, 3]) / np.sqrt(2000)
    # The prior shrinks it by a few percent, which is a quarter of a standard error.
    assert [focus.dependence(normal_information(r)) for r in bounds] == pytest.approx([1, 0.5, 0], abs=0.2)


def test_sets_of_variables_give_the_normal_closed_form():
    mixing = np.eye(5) + np.tril(np.random.default_rng(1).uniform(0.2, 0.7, (5, 5)), -1)
    table = dict(zip("zuvxy", mixing @ np.random.default_rng(0).standard_normal((5, 1500)), strict=True))
    left = mixing[1:, 1:] @ mixing[1:, 1:].T
    logs = [np.linalg.slogdet(block)[1] for block in (left[:2, :2], left[2:, 2:], left)]
    truth = (logs[0] + logs[1] - logs[2]) / 2
    assert ask(table, "uv", "xy").mean == pytest.approx(truth, abs=4 * np.sqrt(2 * truth / 1500))


def test_labels_give_the_sum_over_their_table():
    rng = np.random.default_rng(0)
    joint = rng.dirichlet(np.full(18, 2.0)).reshape(3, 3, 2)
    cells = np.unravel_index(rng.choice(18, 4000, p=joint.ravel()), joint.shape)
    table = {name: np.array(list("abc"))[codes] for name, codes in zip("xyz", cells, strict=True)}
    ratios = np.log(joint * joint.sum((0, 1)) / joint.sum(1, keepdims=True) / joint.sum(0))
    truth = (joint * ratios).sum()
    error = np.sqrt(((joint * ratios**2).sum() - truth**2) / 4000)
    assert ask(table).mean == pytest.approx(truth, abs=4 * error)


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_empty_cells_neither_make_nor_hide_a_relation(correlation):
    z, first, second = noises(correlation, 1000)
    table = pd.DataFrame({"x": z**2 + first, "y": z**2 + second, "z": z})
    found = ask(table.mask(np.random.default_rng(1).random(table.shape) < 0.25))
    complete = 1000 * 0.75**3
    assert found.mean == pytest.approx(
        normal_information(correlation), abs=max(4 * correlation / np.sqrt(complete), 0.008)
    )


def test_rows_with_an_empty_condition_still_count():
    z, first, second = noises(0.3, 1000)
    # Thirty rows could not show a correlation of 0.3, and the condition is idle.
    found = ask({"x": first, "y": second, "z": np.where(np.arange(1000) < 30, z, np.nan)})
    assert (found.samples > 0).all()
    assert found.mean == pytest.approx(normal_information(0.3), abs=4 * 0.3 / np.sqrt(1000))


def test_a_relation_whose_sign_the_condition_sets_is_found():
    z, first, second = noises(0.6, 1000)
    found = ask({"x": first, "y": np.where(z > 0, second, -second), "z": np.where(z > 0, "a", "b")})
    assert found.mean == pytest.approx(normal_information(0.6), abs=4 * 0.6 / np.sqrt(1000))


@pytest.mark.parametrize("rows", [12, 25, 60])
def test_copies_outliers_and_near_constants_give_finite_answers(rows):
    z, first, second = noises(0.5, rows)
    table = {
        "x": np.exp(8 * first),
        "y": (second > 0) * second,
        "z": z,
        "copy": z,
        "rare": np.arange(rows) == 3,
    }
    assert np.isfinite(ask(table).samples).all()


NUMBER, COUNT = Variable("u"), Variable("n", StatType.COUNTS)
LABEL, GRADE = Variable("c", StatType.NOMINAL, ("a", "b", "c")), Variable("g", StatType.ORDINAL, (1, 2, 3))


@pytest.mark.parametrize(
    ("outputs", "inputs"),
    [
        ([NUMBER, LABEL], []),
        ([COUNT, Variable("m", StatType.MAGNITUDE)], [NUMBER, LABEL]),
        ([GRADE], [COUNT]),
    ],
)
def test_it_keeps_the_contract(outputs, inputs):
    check_gpm(SmoothRegression, outputs=outputs, inputs=inputs)


def test_the_contract_check_sees_a_false_probability():
    class Boastful(SmoothRegression):
        def focus(self, a, b, given):
            honest = super().focus(a, b, given)
            return Focus(honest.gpm, lambda nats: float(honest.dependence(0) < 0.5))

    with pytest.raises(AssertionError, match="fails focus_agrees_with_its_draws"):
        check_gpm(Boastful, outputs=[GRADE, Variable("h", StatType.ORDINAL, (1, 2))])


def test_the_score_of_the_training_rows_is_about_that_of_the_truth():
    z, first, second = noises(0.6, 2000)
    data = {"x": z + first, "y": z + second, "z": z}
    focus = SmoothRegression(list(map(Variable, data)), (), data).focus(["x"], ["y"], ["z"])
    found = focus.score({"x": data["x"], "y": data["y"]}, {"z": z}).sum()
    truth = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).logpdf(np.c_[first, second]).sum()
    # With k coefficients, the expected loss is k / 2 and its spread √(k / 2). There are fewer than 40.
    assert -20 - 4 * np.sqrt(20) < found - truth < 4 * np.sqrt(5)
