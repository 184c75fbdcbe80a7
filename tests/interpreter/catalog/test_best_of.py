"""A BEST OF is made, fitted, described, stored and dropped like any other generator."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ppl
from tests.queries import scalar, short_fit

SLOPE = "PARAMETER slope ~ normal(0, 2); x ~ normal(0, 1); y ~ normal(slope * x, 1)"


def prepare(db):
    x, noise = np.random.default_rng(0).normal(size=(2, 80))
    db.load("t", pd.DataFrame({"x": x, "y": 2 * x + noise}))
    db.execute(f"""CREATE POPULATION p FOR t; CREATE GENERATOR clusters FOR p;
        CREATE GENERATOR line FOR p ({SLOPE}); CREATE GENERATOR g FOR p AS BEST OF (Clusters, line)""")


@pytest.fixture
def fitted(db):
    prepare(db)
    with short_fit():
        db.execute("INITIALIZE 3 MODELS FOR g; ANALYZE g FOR 12 ITERATIONS")
        yield db


@pytest.mark.parametrize(
    ("statement", "complaint"),
    [
        ("CREATE GENERATOR h FOR p AS BEST OF (line, cluster)", "no generator 'cluster'. Did you mean"),
        ("CREATE GENERATOR h FOR p AS BEST OF (line, h)", "no generator 'h'"),
        ("CREATE GENERATOR h FOR p AS BEST OF (line, LINE)", "line is listed twice"),
        ("CREATE GENERATOR h FOR p AS BEST OF (line, other)", "other is a generator of q"),
        ("CREATE GENERATOR h FOR p AS BEST OF (line, bare)", "bare has no population"),
        ("CREATE GENERATOR h AS BEST OF (line, clusters)", "needs a population"),
        ("CREATE GENERATOR h FOR p AS BEST OF ()", "generator's name"),
        ("CREATE GENERATOR h FOR p AS BEST OF (line, clash)", "name 'slope' for different things"),
        ("DROP GENERATOR line", "'line' is used by 'g'"),
        ("DROP POPULATION p", "'p' is used by"),
        ("SIMULATE x FROM g LIMIT 1", "g has no models yet. Run ANALYZE g"),
        (
            "INITIALIZE 1 MODELS FOR line; SIMULATE x FROM g LIMIT 1",
            "clusters has no models yet. Run ANALYZE g",
        ),
        ("INITIALIZE 1 MODELS FOR line; INITIALIZE 2 MODELS FOR g", "g already has 1 models"),
    ],
)
def test_refusals(db, statement, complaint):
    prepare(db)
    db.execute("""CREATE POPULATION q FOR t; CREATE GENERATOR other FOR q;
        CREATE GENERATOR bare (x ~ normal(0, 1));
        CREATE GENERATOR clash FOR p (slope ~ normal(0, 1); x ~ normal(slope, 1))""")
    with pytest.raises(ppl.Error, match=complaint):
        db.execute(statement)
    assert "h" not in db.execute("SHOW GENERATORS")["name"].tolist()


def test_it_is_described_by_its_members(fitted):
    fitted.execute("ANALYZE line FOR 3 ITERATIONS")
    shown = fitted.execute("SHOW GENERATORS").set_index("name")
    assert shown.loc["g"].tolist() == ["p", 80, 2, 3, 15]
    described = fitted.execute("DESCRIBE g").iloc[0]
    assert described[shown.columns].tolist() == shown.loc["g"].tolist()
    assert described["statement"].endswith("AS BEST OF (clusters, line)")
    both, clusters, line = (
        fitted.execute(f"DESCRIBE DIAGNOSTICS OF {name}").set_index(["model", "iteration"])
        for name in ("g", "clusters", "line")
    )
    assert both["slope"].equals(line["slope"])
    held = clusters["log_joint"].reindex(line.index).ffill()
    np.testing.assert_allclose(both["log_joint"], line["log_joint"] + held)
    fitted.execute("DROP MODELS FROM g")
    assert fitted.execute("SHOW GENERATORS")["models"].tolist() == [0, 0, 0]
    fitted.execute("DROP GENERATOR g; DROP GENERATOR line")


def test_each_member_runs_its_own_default_budget():
    with ppl.connect() as together, ppl.connect() as apart, short_fit():
        for db, statements in ((together, "ANALYZE g"), (apart, "ANALYZE line; ANALYZE clusters")):
            prepare(db)
            db.execute(f"INITIALIZE 2 MODELS FOR g; {statements}")
        assert together.execute("SHOW GENERATORS")["iterations"].nunique() == 2
        assert together.execute("DESCRIBE DIAGNOSTICS OF g").equals(
            apart.execute("DESCRIBE DIAGNOSTICS OF g")
        )


def test_parameters_and_similarity_come_from_the_member_that_has_them(fitted):
    for query, member in (
        ("SIMULATE slope FROM MODELS OF {}", "line"),
        ("ESTIMATE SIMILARITY TO (rowid = 1) IN THE CONTEXT OF y AS s FROM {}", "clusters"),
    ):
        assert fitted.execute(query.format("g")).equals(fitted.execute(query.format(member)))
    fitted.execute(f"""CREATE GENERATOR again FOR p ({SLOPE});
        CREATE GENERATOR h FOR p AS BEST OF (g, again, line); ANALYZE h FOR 8 ITERATIONS""")
    with pytest.raises(ppl.Error, match="line and again each have a parameter 'slope'"):
        fitted.execute("ESTIMATE slope BY h")
    assert list(fitted.execute("DESCRIBE DIAGNOSTICS OF h")) == ["model", "iteration", "log_joint"]
    plan = fitted.execute("EXPLAIN ESTIMATE DEPENDENCE PROBABILITY OF x WITH y BY h")["plan"]
    assert [line.split(":")[0].strip() for line in plan if ", weight" in line] == [
        "clusters",
        "line",
        "again",
    ]


@pytest.mark.parametrize("change", ["INSERT INTO t VALUES (1, 2)", "UPDATE t SET y = 0 WHERE rowid = 1"])
def test_members_must_have_seen_the_same_table(fitted, change):
    query = "ESTIMATE DEPENDENCE PROBABILITY OF x WITH y BY g"
    fitted.execute(change)
    with pytest.warns(ppl.Warning, match="The models of g are stale"):
        assert scalar(fitted, query) == 1
    fitted.execute("ANALYZE line FOR 1 ITERATION")
    with pytest.raises(ppl.Error, match=r"clusters is stale.*than line\. Run ANALYZE g"):
        fitted.execute(query)
    with pytest.warns(ppl.Warning, match="clusters is stale"):
        fitted.execute("DESCRIBE g")
    fitted.execute("ANALYZE g FOR 1 ITERATION")
    assert scalar(fitted, query) == 1


def test_a_stored_fit_resumes_to_the_same_answers(tmp_path, fitted):
    with ppl.connect(tmp_path / "fit.db") as db:
        prepare(db)
        db.execute("INITIALIZE 3 MODELS FOR g; ANALYZE g FOR 5 ITERATIONS")
    with ppl.connect(tmp_path / "fit.db") as db:
        db.execute("ANALYZE g FOR 7 ITERATIONS")
    with ppl.connect(tmp_path / "fit.db") as db:
        for query in (
            "SHOW GENERATORS",
            "SIMULATE MUTUAL INFORMATION OF x WITH y FROM MODELS OF g",
            "EXPLAIN ESTIMATE MUTUAL INFORMATION OF x WITH y BY g",
            "SIMULATE * FROM g LIMIT 5",
        ):
            assert db.execute(query).equals(fitted.execute(query))


def test_the_python_model_shows_and_plots_its_members(fitted):
    model = fitted.model("g")
    assert repr(model).startswith(
        "g: 80 rows, 2 variables, 3 models, 12 iterations; the best of clusters, line"
    )
    assert all(f">{word}<" in model._repr_html_() for word in ("best of", "clusters", "slope (parameter)"))
    boxes = {text.get_text() for text in model.plot_graph(Figure().subplots()).texts}
    assert {"crosscat", "clusters", "line", "g\nbest of"} <= boxes
    assert len(model.plot_traces(ax=Figure().subplots()).lines) == 3
    slopes = [line.get_ydata()[-1] for line in model.plot_traces("slope", Figure().subplots()).lines]
    assert slopes == fitted.execute("SIMULATE slope FROM MODELS OF g")["slope"].tolist()
    assert model.plot_simulation("x", "y", ax=Figure().subplots()).collections
    assert model.plot_dependence(ax=Figure().subplots()).get_yticklabels()
