import itertools
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ppl
from ppl.frontends.plots.network import draw_network
from ppl.inference import ModelSet
from tests.frontends.table import HOSTILE, PRICE
from tests.queries import short_fit

COLLIDER = "a ~ normal(0, 1); b ~ normal(0, 1); c ~ normal(a + b, 1); d ~ normal(0, 1); e ~ normal(d, 1)"


def fit(db, **columns):
    db.load("t", pd.DataFrame(columns))
    db.execute("CREATE POPULATION p FOR t; CREATE GENERATOR g FOR p (* ~ sparse_factors)")
    with short_fit():
        db.execute("INITIALIZE 8 MODELS FOR g; ANALYZE g")
    return db.model("g")


def pairs(structure):
    return {"".join(sorted(pair)) for pair in zip(structure.edges.name0, structure.edges.name1, strict=True)}


@pytest.fixture
def noise():
    return np.random.default_rng(0).standard_normal((4, 200))


@pytest.fixture
def asked(monkeypatch):
    """The questions that searches have put."""
    questions, answer = [], ModelSet.dependence_probabilities

    def record(self, some, tolerance):
        questions.extend(some)
        return answer(self, some, tolerance)

    monkeypatch.setattr(ModelSet, "dependence_probabilities", record)
    return questions


def test_a_chain_is_found_once_until_the_models_move(db, noise, asked):
    x, y, z, _ = noise.cumsum(axis=0)
    model = fit(db, z=z, x=x, y=y)
    first, second = np.array([0, 0, 1, 2]), np.array([1, 2, 0, 2])
    found = model._fitted().direct_relations(first, second)
    assert found.separating_sets == [("y",), None, ("y",), None]
    assert (found.probability >= 0.5).tolist() == [False, True, False, True]
    count = len(asked)
    edges = model.structure().edges
    assert edges[["name0", "name1", "directed"]].to_numpy().tolist() == [["z", "y", False], ["x", "y", False]]
    assert edges.probability[0] == found.probability[1] and len(asked) == count
    with short_fit():
        db.execute("ANALYZE g FOR 1 ITERATIONS")
    model.structure()
    assert len(asked) > count
    assert pairs(model.structure(["x", "z"])) == {"xz"}


def test_a_copy_takes_no_relation_away(db, noise):
    x = noise[0]
    model = fit(db, x=x, c=x + 0.01 * noise[1], y=x + noise[2])
    for _ in range(2):
        with pytest.warns(ppl.Warning, match="nearly determined by others: 'c' by 'x'"):
            assert pairs(model.structure()) == {"cx", "cy", "xy"}
    with pytest.warns(ppl.Warning, match="'x' by 'c'"):
        found = model._fitted().direct_relations(np.array([0]), np.array([2]), only_these=True)
    assert found.separating_sets == [None] and len(found.notes) == 1


def test_an_interrupted_search_leaves_nothing_behind(db, noise, monkeypatch):
    model = fit(db, x=noise[0], y=noise[0] + noise[1])

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ModelSet, "dependence_probabilities", interrupt)
        model.structure()
    assert pairs(model.structure()) == {"xy"}


def test_a_latent_variable_can_explain_a_pair(db):
    db.load("t", pd.DataFrame({"a": [0, 1, 1] * 10, "b": [0, 1, 0] * 10}))
    db.execute("""
        CREATE POPULATION p FOR t;
        CREATE GENERATOR g FOR p (
          h ~ bernoulli(0.5); a ~ bernoulli(0.1 + 0.8 * h); b ~ bernoulli(0.1 + 0.8 * h)
        )
    """)
    assert pairs(db.model("g").structure()) == {"ah", "bh"}


@pytest.fixture
def written(db):
    db.execute(f"CREATE GENERATOR g ({COLLIDER})")
    return db.model("g")


@pytest.mark.parametrize(
    ("variables", "complaint"),
    [("a", "at least 2 variables, not 1"), (["a", "A"], "not 1"), (["a", "f"], "no variable"), (3, "a list")],
)
def test_bad_variables(written, variables, complaint):
    with pytest.raises(ppl.Error, match=complaint):
        written.structure(variables)


def test_no_edges(written):
    found = written.structure(["a", "b"])
    assert repr(found) == "2 variables, 0 direct relations"
    assert list(found.edges) == ["name0", "name1", "probability", "directed"]
    assert [text.get_text() for text in found.plot(Figure().subplots()).texts] == ["a", "b"]


def test_to_networkx(written, monkeypatch):
    pytest.importorskip("networkx")
    graph = written.structure().to_networkx()
    assert sorted(map("".join, graph.edges)) == ["ac", "bc", "de", "ed"]
    assert graph.edges["a", "c"] == {"probability": 1, "directed": True}
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(ppl.Error, match="pip install networkx"):
        written.structure().to_networkx()


def test_the_plot_keeps_its_boxes_apart_and_inside():
    names = [PRICE, HOSTILE, *(f"variable {number}" for number in range(18))]
    edges = [(names[0], name, 1.0, True) for name in names[1:12]] + [(*names[12:14], 0.6, False)]
    figure = Figure((9, 6))
    ax = draw_network(figure.subplots(), names, edges)
    figure.draw_without_rendering()
    boxes = [text.get_bbox_patch().get_window_extent() for text in ax.texts]
    assert len(boxes) == 20 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert [line.get_linestyle() for line in ax.patches] == ["-"] * 11 + ["--"]
    assert [line.get_arrowstyle().arrow for line in ax.patches] == ["-|>"] * 11 + ["-"]
