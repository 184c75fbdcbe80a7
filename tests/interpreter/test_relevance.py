"""PREDICTIVE RELEVANCE against the clusters of each model, and Bayes' rule."""

import numpy as np
import pandas as pd
import pytest

import ppl
from tests.queries import fit, scalar, short_fit

RELEVANCE = "ESTIMATE PREDICTIVE RELEVANCE TO {} IN THE CONTEXT OF a FROM g"


def three_groups():
    rng = np.random.default_rng(0)
    group = np.arange(90) % 3
    a, b = 10 * group + rng.standard_normal((2, 90))
    return pd.DataFrame({"a": a, "b": b, "kind": np.array(list("uvw"))[group]}), group


def relevance(db, examples):
    return db.execute(RELEVANCE.format(examples)).iloc[:, 0].to_numpy()


@pytest.mark.filterwarnings("ignore:.*subjects:ppl.Warning")
@pytest.mark.parametrize("gpm", ["crosscat", "dpmm(covariance = 'full')"])
def test_search_by_example(db, gpm):
    frame, group = three_groups()
    fit(db, frame, f"* ~ {gpm}", models=6, iterations=40)
    clusters = db._catalog.generator("g").ensemble.row_clusters("a")
    expected = ((clusters == clusters[:, [0]]) & (clusters == clusters[:, [3]])).mean(axis=0)
    assert relevance(db, "EXISTING ROWS (rowid IN (1, 4))") == pytest.approx(expected)
    assert not relevance(db, "EXISTING ROWS (rowid IN (1, 2))").any()
    like_v = "HYPOTHETICAL ROWS WITH VALUES ((a = 10, b = 10), (kind = 'v', b = 10.5))"
    found = relevance(db, like_v)
    assert found[group == 1].mean() > 0.5 and found[group != 1].max() < 0.01
    both = relevance(db, f"EXISTING ROWS (rowid = 2) AND {like_v}")
    assert (both <= found + 1e-12).all() and both[1] == pytest.approx(found[1])
    of_one = f"ESTIMATE PREDICTIVE RELEVANCE OF (rowid = 5) TO {like_v} IN THE CONTEXT OF a BY g"
    assert scalar(db, of_one) == pytest.approx(found[4])


def test_a_hypothetical_row_joins_a_cluster_by_bayes_rule(db):
    frame, _ = three_groups()
    fit(db, frame, "* ~ dpmm", models=1, iterations=30)
    [graph] = db._catalog.generator("g").ensemble.graphs()
    draw = graph.block_of("a").draw
    mixture = draw.components({"b": np.array([4.7])})
    joint = np.exp(mixture.log_weights + mixture.log_likelihoods[0, :, 0])
    expected = (joint / joint.sum())[draw.row_clusters("a")]
    assert relevance(db, "HYPOTHETICAL ROWS WITH VALUES ((b = 4.7))") == pytest.approx(expected)


def test_the_default_asks_its_member_that_clusters(db):
    db.load("t", three_groups()[0])
    with short_fit():
        db.execute("CREATE POPULATION g FOR t; INITIALIZE 4 MODELS FOR g; ANALYZE g FOR 20 ITERATIONS")
        query = RELEVANCE.format("HYPOTHETICAL ROWS WITH VALUES ((kind = 'w'))")
        assert db.execute(query).equals(db.execute(f"{query}_crosscat"))
        with pytest.raises(ppl.Error, match="No row meets"):
            relevance(db, "EXISTING ROWS (a > 99)")
        with pytest.raises(ppl.Error, match=r"OF \(condition\)"):
            db.execute(query.replace("FROM g", "BY g"))
