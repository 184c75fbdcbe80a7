"""Information in composites whose answers have a closed form."""

import math

import numpy as np
import pytest
from scipy import stats

import ppl
from ppl.inference.model import graph
from ppl.inference.query import query_state
from tests.queries import Z, declare, ensemble_of, question, scalar
from tests.toys import MEANS, WEIGHTS, Views, class_weights, information_in_a_view

COINS = "x ~ bernoulli(0.5); y ~ CASE WHEN x = 1 THEN bernoulli(0.9) ELSE bernoulli(0.1) END"
CHAIN = "x ~ normal(0, 1); y ~ normal(x, 1); z ~ normal(y, 1)"
COLLIDER = "a, b ~ normal(0, 1); c ~ normal(a + b, 0.5)"
SIGNS = "a ~ normal(0, 1); b ~ normal(0, 1); c ~ sign(a * b) * exponential(2)"


def assert_near(posterior, truth):
    assert 0 < posterior.mc_error < 0.03 / Z
    assert abs(posterior.mean - truth) < Z * posterior.mc_error


def test_coins_are_exact(db):
    found = declare(db, COINS).mutual_information("x", "y")
    assert found.mean == pytest.approx(math.log(2) - stats.bernoulli(0.1).entropy(), abs=1e-12)
    assert found.mc_error == 0
    assert scalar(db, "ESTIMATE PROBABILITY DENSITY OF x = 1 GIVEN (y = 1) BY g") == pytest.approx(0.9)
    share = db.execute("SIMULATE x FROM g GIVEN y = 1 LIMIT 10000")["x"].mean()
    assert abs(share - 0.9) < Z * math.sqrt(0.09 / 10000)


def test_chain(db):
    model = declare(db, CHAIN)
    assert_near(model.mutual_information("x", "z"), math.log(1.5) / 2)
    assert model.mutual_information("x", "z", marginalize="y").samples.tolist() == [0]
    plan = db.execute("EXPLAIN ESTIMATE MUTUAL INFORMATION OF x WITH z GIVEN y BY g")["plan"]
    assert "separated" in plan.iloc[-2]
    assert "nothing is sampled" in plan.iloc[-1]


@pytest.mark.parametrize("conditions", [{"marginalize": "c"}, {"given": {"c": 1}}])
def test_collider(db, conditions):
    model = declare(db, COLLIDER)
    assert model.mutual_information("a", "b").samples.tolist() == [0]
    assert_near(model.mutual_information("a", "b", **conditions), -math.log(1 - 0.8**2) / 2)


def test_signs(db):
    model = declare(db, SIGNS)
    assert_near(model.mutual_information("a", "b", given={"c": 2}), math.log(2))
    assert_near(model.mutual_information("a", "c"), 0)


def test_sharp_likelihood_gets_enough_particles(db):
    model = declare(db, "x ~ normal(0, 1); y ~ normal(x, 0.01)")
    found = model.mutual_information("x", "y", samples=1000)
    assert abs(found.mean - math.log(1 + 1e4) / 2) < Z * found.mc_error


def test_too_sharp_a_likelihood_warns(db, monkeypatch):
    monkeypatch.setattr(query_state, "_QUERY_BUDGET", 1e7)
    model = declare(db, "x ~ normal(0, 1); y ~ normal(x, 1e-7)")
    with pytest.warns(ppl.Warning, match="too few effective particles.*GIVEN"):
        model.mutual_information("x", "y")
    with pytest.warns(ppl.Warning, match="fewer than ten effective particles"):
        model.logpdf({"y": 0.0})
    with pytest.warns(ppl.Warning, match="repeats|fewer than ten") as caught:
        model.simulate("x", given={"y": 0.0}, n=100)
    assert "of the draws are repeats" in str(caught[-1].message)


def test_range_condition(db):
    """Given x > 0, y is skew normal, and y given x is as it was."""
    declare(db, CHAIN)
    truth = stats.skewnorm(1, scale=math.sqrt(2)).entropy() - stats.norm.entropy()
    found = scalar(db, "ESTIMATE MUTUAL INFORMATION OF x WITH y GIVEN (x > 0) BY g")
    assert abs(found - truth) < Z * 0.005


def test_entropy(db):
    declare(db, f"{CHAIN}; n ~ poisson(3); k ~ binomial(5, 0.3)")
    found = db.execute("ESTIMATE ENTROPY OF z GIVEN (x), ENTROPY OF n, ENTROPY OF k BY g").iloc[0]
    truths = [
        stats.norm(scale=math.sqrt(2)).entropy(),
        stats.poisson(3).entropy(),
        stats.binom(5, 0.3).entropy(),
    ]
    assert np.all(np.abs(found - truths) < [Z * 0.005, Z * 0.005, 1e-12])


def test_a_variable_with_itself(db):
    model = declare(db, "x ~ normal(0, 1); c ~ categorical('a': 0.2, 'b': 0.8)")
    assert model.mutual_information("x", "x").mean == math.inf
    assert model.mutual_information("x", "x").interval() == (math.inf, math.inf)
    assert model.mutual_information("c", "c").mean == pytest.approx(stats.entropy([0.2, 0.8]))


def test_never_above_the_entropy_of_a_discrete_side(db):
    model = declare(db, "c ~ bernoulli(0.1); x ~ normal(100 * c, 1)")
    found = [model.mutual_information("c", "x", samples=n).mean for n in range(100, 120)]
    assert max(found) == pytest.approx(stats.bernoulli(0.1).entropy())


@pytest.mark.parametrize("spiked", ["CASE WHEN z = 1 THEN normal(0, 1) ELSE 0 END", "z * normal(0, 1)"])
def test_a_point_mass_among_continuous_values(db, spiked):
    model = declare(db, f"z ~ bernoulli(0.3); y ~ {spiked}")
    assert np.exp(model.logpdf({"y": [0, 1]})) == pytest.approx([0.7, 0.3 * stats.norm.pdf(1)])
    found = model.mutual_information("z", "y")
    assert abs(found.mean - stats.bernoulli(0.3).entropy()) < Z * found.mc_error


def test_split_over_blocks_agrees_with_unsplit(db):
    db.register(Views)
    ensemble = ensemble_of(declare(db, "(a1, a2, a3, b1, b2, c1) ~ views")).using([0])
    asked = question("a1 b1", "a2 b2", "c1", a3=1.0)
    truth = information_in_a_view(class_weights(1.0)) + information_in_a_view()
    for structural in (True, False):
        [found] = ensemble.estimates(asked, 20_000, structural)
        assert abs(found.value - truth) < Z * found.error


def test_one_loop_agrees_with_two(db):
    """The paper draws the condition in an outer loop, and estimates the information at each draw."""
    db.register(Views)
    model = declare(db, "(a1, a2, a3) ~ views")
    ensemble = ensemble_of(model).using([0])
    outer = model.simulate("a3", n=200)["a3"]
    inner = [ensemble.estimates(question("a1", "a2", a3=value), 400)[0] for value in outer]
    two_loops = np.array([estimate.value for estimate in inner])
    [one_loop] = ensemble.estimates(question("a1", "a2", "a3"), 20_000)
    assert abs(one_loop.value - two_loops.mean()) < Z * math.hypot(one_loop.error, stats.sem(two_loops))
    points, step = np.linspace(-7, 7, 57, retstep=True)
    truth = (
        sum(WEIGHTS @ stats.norm.pdf(c - MEANS) * information_in_a_view(class_weights(c)) for c in points)
        * step
    )
    assert abs(one_loop.value - truth) < Z * one_loop.error


def test_only_what_is_needed_is_sampled(db, monkeypatch):
    clauses = "; ".join(f"x{i} ~ normal({f'x{i - 1}' if i % 4 else 0}, 1)" for i in range(1000))
    model = declare(db, clauses)
    drawn, simulate = set(), graph.Block.simulate
    monkeypatch.setattr(
        graph.Block,
        "simulate",
        lambda self, names, *rest: drawn.update(names) or simulate(self, names, *rest),
    )
    model.mutual_information("x500", "x502", marginalize="x7", samples=100)
    assert drawn == {"x500", "x501", "x502"}


@pytest.mark.parametrize(
    "query",
    [
        "ESTIMATE MUTUAL INFORMATION OF a WITH b GIVEN (c = 1e300) BY g",
        "ESTIMATE PROBABILITY DENSITY OF a = 0 GIVEN (e = -1) BY g",
        "SIMULATE a FROM g GIVEN c = 1e300 LIMIT 1",
        "SIMULATE a FROM g GIVEN e < 0 LIMIT 1",
    ],
)
def test_impossible_conditions_are_errors(db, monkeypatch, query):
    monkeypatch.setattr(query_state, "_QUERY_BUDGET", 1e6)
    declare(db, f"{COLLIDER}; e ~ exponential(exp(a))")
    with pytest.raises(ppl.Error, match="impossible"):
        db.execute(query)


def test_a_rare_region_that_holds_much_of_the_posterior(db):
    model = declare(db, "x ~ normal(0, 1); y ~ bernoulli(CASE WHEN x > 3 THEN 0.99 ELSE 0.001 END)")
    rare, common = 0.99 * stats.norm.sf(3), 0.001 * stats.norm.cdf(3)
    for _ in range(3):
        share = (model.simulate("x", {"y": 1}, n=500)["x"] > 3).mean()
        assert abs(share - rare / (rare + common)) < Z * 0.5 / math.sqrt(500)


@pytest.mark.parametrize("step", ["/ 3", "/ 300", "* 1e-10", "* 0.1"])
def test_a_scaled_grid_keeps_its_values_apart(db, step):
    declare(db, f"v ~ binomial(3, 0.5) {step} - 3 {step}; top ~ (v >= -2 {step})")
    found = db.execute(f"""ESTIMATE ENTROPY OF v, PROBABILITY DENSITY OF v = -2 {step},
        PROBABILITY DENSITY OF top = 1, ENTROPY OF v GIVEN (v IN (0, -3 {step})) BY g""")
    assert found.iloc[0].tolist() == pytest.approx([stats.binom(3, 0.5).entropy(), 0.375, 0.875, math.log(2)])
