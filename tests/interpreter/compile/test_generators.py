"""The modeling language: what clauses mean, and what they refuse."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppl
from ppl.inference.model.spec import GpmPart
from tests.queries import declare, ensemble_of, fit, scalar

ROWS = 40


@pytest.fixture
def people(db):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "name": [f"person {i}" for i in range(ROWS)],
            "height": rng.normal(170, 10, ROWS),
            "weight": np.r_[np.nan, rng.normal(70, 10, ROWS - 1)],
            "change": rng.standard_normal(ROWS),
            "town": rng.choice(["Oslo", "Bergen"], ROWS),
            "smokes": rng.random(ROWS) < 0.3,
            "children": rng.integers(3, size=ROWS),
        }
    )
    db.load("t", frame)
    db.execute("CREATE POPULATION p FOR t")
    return db


@pytest.mark.parametrize(
    ("distribution", "truth"),
    [
        ("normal(sd = 2, mean = 1)", stats.norm(1, 2)),
        ("3 + 2 * normal(0, 1)", stats.norm(3, 2)),
        ("(normal(1, 1) - 3) / -4", stats.norm(0.5, 0.25)),
        ("1 - (-exponential(2))", stats.expon(1, 0.5)),
        (
            "CASE 2 WHEN 1 THEN gamma(1, 1) WHEN 2 THEN uniform(0, 2) ELSE beta(1, 1) END * 2",
            stats.uniform(0, 4),
        ),
        (
            "normal(CASE WHEN 1 IN (2, 3) THEN 0 WHEN 2 BETWEEN 1 AND 3 THEN 7 % 4 END, 2 ^ -1)",
            stats.norm(3, 0.5),
        ),
    ],
)
def test_scaled_shifted_and_chosen(db, distribution, truth):
    model = declare(db, f"x ~ {distribution}")
    points = truth.ppf([0.1, 0.6])
    assert model.logpdf({"x": points}) == pytest.approx(truth.logpdf(points))
    assert stats.kstest(model.simulate("x", n=2000)["x"], truth.cdf).pvalue > 1e-4


def test_discrete_laws(db):
    model = declare(
        db,
        """a, b ~ bernoulli(0.5); total ~ a + b; tenths ~ 0.1 * binomial(4, 0.5) + 0.2;
        word ~ CASE WHEN total = 2 THEN 'both' ELSE categorical('one': 0.5, 'both': 0.5) END;
        same ~ bernoulli(CASE WHEN word = 'both' THEN 1 ELSE 0 END)""",
    )
    assert np.exp(model.logpdf({"total": [0, 1, 2, 3]})) == pytest.approx([0.25, 0.5, 0.25, 0])
    assert np.exp(model.logpdf({"tenths": [0.3, 0.35]})) == pytest.approx([0.25, 0])
    assert np.exp(model.logpdf({"same": 1})) == pytest.approx(0.625)
    assert set(model.simulate("tenths", n=500)["tenths"]) == {0.2, 0.3, 0.4, 0.5, 0.6}


def test_clauses_come_in_any_order_and_bind_values(db):
    db.execute(
        "CREATE GENERATOR g (y ~ normal(twice, :sd); LET twice = :by * X; x ~ normal(0, 1))", sd=0.5, by=-2
    )
    assert db.model("g").logpdf({"y": -2}, {"x": 1}) == pytest.approx(stats.norm.logpdf(0, 0, 0.5))
    assert "normal(twice, 0.5)" in db.execute("DESCRIBE g")["statement"][0]


@pytest.mark.parametrize(
    ("definition", "expected"),
    [
        ("", {"crosscat": 6}),
        ("USING cgpm", {"crosscat": 6}),
        ("USING dpmm", {"dpmm": 6}),
        ("(height, weight ~ dpmm)", {"dpmm": 2}),
        ("(height, weight ~ dpmm; * ~ crosscat)", {"dpmm": 2, "crosscat": 4}),
        (
            "(OVERRIDE MODEL FOR weight GIVEN height, town USING linear_regression)",
            {"crosscat": 5, "linear_regression": 1},
        ),
        ("(ENSURE VARIABLES (height, town) DEPENDENT)", {"crosscat": 6}),
    ],
)
def test_who_models_what(people, definition, expected):
    people.execute(f"CREATE GENERATOR g FOR p {definition}")
    parts = people.model("g")._fitted().spec.parts
    assert {part.label: len(part.outputs) for part in parts if isinstance(part, GpmPart)} == expected


def test_ensure(db):
    x = np.random.default_rng(0).standard_normal((2, 60))
    clauses = "ENSURE VARIABLES (a, copy) INDEPENDENT; ENSURE VARIABLES (a, b) DEPENDENT"
    fit(db, pd.DataFrame({"a": x[0] + 9 * (x[0] > 0), "copy": x[0], "b": x[1]}), clauses)
    found = db.execute("ESTIMATE DEPENDENCE PROBABILITY WITH a AS d FROM VARIABLES OF g")
    assert found["d"].tolist() == [1, 0, 1]


def test_a_law_decides_the_type_of_its_column(people):
    people.execute("""CREATE GENERATOR g FOR p (
        children ~ poisson(1); smokes ~ bernoulli(0.3);
        town ~ categorical('Oslo': 0.5, 'Bergen': 0.3, 'Bodø': 0.2);
        change ~ normal(children + smokes + (town = 'Bodø'), 1))""")
    drawn = people.execute("SIMULATE * FROM g LIMIT 500")
    assert drawn.columns.tolist() == ["change", "town", "smokes", "children"]
    assert (drawn["children"].max() > 2, drawn["smokes"].dtype, "Bodø" in set(drawn["town"])) == (
        True,
        bool,
        True,
    )
    found = people.model("g").logpdf({"change": 4}, {"children": 2, "smokes": True, "town": "Bodø"})
    assert found == pytest.approx(stats.norm.logpdf(0))


def test_an_input_that_no_clause_models_must_be_given(people):
    people.execute("CREATE GENERATOR g FOR p (weight ~ normal(height - 100 + children, 1))")
    given = "GIVEN (height = 170, children = 1)"
    assert scalar(people, f"ESTIMATE PROBABILITY DENSITY OF weight = 71 {given} BY g") == pytest.approx(
        stats.norm.pdf(0)
    )
    for query in (
        "SIMULATE weight FROM g GIVEN height = 170 LIMIT 1",
        "ESTIMATE PROBABILITY DENSITY OF children = 1 BY g",
    ):
        with pytest.raises(ppl.Error, match=r"(?i)no clause models"):
            people.execute(query)


def test_a_latent_variable_is_inferred_for_each_row(db):
    model = fit(db, pd.DataFrame({"y": [-4.0, 0.0, 4.0]}), "z ~ normal(0, 1); y ~ normal(z, 1)", models=1)
    assert db.execute("INFER z USING 4000 SAMPLES FROM g")["z"].tolist() == pytest.approx(
        [-2, 0, 2], abs=0.15
    )
    assert ensemble_of(model).composite.rows == 3


def test_a_misspelt_column_would_be_latent(people):
    with pytest.warns(ppl.Warning, match="'hieght' is not a column.*Did you mean 'height'"):
        people.execute("CREATE GENERATOR g FOR p (* ~ crosscat; hieght ~ normal(170, 10))")


REFUSED = [
    ("a ~ normal(b, 1);\n b ~ normal(c, 1);\n LET c = a", "cycle: ", None),
    ("height ~ normal(height, 1)", "cycle: height → height", "height ~"),
    ("height ~ dpmm;\n (weight, HEIGHT) ~ crosscat", "'height' is claimed twice", "HEIGHT"),
    ("* ~ dpmm;\n * ~ crosscat", "Only one clause", "* ~ crosscat"),
    ("height ~ normal(wieght, 1)", "Did you mean 'weight'", "wieght"),
    ("height ~ nromal(0, 1)", "Did you mean 'normal'", "nromal"),
    ("* ~ crosscut", "Did you mean 'crosscat'", "crosscut"),
    ("* ~ dpmm(covarience = 'full')", "Did you mean 'covariance'", "covarience"),
    ("* ~ dpmm(covariance = 'ful')", "must be 'diagonal' or 'full', not 'ful'", "covariance"),
    ("* ~ dpmm('full')", "go by name", "'full'"),
    ("height ~ normal(0)", "lacks its sd", "normal"),
    ("height ~ normal(0, 1, 2)", "does not take this argument", "2"),
    ("height ~ normal(0, sigma = 1)", "no argument 'sigma'", "sigma"),
    ("z ~ bernoulli(children = 1)", "parentheses of its own", "children"),
    ("height ~ normal", r"normal\(mean, sd\)", "normal"),
    ("height ~ normal(0, -1)", "sd of normal must be a number above 0, but it is -1", "height"),
    ("height ~ normal(0, change)", "sd of normal must be", "height"),
    ("z ~ categorical('a': 0.2, 'b': 0.2)", "sum to 1", "z"),
    ("z ~ categorical('a': 0.5, 'a': 0.5)", "must differ", "categorical"),
    ("change ~ exponential(1)", r"Row \d+ .*change = -.*outside the support of exponential", "change"),
    ("PARAMETER r ~ gamma(1, 1);\n height ~ poisson(r)", "outside the support of poisson", "height"),
    ("town ~ categorical('Oslo': 1)", "town = 'Bergen'", "town"),
    ("town ~ normal(0, 1)", "has labels such as", "normal"),
    ("height ~ normal(town, 1)", "not numbers", "town"),
    ("height ~ normal(CASE WHEN town = 'Olso' THEN 1 ELSE 0 END, 1)", "Did you mean 'Oslo'", "'Olso'"),
    ("height ~ normal(normal(0, 1), 1)", "latent variable of its own", "normal(0, 1), 1)"),
    ("height ~ normal(0, 1) + normal(0, 1)", "latent variable of its own", "normal"),
    ("height ~ exp(normal(0, 1))", "latent variable of its own", "normal"),
    ("z ~ 2 * height", "exact function of a continuous variable", "2 *"),
    ("height ~ normal(sqrt(1, 2), 1)", "cannot take 2 arguments", "sqrt"),
    ("height ~ normal(__import__('os'), 1)", "no model, distribution or function", "__import__"),
    ("name ~ dpmm", "does not model the column 'name'", "name"),
    ("PARAMETER height ~ normal(0, 1)", "is a column", "height"),
    ("PARAMETER m ~ normal(height, 1)", "same in all rows", "PARAMETER"),
    ("height ~ linear_regression GIVEN weight", "'weight' has 1 empty cells", "height"),
    ("height, weight ~ crosscat GIVEN change", "takes no inputs", "height"),
    ("* ~ dpmm;\n town ~ linear_regression GIVEN height", "town", "town"),
    (
        "height ~ dpmm; weight ~ dpmm;\n ENSURE VARIABLES (height, weight) DEPENDENT",
        "in one clause",
        "ENSURE",
    ),
]


@pytest.mark.parametrize(("clauses", "message", "place"), REFUSED, ids=[case[0] for case in REFUSED])
def test_errors_point_at_the_clause(people, clauses, message, place):
    with pytest.raises(ppl.Error, match=message) as caught:
        people.execute(f"CREATE GENERATOR g FOR p (\n {clauses}\n)")
    *_, line, carets = str(caught.value).split("\n")
    assert not line.startswith("line 1:")
    assert line[carets.index("^") :].startswith(place or "")
    assert people.execute("SHOW GENERATORS").empty


@pytest.mark.parametrize(
    ("clauses", "message"),
    [
        ("x ~ normal(0, 1); y ~ normal(0, x)", "sd of normal must be a number above 0"),
        ("x ~ normal(0, 1); y ~ CASE WHEN x > 0 THEN normal(0, 1) END", "Add an ELSE"),
    ],
)
def test_what_shows_only_in_a_query(db, clauses, message):
    model = declare(db, clauses)
    for ask in (lambda: model.simulate("y", n=100), lambda: model.logpdf({"y": 0})):
        with pytest.raises(ppl.Error, match=message):
            ask()
