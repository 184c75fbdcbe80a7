"""Each rewrite rule, on a graph whose independences are known."""

import math

import pytest

import ppl
from ppl.inference.model.conditions import Range
from ppl.inference.query import rules
from tests.queries import declare, graph_of, question
from tests.toys import Views

POSITIVE = Range(((">", (0.0,)),))


@pytest.fixture(scope="module")
def graph():
    """x → y → z;  a → c ← b, c → d;  two coins;  and a plugin with the blocks {u1, u2} and {v1, v2}."""
    with ppl.connect() as db:
        db.register(Views)
        clauses = """
            x ~ normal(0, 1); y ~ normal(x, 1); z ~ normal(y, 1);
            a, b ~ normal(0, 1); c ~ normal(a + b, 1); d ~ normal(c, 1);
            coin ~ bernoulli(0.5); echo ~ bernoulli(0.2 + 0.6 * coin);
            (u1, u2, v1, v2) ~ views; w ~ normal(u1, 1)"""
        yield graph_of(declare(db, clauses))


CASES = [
    (rules.drop_known_targets, question("x y", "z", "y"), [question("x", "z", "y")]),
    (rules.drop_known_targets, question("x", "z", x=1), []),
    (rules.drop_known_targets, question("x", None, "x"), [-math.inf]),
    (rules.drop_known_targets, question("x", "z", "y"), None),
    (rules.take_out_shared, question("x", "x"), [math.inf]),
    (
        rules.take_out_shared,
        question("coin x", "coin y"),
        [question("coin", None), question("coin x", "coin y", "coin")],
    ),
    (rules.take_out_shared, question("x", "y"), None),
    (rules.separate, question("x", "z", "y"), []),
    (rules.separate, question("x", "z", y=0), []),
    (rules.separate, question("x", "z", ranges={"y": POSITIVE}), None),
    (rules.separate, question("a", "b"), []),
    (rules.separate, question("a", "b", "c"), None),
    (rules.separate, question("a", "b", d=1), None),
    (rules.separate, question("a", "b", ranges={"d": POSITIVE}), None),
    (rules.separate, question("u1", "v1"), []),
    (rules.separate, question("w", "u2"), None),
    (rules.separate, question("w", "u2", "u1"), []),
    (rules.separate, question("x a v1", "z"), [question("x", "z")]),
    (rules.split, question("u1 v1", "u2 v2"), [question("u1", "u2"), question("v1", "v2")]),
    (rules.split, question("x z", None, "y"), [question("x", None, "y"), question("z", None, "y")]),
    (rules.split, question("a b", "c d"), None),
    (rules.drop_averaged, question("u1", "u2", "v1"), [question("u1", "u2")]),
    (rules.drop_averaged, question("a", "b", "c d"), [question("a", "b", "c")]),
    (rules.drop_averaged, question("a", "b", "d"), None),
    (rules.drop_fixed, question("u1", "u2", v1=1), [question("u1", "u2")]),
    (rules.drop_fixed, question("a", "b", c=1, d=2), [question("a", "b", c=1)]),
    (rules.drop_fixed, question("x", "y", ranges={"a": POSITIVE}), [question("x", "y")]),
    (rules.drop_fixed, question("x", "y", ranges={"z": POSITIVE}), None),
    # d is separated from a and b by c, but it changes the distribution over which c is averaged.
    (rules.drop_fixed, question("a", "b", "c", d=2), None),
]


@pytest.mark.parametrize(("rule", "asked", "expected"), CASES, ids=[f"{c[0].__name__} {c[1]}" for c in CASES])
def test_each_rule(graph, rule, asked, expected):
    rewrite = rule(asked, graph)
    assert (rewrite and list(rewrite.terms)) == expected


def test_rules_combine(graph):
    asked = question("u1 x coin a", "u2 z coin b", "y v1", v2=3)
    terms = rules.simplify(asked, graph)
    assert terms == [question("coin", None), question("u1", "u2")]
