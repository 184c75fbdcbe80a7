import numpy as np
import pytest

import ppl
from tests.inference.structure.networks import LinearNetwork, edges_of, random_parents


def edges(db, clauses, variables=None):
    db.execute(f"CREATE GENERATOR g ({clauses})")
    found = db.model("g").structure(variables).edges
    assert (found.probability == 1).all()
    return {
        f"{a}>{b}" if directed else "-".join(sorted((a, b))) for a, b, _, directed in found.itertuples(False)
    }


@pytest.mark.parametrize("seed", range(3))
def test_random_networks_are_exact_and_their_sets_minimal(db, seed):
    parents = random_parents(seed, 12, 0.3)
    means = {name: " + ".join(["0", *(f"0.01 * {one}" for one in parents[name])]) for name in parents}
    db.execute(f"CREATE GENERATOR g ({'; '.join(f'{name} ~ normal({means[name]}, 1)' for name in parents)})")
    fitted, network = db.model("g")._fitted(), LinearNetwork(parents)
    first, second = np.triu_indices(12, 1)
    for a, b, probability, given in zip(
        first, second, *fitted.direct_relations(first, second)[:2], strict=True
    ):
        pair = tuple(sorted((fitted.spec.names[a], fitted.spec.names[b])))
        assert probability == (given is None) == (pair in edges_of(parents))
        if given is not None:
            assert not network.dependent(pair, given)
            assert all(network.dependent(pair, set(given) - {name}) for name in given)


COINS = "a ~ bernoulli(0.5); b ~ bernoulli(0.5)"


@pytest.mark.parametrize(
    ("clauses", "expected"),
    [
        (f"{COINS}; c ~ bernoulli(CASE WHEN a = b THEN 0.9 ELSE 0.1 END)", "a>c b>c"),
        (f"{COINS}; c ~ (a OR b); d ~ normal(c, 1)", "a>c b>c c>d"),
        (f"{COINS}; c ~ (a); d ~ normal(a + c, 1)", "a-c a-d c-d"),
        (f"{COINS}; c ~ bernoulli(0.5 + 0.0001 * a + 0 * b)", "a-c"),
        ("a ~ normal(0, 1); b ~ normal(a, 1); c ~ normal(b - a, 1)", "a-b a-c b-c"),
        ("a ~ normal(0, 1); b ~ normal(a, 0.001); c ~ normal(b + 0 * a, 1)", "a-b b-c"),
        ("PARAMETER m ~ normal(0, 1); a ~ normal(m, 1); b ~ normal(m, 1); c ~ normal(m * b, 1)", "b-c"),
    ],
    ids=["parity", "function", "copy", "faint", "canceling", "idle input", "parameter"],
)
def test_awkward_networks(db, clauses, expected):
    assert edges(db, clauses) == set(expected.split())


def test_a_variable_that_is_left_out_explains_nothing(db):
    chain = "a ~ normal(0, 1); b ~ normal(a, 1); c ~ normal(b, 1); d ~ normal(c, 1)"
    assert edges(db, chain, ["a", "c", "d"]) == {"a-c", "c-d"}


def test_an_input_with_no_model_is_refused(db):
    db.load("t", ppl.penguins()[["body_mass_g", "bill_depth_mm", "bill_length_mm"]].dropna())
    db.execute("""
        CREATE POPULATION p FOR t;
        CREATE GENERATOR g FOR p (
          bill_depth_mm ~ normal(body_mass_g / 250, 3); bill_length_mm ~ normal(2 * bill_depth_mm, 9)
        )
    """)
    with pytest.raises(ppl.Error, match="'body_mass_g' is only an input"):
        db.model("g").structure()
